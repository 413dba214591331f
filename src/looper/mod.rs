//! The looper module.
