//! Waiting for fds: epoll, with an eventfd for wake-ups and a timerfd for deadlines.

use std::io;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::event::epoll;
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd};
use rustix::io::Errno;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

pub(crate) use epoll::EventFlags as Flags;

use super::clock::timespec;
use super::fork::Process;

/// The token of the poller's own two fds.
const OWN: u64 = u64::MAX;
/// One wait serves at most this many fds. The kernel rotates the rest to the front.
const MAX_EVENTS: usize = 256;

/// Fails unless the process could open `count` more fds just now.
#[cfg(feature = "window")]
pub(crate) fn check_spare_fds(count: usize) -> io::Result<()> {
    let fds = (0..count).map(|_| eventfd(0, EventfdFlags::CLOEXEC));
    Ok(fds.collect::<Result<Vec<_>, _>>().map(drop)?)
}

#[derive(Debug)]
pub(crate) struct Poller {
    epoll: Epoll,
    wake: OwnedFd,
    alarm: OwnedFd,
}

impl Poller {
    pub(crate) fn new() -> io::Result<Self> {
        let poller = Self::unregistered()?;
        poller.register()?;
        Ok(poller)
    }

    fn unregistered() -> io::Result<Self> {
        Ok(Self {
            epoll: Epoll::new()?,
            wake: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            alarm: timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?,
        })
    }

    /// Each write and each expiry is an edge of its own, so neither fd ever needs reading.
    fn register(&self) -> io::Result<()> {
        let add =
            |fd: &OwnedFd| self.update(fd.as_raw_fd(), OWN, None, Some(Flags::IN | Flags::ET));
        add(&self.wake).and_then(|()| add(&self.alarm))
    }

    /// For a forked child: puts new, empty objects behind the same three fds.
    pub(crate) fn renew(&self) -> io::Result<()> {
        let new = Self::unregistered()?;
        let fds = |it: &Self| [&it.epoll.fd, &it.wake, &it.alarm].map(AsRawFd::as_raw_fd);
        for (new, old) in fds(&new).into_iter().zip(fds(self)) {
            // SAFETY: both are this module's own, and `old` stays open as the same kind of object.
            if unsafe { libc::dup3(new, old, libc::O_CLOEXEC) } < 0 {
                return Err(io::Error::last_os_error());
            }
        }
        self.epoll.process.make_current();
        self.register()
    }

    /// Ends the current or the next wait.
    pub(crate) fn wake(&self) {
        // It fails only once the counter has reached 2^64.
        let _ = rustix::io::write(&self.wake, &1u64.to_ne_bytes());
    }

    /// Ends a wait at this monotonic time, in place of any set before.
    pub(crate) fn set_alarm(&self, nanos: Option<u64>) {
        let time = Itimerspec {
            it_interval: timespec(0),
            it_value: timespec(nanos.map_or(0, |nanos| nanos.max(1))),
        };
        // It fails only for a malformed time.
        let _ = timerfd_settime(&self.alarm, TimerfdTimerFlags::ABSTIME, &time);
    }
}

impl Deref for Poller {
    type Target = Epoll;

    fn deref(&self) -> &Epoll {
        &self.epoll
    }
}

#[derive(Debug)]
pub(crate) struct Epoll {
    fd: OwnedFd,
    process: Process,
}

