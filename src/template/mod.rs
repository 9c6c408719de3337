//! Templates: scan, resolve, quote.
