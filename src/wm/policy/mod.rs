//! What is where, what is moving, and who is waited for. Nothing here knows of layers or threads.

pub(super) mod layout;
pub(super) mod spring;
pub(super) mod stack;
pub(super) mod sync;
pub(super) mod tree;