impl Epoll {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            fd: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            process: Process::current(),
        })
    }

    /// False in a forked child, which shares the set with its parent.
    #[inline]
    pub(crate) fn is_own(&self) -> bool {
        self.process.is_current()
    }

    /// Adds, changes or removes a watch, given its flags before and after. A parent's set is left alone.
    ///
    /// The fd is a number because its owner may be lent to a running callback.
    pub(crate) fn update(
        &self,
        fd: RawFd,
        token: u64,
        before: Option<Flags>,
        after: Option<Flags>,
    ) -> io::Result<()> {
        let operation = match (before, after) {
            _ if before == after || !self.is_own() => return Ok(()),
            (None, _) => libc::EPOLL_CTL_ADD,
            (_, None) => libc::EPOLL_CTL_DEL,
            _ => libc::EPOLL_CTL_MOD,
        };
        let mut event = libc::epoll_event {
            events: after.map_or(0, |flags| flags.bits()),
            u64: token,
        };
        // SAFETY: `event` outlives the call, and the kernel checks both fds.
        match unsafe { libc::epoll_ctl(self.fd.as_raw_fd(), operation, fd, &mut event) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Collects the ready fds, first waiting for something to happen if `block` is set.
    pub(crate) fn wait(&self, events: &mut Events, block: bool) -> io::Result<()> {
        events.0.clear();
        events.0.reserve(MAX_EVENTS);
        let timeout = (!block).then(|| timespec(0));
        match epoll::wait(&self.fd, spare_capacity(&mut events.0), timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        events.0.retain(|event| event.data.u64() != OWN);
        events.0.reverse();
        Ok(())
    }
}

impl AsFd for Epoll {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

#[derive(Default)]
pub(crate) struct Events(Vec<epoll::Event>);

impl Events {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The token and flags of the next watch that is ready, in the kernel's order.
    pub(crate) fn pop(&mut self) -> Option<(u64, Flags)> {
        self.0.pop().map(|it| (it.data.u64(), it.flags))
    }
}

/// Whether `fd` turned readable, or was hung up, before the timeout or a signal.
pub(crate) fn wait_readable(fd: BorrowedFd<'_>, timeout: Duration) -> bool {
    let timeout = u64::try_from(timeout.as_nanos()).ok().map(timespec);
    let mut fds = [PollFd::from_borrowed_fd(fd, PollFlags::IN)];
    rustix::event::poll(&mut fds, timeout.as_ref()).is_ok_and(|ready| ready > 0)
}

/// An fd that is always ready, to watch in place of one that epoll refuses for being so.
pub(crate) fn always_ready() -> io::Result<OwnedFd> {
    Ok(eventfd(1, EventfdFlags::CLOEXEC)?)
}

/// The device and inode of what a number names now, if it is open.
pub(crate) fn identity(fd: RawFd) -> Option<(libc::dev_t, libc::ino_t)> {
    // SAFETY: zeroes are a valid `stat`, which is all that is written. The kernel checks the fd.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        (libc::fstat(fd, &mut status) == 0).then_some((status.st_dev, status.st_ino))
    }
}

/// Whether an error is pending on `fd`.
pub(crate) fn has_error(fd: BorrowedFd<'_>) -> bool {
    conditions(fd).contains(PollFlags::ERR)
}

/// Whether `fd` has been hung up, though data may be left to read.
#[cfg(feature = "binder")]
pub(crate) fn is_hung_up(fd: BorrowedFd<'_>) -> bool {
    conditions(fd).contains(PollFlags::HUP)
}

fn conditions(fd: BorrowedFd<'_>) -> PollFlags {
    let mut fds = [PollFd::from_borrowed_fd(fd, PollFlags::empty())];
    let polled = rustix::event::poll(&mut fds, Some(&timespec(0)));
    polled.map_or(PollFlags::empty(), |_| fds[0].revents())
}

/// The bytes waiting in a pipe, socket or terminal; 0 for other kinds of fd.
pub(crate) fn unread_bytes(fd: BorrowedFd<'_>) -> u64 {
    rustix::io::ioctl_fionread(fd).unwrap_or(0)
}

/// Asks in one call which of several fds are readable.
#[derive(Default)]
pub(crate) struct ReadableSet(Vec<libc::pollfd>);

impl ReadableSet {
    /// One answer for each item of `fds`, in order.
    pub(crate) fn poll(
        &mut self,
        fds: impl Iterator<Item = Option<RawFd>>,
    ) -> impl Iterator<Item = bool> + '_ {
        self.0.clear();
        self.0.extend(fds.map(|fd| libc::pollfd {
            fd: fd.unwrap_or(-1),
            events: libc::POLLIN,
            revents: 0,
        }));
        // SAFETY: the pointer and length are those of one live vector.
        while unsafe { libc::poll(self.0.as_mut_ptr(), self.0.len() as _, 0) } < 0
            && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
        {}
        self.0.iter().map(|fd| fd.revents != 0)
    }
}

/// Whether this thread may run on more than one CPU.
pub(crate) fn has_several_cpus() -> bool {
    rustix::thread::sched_getaffinity(None).is_ok_and(|cpus| cpus.count() > 1)
}
