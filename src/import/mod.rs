//! Other tools' files to KDL.
