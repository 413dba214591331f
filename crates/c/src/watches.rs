//! The fds of `ALooper_addFd`. They stay the program's, so they have an epoll set of their own, which
//! is built again when an entry has outlived its fd.

use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;

use frameloop::record::InternedSite;
use rustix::event::{EventfdFlags, epoll, eventfd};

use crate::call::{Data, Error, Result};

pub(crate) type Callback = unsafe extern "C" fn(c_int, c_int, *mut c_void) -> c_int;

/// The tokens of the set's two other fds. A watch's has a serial number, from 1, in its upper half.
pub(crate) const WAKE: u64 = 0;
pub(crate) const MESSAGES: u64 = 1;

/// The NDK's events, and epoll's for each.
const EVENTS: [(c_int, c_int); 4] = [
    (1, libc::EPOLLIN),
    (2, libc::EPOLLOUT),
    (4, libc::EPOLLERR),
    (8, libc::EPOLLHUP),
];

pub(crate) fn from_epoll(flags: u32) -> c_int {
    let reported = EVENTS.iter().filter(|it| flags as c_int & it.1 != 0);
    reported.map(|it| it.0).sum()
}

fn to_epoll(events: c_int) -> c_int {
    let wanted = EVENTS[..2].iter().filter(|it| events & it.0 != 0);
    wanted.map(|it| it.1).sum()
}

#[derive(Clone, Copy)]
pub(crate) enum Target {
    Ident(c_int, InternedSite),
    Callback(Callback, InternedSite),
}

#[derive(Clone, Copy)]
pub(crate) struct Watch {
    pub(crate) fd: RawFd,
    pub(crate) token: u64,
    pub(crate) target: Target,
    pub(crate) data: Data,
    events: c_int,
}

pub(crate) struct Watches {
    /// A poll keeps it open while it waits without the lock.
    epoll: Arc<OwnedFd>,
    /// The process that made the set. A forked child shares its parent's, and must make its own.
    pid: u32,
    wake: RawFd,
    messages: RawFd,
    /// A set that holds only the current one, so that a host loop's fd never changes.
    host: Option<OwnedFd>,
    by_fd: HashMap<RawFd, Watch>,
    serial: u32,
    /// The set may have an entry for an fd that was closed, which can no longer be removed.
    may_be_stale: bool,
}

