//! Every system call that the library makes, behind safe interfaces.
//!
//! A port to another system would change this module alone.

#![allow(unsafe_code)]

pub(crate) mod atomic_ref;
pub(crate) mod clock;
#[cfg(feature = "remote")]
pub(crate) mod ipc;
pub(crate) mod lock;
#[cfg(feature = "graphics")]
pub(crate) mod memory;
pub(crate) mod poll;
pub(crate) mod seqpacket;
#[cfg(feature = "window")]
pub(crate) mod wayland;
#[cfg(feature = "window")]
pub(crate) mod x11;
