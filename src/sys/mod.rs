//! The system calls that `std` does not offer, behind safe interfaces.

#![allow(unsafe_code)]

pub(crate) mod atomic_ref;
#[cfg(feature = "stacks")]
pub(crate) mod capture;
pub(crate) mod clock;
#[cfg(feature = "device")]
pub(crate) mod console;
#[cfg(feature = "stacks")]
pub(crate) mod cpu_timer;
pub(crate) mod cycles;
#[cfg(feature = "binder")]
pub(crate) mod doorbell;
#[cfg(any(feature = "binder", feature = "wayland-server"))]
pub(crate) mod fd_passing;
#[cfg(feature = "stacks")]
pub(crate) mod file_map;
pub(crate) mod fork;
#[cfg(feature = "binder")]
pub(crate) mod fork_close;
#[cfg(feature = "binder")]
pub(crate) mod ipc;
#[cfg(feature = "graphics")]
pub(crate) mod memory;
pub(crate) mod poll;
#[cfg(feature = "binder")]
pub(crate) mod priority;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod proc_stat;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod ptrace;
#[cfg(any(feature = "binder", feature = "graphics"))]
pub(crate) mod sealed;
pub(crate) mod seqpacket;
#[cfg(feature = "binder")]
pub(crate) mod shared;
pub(crate) mod signal;
#[cfg(feature = "process")]
pub(crate) mod spawn;
#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub(crate) mod supervisor;
pub(crate) mod thread;
#[cfg(feature = "window")]
pub(crate) mod wayland;
#[cfg(feature = "window")]
pub(crate) mod x11;
#[cfg(any(feature = "device", feature = "wayland-server"))]
// Each of the two uses a part of it.
#[cfg_attr(
    not(all(feature = "device", feature = "wayland-server")),
    allow(dead_code)
)]
pub(crate) mod xkb;

/// How soon to send again, after the kernel has refused more fds in flight.
#[cfg(any(feature = "binder", feature = "wayland-server"))]
pub(crate) const FD_RETRY: std::time::Duration = std::time::Duration::from_millis(10);

/// The kernel's id for the calling thread.
#[cfg(any(feature = "binder", feature = "stacks"))]
pub(crate) fn thread_id() -> i32 {
    rustix::thread::gettid().as_raw_nonzero().get()
}

/// Asks for the memory at an address to be brought to this CPU, to be written. Fetched for reading,
/// it would cross between two CPUs a second time for the write. Any address will do.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, and a CPU that lacks this one takes it for a no-op.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