fn control(set: &OwnedFd, operation: c_int, fd: RawFd, flags: c_int, token: u64) -> io::Result<()> {
    let mut event = libc::epoll_event {
        events: flags as u32,
        u64: token,
    };
    // SAFETY: `event` outlives the call, and the kernel checks both fds.
    match unsafe { libc::epoll_ctl(set.as_raw_fd(), operation, fd, &mut event) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn add_readable(set: &OwnedFd, fd: RawFd, token: u64) -> io::Result<()> {
    control(set, libc::EPOLL_CTL_ADD, fd, libc::EPOLLIN, token)
}

fn new_set() -> Result<OwnedFd> {
    Ok(epoll::create(epoll::CreateFlags::CLOEXEC)?)
}

pub(crate) fn new_wake() -> Result<OwnedFd> {
    Ok(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?)
}

/// Puts a new object behind a number that this library owns.
fn replace(fd: RawFd, new: OwnedFd) -> Result<()> {
    // SAFETY: `fd` stays open, as the same kind of object.
    match unsafe { libc::dup3(new.as_raw_fd(), fd, libc::O_CLOEXEC) } {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error().into()),
    }
}

impl Watches {
    /// The two fds must stay open for as long as this lives.
    pub(crate) fn new(wake: RawFd, messages: RawFd) -> Result<Self> {
        let epoll = new_set()?;
        add_readable(&epoll, wake, WAKE)?;
        add_readable(&epoll, messages, MESSAGES)?;
        Ok(Self {
            epoll: Arc::new(epoll),
            pid: std::process::id(),
            wake,
            messages,
            host: None,
            by_fd: HashMap::new(),
            serial: 0,
            may_be_stale: false,
        })
    }

    pub(crate) fn epoll(&mut self) -> Result<Arc<OwnedFd>> {
        if self.pid != std::process::id() {
            replace(self.wake, new_wake()?)?;
            if let Some(host) = &self.host {
                replace(host.as_raw_fd(), new_set()?)?;
            }
            self.rebuild()?;
        }
        Ok(Arc::clone(&self.epoll))
    }

    pub(crate) fn rebuild(&mut self) -> Result<()> {
        let new = Self::new(self.wake, self.messages)?;
        for watch in self.by_fd.values() {
            // The program may have closed it, and then it is simply never ready.
            let flags = to_epoll(watch.events);
            let _ = control(
                &new.epoll,
                libc::EPOLL_CTL_ADD,
                watch.fd,
                flags,
                watch.token,
            );
        }
        if let Some(host) = &self.host {
            add_readable(host, new.epoll.as_raw_fd(), 0)?;
            let _ = control(host, libc::EPOLL_CTL_DEL, self.epoll.as_raw_fd(), 0, 0);
        }
        (self.epoll, self.pid, self.may_be_stale) = (new.epoll, new.pid, false);
        Ok(())
    }

    pub(crate) fn host_fd(&mut self) -> Result<RawFd> {
        let epoll = self.epoll()?;
        if let Some(host) = &self.host {
            return Ok(host.as_raw_fd());
        }
        let host = new_set()?;
        add_readable(&host, epoll.as_raw_fd(), 0)?;
        Ok(self.host.insert(host).as_raw_fd())
    }

    pub(crate) fn add(
        &mut self,
        fd: RawFd,
        events: c_int,
        target: Target,
        data: Data,
    ) -> Result<()> {
        let epoll = self.epoll()?;
        if fd == self.wake || fd == self.messages {
            return Err(Error(libc::EBADF, format!("fd {fd} is the looper's own")));
        }
        self.serial = self.serial.wrapping_add(1).max(1);
        let token = u64::from(self.serial) << 32 | u64::from(fd as u32);
        let change = |operation| control(&epoll, operation, fd, to_epoll(events), token);
        let result = match change(libc::EPOLL_CTL_ADD) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                change(libc::EPOLL_CTL_MOD)
            }
            // If the number was watched, it has been closed and now names something else.
            added => added.inspect(|()| self.may_be_stale |= self.by_fd.contains_key(&fd)),
        };
        let explain = |Error(code, cause)| Error(code, format!("cannot watch fd {fd}: {cause}"));
        result.map_err(|error| explain(error.into()))?;
        let watch = Watch {
            fd,
            token,
            target,
            data,
            events,
        };
        self.by_fd.insert(fd, watch);
        Ok(())
    }

    /// Returns whether it was watched. The watch ends even after an error.
    pub(crate) fn remove(&mut self, fd: RawFd) -> Result<bool> {
        let epoll = self.epoll()?;
        if self.by_fd.remove(&fd).is_none() {
            return Ok(false);
        }
        let removed = control(&epoll, libc::EPOLL_CTL_DEL, fd, 0, 0);
        self.may_be_stale |= removed.is_err();
        let closed = |_| {
            Error(
                libc::EBADF,
                format!("fd {fd} was closed before its watch ended"),
            )
        };
        removed.map(|()| true).map_err(closed)
    }

    /// The watch that an event is for, unless that has been removed or replaced.
    pub(crate) fn get(&self, token: u64) -> Option<Watch> {
        let watch = self.by_fd.get(&(token as u32 as RawFd));
        watch.filter(|watch| watch.token == token).copied()
    }

    /// After an event that is for no watch.
    pub(crate) fn drop_stale_entries(&mut self) -> Result<()> {
        match self.may_be_stale {
            true => self.rebuild(),
            false => Ok(()),
        }
    }
}
