//! The calls of virtual terminals and input devices that no crate of ours wraps.

use std::ffi::{c_char, c_int, c_short};
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

const VT_GETMODE: libc::Ioctl = 0x5601;
const VT_SETMODE: libc::Ioctl = 0x5602;
const VT_RELDISP: libc::Ioctl = 0x5605;
const VT_ACTIVATE: libc::Ioctl = 0x5606;
const VT_AUTO: c_char = 0;
const VT_PROCESS: c_char = 1;

/// The kernel's `struct vt_mode`.
#[derive(Debug, Default)]
#[repr(C)]
struct Mode {
    mode: c_char,
    waitv: c_char,
    relsig: c_short,
    acqsig: c_short,
    frsig: c_short,
}

/// A virtual terminal. Once this is dropped, the kernel switches away from it unasked.
#[derive(Debug)]
pub(crate) struct Terminal(File, Mode);

impl Terminal {
    /// The kernel is to send `release` before it switches away, and `acquire` after it has switched
    /// back. It fails for a terminal whose switches another program handles.
    pub(crate) fn new(file: File, release: c_int, acquire: c_int) -> io::Result<Self> {
        let mut mode = Mode::default();
        // SAFETY: the request writes one `struct vt_mode`.
        check(unsafe { libc::ioctl(file.as_raw_fd(), VT_GETMODE, &raw mut mode) })?;
        let (relsig, acqsig) = (release as c_short, acquire as c_short);
        // A run of ours that was killed leaves its signals behind.
        if mode.mode == VT_PROCESS && mode.relsig != relsig {
            return Err(io::Error::other("another program has the terminal"));
        }
        Ok(Self(
            file,
            Mode {
                mode: VT_PROCESS,
                relsig,
                acqsig,
                ..Mode::default()
            },
        ))
    }

    /// The signals are sent from now until the calling thread has ended.
    pub(crate) fn handle_switches(&self) -> io::Result<()> {
        self.set_mode(&self.1)
    }

    pub(crate) fn switch_to(&self, number: u8) {
        self.call(VT_ACTIVATE, number.into());
    }

    pub(crate) fn answer_release(&self, is_allowed: bool) {
        self.call(VT_RELDISP, is_allowed.into());
    }

    /// These calls fail only if there is no such terminal or switch, and then nothing is to be done.
    fn call(&self, request: libc::Ioctl, value: c_int) {
        // SAFETY: each of these requests takes a number, and touches no memory.
        unsafe { libc::ioctl(self.0.as_raw_fd(), request, libc::c_long::from(value)) };
    }

    fn set_mode(&self, mode: &Mode) -> io::Result<()> {
        // SAFETY: the request reads one `struct vt_mode`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), VT_SETMODE, &raw const *mode) })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.set_mode(&Mode {
            mode: VT_AUTO,
            ..Mode::default()
        });
    }
}

/// Has an evdev device stamp its events by the monotonic clock, and not the calendar's.
pub(crate) fn use_monotonic_clock(device: BorrowedFd<'_>) -> io::Result<()> {
    let (request, clock) = (
        libc::_IOW::<c_int>(b'E'.into(), 0xa0),
        libc::CLOCK_MONOTONIC,
    );
    // SAFETY: `EVIOCSCLOCKID` reads one `int`.
    check(unsafe { libc::ioctl(device.as_raw_fd(), request, &raw const clock) })
}

/// The value of a multi-touch axis in each of a device's first 32 slots.
pub(crate) fn slot_values(device: BorrowedFd<'_>, code: u16) -> io::Result<Vec<i32>> {
    let mut values = [0; 33];
    values[0] = code.into();
    let request = libc::_IOR::<[i32; 33]>(b'E'.into(), 0x0A);
    // SAFETY: `EVIOCGMTSLOTS` reads the code, and writes no more than the size in the request.
    check(unsafe { libc::ioctl(device.as_raw_fd(), request, values.as_mut_ptr()) })?;
    Ok(values[1..].into())
}

fn check(result: c_int) -> io::Result<()> {
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}
