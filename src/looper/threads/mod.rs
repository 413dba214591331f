//! A looper on a thread of its own, and calls from one thread to another.

pub(super) mod call;
pub(super) mod state;
pub(super) mod thread;
mod wait_graph;
