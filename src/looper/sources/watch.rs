//! Callbacks for ready fds.

use std::cell::RefCell;
use std::collections::HashMap;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::{io, mem};

use super::hang_up::Action;
use crate::looper::core::Core;
use crate::looper::registry::{Registration, Registry, Token};
use crate::looper::shared::Shared;
use crate::looper::{Interest, Local, PostError, Ready, Repeat};
use crate::record::{CallbackKind, Origin, Site};
use crate::sys::poll::{self, Flags, Poller};

/// A [watched fd](Local::watch). The watch ends, and the fd is dropped, when this is.
#[derive(Debug)]
#[must_use = "the watch ends when this is dropped"]
pub struct Watch(Registration);

impl Watch {
    /// Changes what it waits for, and resumes it if it was paused. An event of the old kind that
    /// has not been delivered never is. It does nothing once the watch has ended.
    ///
    /// # Errors
    /// If the kernel is out of memory for watches.
    pub fn set_interest(&self, interest: Interest) -> io::Result<()> {
        match self.0.core.upgrade() {
            Some(core) => core.set_watch_flags(self.0.token, Some(interest.flags())),
            None => Ok(()),
        }
    }

    /// Keeps it for as long as the looper lives, or until it ends by itself.
    pub fn detach(mut self) {
        self.0.detach();
    }
}

trait Source {
    /// Unless it is another's.
    fn fd(&self) -> Option<BorrowedFd<'_>>;
    fn call(&mut self, ready: Ready) -> Repeat;
}

impl<T: AsFd, F: FnMut(&mut T, Ready) -> Repeat> Source for (T, F) {
    fn fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.0.as_fd())
    }

    fn call(&mut self, ready: Ready) -> Repeat {
        (self.1)(&mut self.0, ready)
    }
}

/// A callback for an fd that it does not own.
struct Listener<F>(F);

impl<F: FnMut(Ready) -> Repeat> Source for Listener<F> {
    fn fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    fn call(&mut self, ready: Ready) -> Repeat {
        (self.0)(ready)
    }
}

#[derive(Clone, Copy)]
struct Entry {
    fd: RawFd,
    origin: Origin,
    /// What the kernel was last told, or `None` while the fd is not in its set.
    flags: Option<Flags>,
    /// How many calls in a row have left a closed peer's data, or an error, where it was.
    ignored_calls: u8,
    trigger: Trigger,
    /// The edges that came during a turn that the callback took.
    missed: Flags,
}

/// When a watch is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trigger {
    /// For as long as its fd is ready.
    Level,
    /// Each time that its fd becomes ready.
    Edge,
}

#[derive(Default)]
pub(in crate::looper) struct Watches {
    registry: Registry<Entry, Box<dyn Source>>,
    /// For each watched fd that epoll refuses because it is always ready, one that it accepts.
    substitutes: RefCell<HashMap<RawFd, (Token, OwnedFd)>>,
}

impl Watches {
    #[inline]
    pub(in crate::looper) fn is_empty(&self) -> bool {
        self.registry.is_empty()
    }

    pub(in crate::looper) fn clear(&self, shared: &Shared) -> bool {
        self.registry.for_each(|token, entry| {
            let _ = self.update(shared.poller(), token, entry.fd, entry.flags, None);
        });
        self.registry.clear(shared)
    }

    /// Fills a poller that has been renewed.
    pub(in crate::looper) fn add_all(&self, poller: &Poller) {
        self.registry.for_each(|token, entry| {
            // A forked child may have closed the fd, as daemons do.
            if self
                .update(poller, token, entry.fd, None, entry.flags)
                .is_err()
            {
                entry.flags = None;
            }
        });
    }

    fn update(
        &self,
        poller: &Poller,
        token: Token,
        fd: RawFd,
        before: Option<Flags>,
        after: Option<Flags>,
    ) -> io::Result<()> {
        let mut substitutes = self.substitutes.borrow_mut();
        let watched = match substitutes.get(&fd) {
            Some((owner, _)) if *owner != token && after.is_some() => {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            Some((_, substitute)) => substitute.as_raw_fd(),
            None => fd,
        };
        match poller.update(watched, token.0, before, after) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied && before.is_none() => {
                let substitute = poll::always_ready()?;
                poller.update(substitute.as_raw_fd(), token.0, None, after)?;
                substitutes.insert(fd, (token, substitute));
                Ok(())
            }
            result => {
                if after.is_none() && before.is_some() {
                    substitutes.remove(&fd);
                }
                result
            }
        }
    }
}

