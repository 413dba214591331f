//! The watchdog module.
