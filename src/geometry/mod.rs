//! The geometry module.