impl Local {
    /// Calls `f` for as long as `source` is ready: level-triggered, and not held by barriers.
    ///
    /// The watch owns `source`, so its fd cannot be closed under it. To keep using it elsewhere,
    /// pass an `Rc` or `Arc`. `f` must not swap it for another. A regular file or `/dev/null` is
    /// always ready, as with `poll`, so stop the watch at its end.
    ///
    /// A closed peer never makes the loop spin. After a hang-up `f` is called while it keeps
    /// reading, once more at the end of the data, and then the watch ends. The end of a socket's
    /// input is reported once. If `f` leaves an error where it is, or the data for 64 calls, the
    /// watch hears no more of them until [`Watch::set_interest`].
    ///
    /// ```
    /// use std::io::{Read, Write};
    /// use frameloop::looper::{Interest, Looper, Repeat};
    ///
    /// let looper = Looper::new()?;
    /// let (reader, mut writer) = std::io::pipe()?;
    /// let handler = looper.handler();
    /// let _watch = looper.local().watch(reader, Interest::Read, move |reader, _ready| {
    ///     let mut bytes = [0; 4096];
    ///     match reader.read(&mut bytes) {
    ///         Ok(0) | Err(_) => handler.quit(),
    ///         Ok(count) => println!("{:?}", &bytes[..count]),
    ///     }
    ///     Repeat::Again
    /// })?;
    /// writer.write_all(b"hello")?;
    /// drop(writer);
    /// looper.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the fd is already watched here, or the looper has been dropped.
    #[track_caller]
    pub fn watch<T, F>(&self, source: T, interest: Interest, f: F) -> io::Result<Watch>
    where
        T: AsFd + 'static,
        F: FnMut(&mut T, Ready) -> Repeat + 'static,
    {
        self.add_watch(source, interest, Trigger::Level, f)
    }

    /// Calls `f` each time that the kernel signals `source` as writable.
    #[cfg(feature = "binder")]
    #[track_caller]
    pub(crate) fn watch_write_edges<T: AsFd + 'static>(
        &self,
        source: T,
        mut f: impl FnMut(&mut T) -> Repeat + 'static,
    ) -> io::Result<Watch> {
        self.add_watch(source, Interest::Write, Trigger::Edge, move |it, _| f(it))
    }

    #[track_caller]
    pub(super) fn add_watch<T: AsFd + 'static>(
        &self,
        source: T,
        interest: Interest,
        trigger: Trigger,
        f: impl FnMut(&mut T, Ready) -> Repeat + 'static,
    ) -> io::Result<Watch> {
        let fd = source.as_fd().as_raw_fd();
        self.add_source(fd, interest, trigger, Box::new((source, f)))
    }

    /// The caller must end the watch before it closes the fd.
    #[track_caller]
    pub(super) fn watch_edges(
        &self,
        fd: BorrowedFd<'_>,
        f: impl FnMut(Ready) -> Repeat + 'static,
    ) -> io::Result<Watch> {
        self.add_source(
            fd.as_raw_fd(),
            Interest::Both,
            Trigger::Edge,
            Box::new(Listener(f)),
        )
    }

    #[track_caller]
    fn add_source(
        &self,
        fd: RawFd,
        interest: Interest,
        trigger: Trigger,
        source: Box<dyn Source>,
    ) -> io::Result<Watch> {
        let core = self
            .core
            .upgrade()
            .ok_or_else(|| io::Error::other(PostError::Closed))?;
        core.renew_after_fork()?;
        core.start_checking();
        let origin = self.handler.origin();
        let token = core.watches.registry.insert(
            Entry {
                fd,
                origin,
                flags: None,
                ignored_calls: 0,
                trigger,
                missed: Flags::empty(),
            },
            source,
        );
        let watch = Watch(Registration::new(&self.core, token, Core::end_watch));
        watch.set_interest(interest).map_err(|error| {
            let reason = match error.kind() {
                io::ErrorKind::AlreadyExists => "this looper watches it already".to_owned(),
                _ => error.to_string(),
            };
            io::Error::new(error.kind(), format!("cannot watch fd {fd}: {reason}"))
        })?;
        Ok(watch)
    }
}

