//! The vsync module.
