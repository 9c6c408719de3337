//! Finished pipeline phases.
