//! The binder module.
