//! The bufferqueue module.
