//! The system calls that `std` does not offer, behind safe interfaces.

#![allow(unsafe_code)]

pub(crate) mod atomic_ref;
pub(crate) mod clock;
#[cfg(feature = "remote")]
pub(crate) mod ipc;
pub(crate) mod lock;
#[cfg(feature = "graphics")]
pub(crate) mod memory;
pub(crate) mod poll;
#[cfg(feature = "remote")]
pub(crate) mod sealed;
pub(crate) mod seqpacket;
#[cfg(feature = "window")]
pub(crate) mod wayland;
#[cfg(feature = "window")]
pub(crate) mod x11;
