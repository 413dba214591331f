//! The message_queue module.
