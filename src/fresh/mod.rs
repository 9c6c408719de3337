//! Fingerprints and the output cache.
