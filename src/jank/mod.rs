//! The jank module.
