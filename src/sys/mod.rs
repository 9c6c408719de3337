//! What differs between systems, and all unsafe code.
