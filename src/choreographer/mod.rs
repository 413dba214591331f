//! The choreographer module.
