//! The system calls that `std` does not offer, behind safe interfaces.

#![allow(unsafe_code)]

pub(crate) mod atomic_ref;
#[cfg(feature = "stacks")]
pub(crate) mod capture;
pub(crate) mod clock;
#[cfg(feature = "stacks")]
pub(crate) mod cpu_timer;
#[cfg(feature = "stacks")]
pub(crate) mod file_map;
#[cfg(feature = "remote")]
pub(crate) mod ipc;
pub(crate) mod lock;
#[cfg(feature = "graphics")]
pub(crate) mod memory;
pub(crate) mod poll;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod proc_stat;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod ptrace;
#[cfg(feature = "remote")]
pub(crate) mod sealed;
pub(crate) mod seqpacket;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod supervisor;
#[cfg(feature = "stacks")]
pub(crate) mod thread;
#[cfg(feature = "window")]
pub(crate) mod wayland;
#[cfg(feature = "window")]
pub(crate) mod x11;
#[cfg(feature = "wayland-server")]
pub(crate) mod xkb;

/// The kernel's id for the calling thread.
#[cfg(feature = "stacks")]
pub(crate) fn thread_id() -> i32 {
    rustix::thread::gettid().as_raw_nonzero().get()
}
