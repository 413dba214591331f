//! Waits on fds that stay their callers', for when a duplicate of each would be too many.
//!
//! They have an epoll set of their own, so that an fd can also be watched. Each entry fires once,
//! so one whose fd is closed under it does no harm.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::os::fd::RawFd;
use std::rc::Rc;

use super::task::Promise;
use crate::looper::{Interest, Local, Ready, Repeat, Subscription};
use crate::sys::poll::{Epoll, Events, Flags};

type Outcome = Rc<Promise<io::Result<Ready>>>;

pub(super) struct BorrowedWaits {
    epoll: Rc<Epoll>,
    by_fd: RefCell<HashMap<RawFd, Vec<(Flags, Outcome)>>>,
}

/// The looper's one set, which a forked child replaces.
#[derive(Default)]
struct Current(RefCell<Option<Rc<BorrowedWaits>>>);

impl BorrowedWaits {
    pub(super) fn of(local: &Local) -> io::Result<Rc<Self>> {
        let current = local.extension::<Current>().unwrap_or_else(|| {
            let current = Rc::<Current>::default();
            local.set_extension(Rc::clone(&current));
            current
        });
        if let Some(waits) = current.0.borrow().clone().filter(|it| it.epoll.is_own()) {
            return Ok(waits);
        }
        let waits = Rc::new(Self {
            epoll: Rc::new(Epoll::new()?),
            by_fd: RefCell::default(),
        });
        let (own, mut events) = (Rc::clone(&waits), Events::default());
        let serve = move |_: &mut _, _| own.serve(&mut events);
        (local.watch(Rc::clone(&waits.epoll), Interest::Read, serve)?).detach();
        current.0.replace(Some(Rc::clone(&waits)));
        Ok(waits)
    }

    pub(super) fn add(
        self: Rc<Self>,
        fd: RawFd,
        interest: Interest,
        outcome: Outcome,
    ) -> io::Result<Subscription> {
        let waiter = (interest.flags(), Rc::clone(&outcome));
        self.by_fd.borrow_mut().entry(fd).or_default().push(waiter);
        self.arm(fd);
        Ok(Subscription::new(move || {
            if !self
                .take(fd, |other| Rc::ptr_eq(&other.1, &outcome))
                .is_empty()
            {
                self.arm(fd);
            }
        }))
    }

    fn serve(&self, events: &mut Events) -> Repeat {
        if !self.epoll.is_own() || self.epoll.wait(events, false).is_err() {
            for (_, outcome) in self.by_fd.take().into_values().flatten() {
                outcome.resolve(Err(io::Error::other("the wait began before a fork")));
            }
            return Repeat::Stop;
        }
        while let Some((fd, flags)) = events.pop() {
            self.finish(fd as RawFd, flags);
            self.arm(fd as RawFd);
        }
        Repeat::Again
    }

    fn finish(&self, fd: RawFd, flags: Flags) {
        for (wanted, outcome) in self.take(fd, |it| Ready::of(flags, it.0).is_some()) {
            outcome.resolve(Ok(Ready::of(flags, wanted).unwrap_or(Ready(flags))));
        }
    }

    fn take(
        &self,
        fd: RawFd,
        is_over: impl Fn(&(Flags, Outcome)) -> bool,
    ) -> Vec<(Flags, Outcome)> {
        let mut by_fd = self.by_fd.borrow_mut();
        let waiters = by_fd.entry(fd).or_default();
        let taken = waiters.extract_if(.., |it| is_over(it)).collect();
        if waiters.is_empty() {
            by_fd.remove(&fd);
        }
        taken
    }

    /// Tells the kernel what the fd's waiters want now.
    fn arm(&self, fd: RawFd) {
        let union = |all: &Vec<(Flags, _)>| all.iter().fold(Flags::ONESHOT, |sum, it| sum | it.0);
        let wanted = self.by_fd.borrow().get(&fd).map(union);
        let update = |before| self.epoll.update(fd, fd as u64, before, wanted);
        let armed = match update(Some(Flags::empty())) {
            Err(error) if error.kind() == ErrorKind::NotFound => update(None),
            changed => changed,
        };
        match armed {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                self.finish(fd, Flags::IN | Flags::OUT);
            }
            Err(error) => {
                for (_, outcome) in self.take(fd, |_| true) {
                    outcome.resolve(Err(io::Error::new(error.kind(), error.to_string())));
                }
            }
        }
    }
}