impl Core {
    fn set_watch_flags(&self, token: Token, flags: Option<Flags>) -> io::Result<()> {
        let update = |entry: &mut Entry| {
            let flags = flags.map(|flags| match entry.trigger {
                Trigger::Level => flags,
                Trigger::Edge => flags | Flags::PRI | Flags::ET,
            });
            (self.watches).update(self.shared.poller(), token, entry.fd, entry.flags, flags)?;
            if entry.flags != flags {
                (entry.flags, entry.ignored_calls) = (flags, 0);
            }
            Ok(())
        };
        self.watches.registry.with(token, update).unwrap_or(Ok(()))
    }

    fn end_watch(&self, token: Token) {
        // Before the fd is closed: a duplicate of it would keep it in the kernel's set.
        let _ = self.set_watch_flags(token, None);
        self.watches.registry.remove(token);
    }

    pub(in crate::looper) fn serve_watch(&self, token: u64, flags: Flags) {
        let token = Token(token);
        let Some(Entry {
            origin,
            flags: Some(wanted),
            ignored_calls,
            trigger,
            ..
        }) = self.watches.registry.with(token, |entry| *entry)
        else {
            return;
        };
        let Some(Ready(flags)) = Ready::of(flags, wanted) else {
            return;
        };
        let closing =
            trigger != Trigger::Edge && flags.intersects(Flags::HUP | Flags::RDHUP | Flags::ERR);
        let action = self.watches.registry.call(token, |source| {
            let unread = |source: &dyn Source| source.fd().map_or(0, poll::unread_bytes);
            let unread_before = if closing { unread(&**source) } else { 0 };
            match self.dispatch(CallbackKind::Watch, origin, None, || {
                source.call(Ready(flags))
            }) {
                Repeat::Stop => Action::End,
                Repeat::Again if !closing => Action::Continue,
                Repeat::Again => {
                    let failing =
                        flags.contains(Flags::ERR) && source.fd().is_some_and(poll::has_error);
                    Action::judge(flags, unread_before, unread(&**source), failing)
                }
            }
        });
        if trigger == Trigger::Edge && action != Some(Action::End) {
            let swap = |entry: &mut Entry| match action {
                Some(_) => mem::replace(&mut entry.missed, Flags::empty()),
                None => {
                    entry.missed |= flags;
                    Flags::empty()
                }
            };
            if let Some(missed) = self
                .watches
                .registry
                .with(token, swap)
                .filter(|it| !it.is_empty())
            {
                self.serve_watch(token.0, missed);
            }
            return;
        }
        // The usual event leaves nothing to count or change.
        if action == Some(Action::Continue) && ignored_calls == 0 {
            return;
        }
        let ignored = matches!(action, Some(Action::Ignored(_)));
        let count = |entry: &mut Entry| {
            // A callback that changed its interest gets to see the fd under the new one.
            let again = ignored && entry.flags == Some(wanted);
            entry.ignored_calls = if again { entry.ignored_calls + 1 } else { 0 };
            *entry
        };
        let Some(entry) = self.watches.registry.with(token, count) else {
            return;
        };
        let writing = entry.flags.map(|flags| flags & Flags::OUT);
        match action {
            Some(Action::End) => self.end_watch(token),
            Some(Action::StopReading) => drop(self.set_watch_flags(token, writing)),
            Some(Action::Ignored(limit)) if entry.ignored_calls >= limit => {
                let site = Site::from(origin);
                log::warn!("the watch at {site} is paused, as it ignores a hang-up or an error");
                // These two are reported whatever the interest.
                let unmaskable = flags.intersects(Flags::HUP | Flags::ERR);
                let _ = self.set_watch_flags(token, writing.filter(|_| !unmaskable));
            }
            _ => {}
        }
    }
}
