//! Callbacks for ready fds.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use super::core::Core;
use super::registry::{Registration, Registry, Token};
use super::{Interest, Local, PostError, Ready, Repeat};
use crate::record::{CallbackKind, Origin, Site};
use crate::sys::poll::{self, Flags, Poller};

/// One call that seems to have read nothing proves little: a terminal refills its count of unread
/// bytes from a buffer behind it.
const PATIENCE: u8 = 64;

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
    fn fd(&self) -> BorrowedFd<'_>;
    fn call(&mut self, ready: Ready) -> Repeat;
}

impl<T: AsFd, F: FnMut(&mut T, Ready) -> Repeat> Source for (T, F) {
    fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    fn call(&mut self, ready: Ready) -> Repeat {
        (self.1)(&mut self.0, ready)
    }
}

#[derive(Clone, Copy)]
struct Entry {
    fd: RawFd,
    origin: Origin,
    /// What the kernel was last told, or `None` while the fd is not in its set.
    flags: Option<Flags>,
    /// How many calls in a row have left a closed peer's data, or an error, where it was.
    fruitless: u8,
    exclusive: bool,
}

#[derive(Default)]
pub(super) struct Watches(Registry<Entry, Box<dyn Source>>);

impl Watches {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn clear(&self, poller: &Poller) -> bool {
        self.0
            .for_each(|token, entry| drop(poller.update(entry.fd, token.0, entry.flags, None)));
        self.0.clear()
    }
}

impl Local {
    /// Calls `f` for as long as `source` is ready: level-triggered, and not held by barriers.
    ///
    /// The watch owns `source`, so its fd cannot be closed under it. To keep using it elsewhere,
    /// pass an `Rc` or `Arc`. `f` must not swap it for another.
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
    /// If the fd is a regular file or is already watched here, or the looper has been dropped.
    #[track_caller]
    pub fn watch<T, F>(&self, source: T, interest: Interest, f: F) -> io::Result<Watch>
    where
        T: AsFd + 'static,
        F: FnMut(&mut T, Ready) -> Repeat + 'static,
    {
        self.add_watch(source, interest, false, f)
    }

    /// Of the loopers with an `exclusive` watch on an fd, an event wakes only the first that is
    /// asleep, in the order of their watching. Such a watch is not told of the end of input.
    #[track_caller]
    pub(crate) fn add_watch<T: AsFd + 'static>(
        &self,
        source: T,
        interest: Interest,
        exclusive: bool,
        f: impl FnMut(&mut T, Ready) -> Repeat + 'static,
    ) -> io::Result<Watch> {
        let core = self
            .core
            .upgrade()
            .ok_or_else(|| io::Error::other(PostError::Closed))?;
        let (fd, origin) = (source.as_fd().as_raw_fd(), self.handler.origin());
        let token = core.watches.0.insert(
            Entry {
                fd,
                origin,
                flags: None,
                fruitless: 0,
                exclusive,
            },
            Box::new((source, f)),
        );
        let watch = Watch(Registration::new(&self.core, token, Core::end_watch));
        watch.set_interest(interest).map_err(|error| {
            let reason = match error.kind() {
                io::ErrorKind::PermissionDenied => "it is a file that is always ready".to_owned(),
                io::ErrorKind::AlreadyExists => "this looper watches it already".to_owned(),
                _ => error.to_string(),
            };
            io::Error::new(error.kind(), format!("cannot watch fd {fd}: {reason}"))
        })?;
        Ok(watch)
    }
}

/// What to do about a closed peer or an error once the callback has seen it.
#[derive(Debug, PartialEq, Eq)]
enum Aftermath {
    GoOn,
    StopReading,
    /// The callback has done nothing about it, and may do so this many times in a row.
    Ignored(u8),
    End,
}

impl Aftermath {
    fn judge(flags: Flags, unread_before: u64, unread_after: u64, still_failing: bool) -> Self {
        let drained = unread_before == 0 && unread_after == 0;
        let may_have_read = flags.contains(Flags::IN) && !drained;
        let ignored = Self::Ignored(if may_have_read { PATIENCE } else { 1 });
        if unread_after < unread_before {
            Self::GoOn
        } else if flags.contains(Flags::HUP) && drained {
            Self::End
        } else if still_failing {
            ignored
        } else if !flags.intersects(Flags::HUP | Flags::RDHUP) {
            Self::GoOn
        } else if drained {
            Self::StopReading
        } else {
            ignored
        }
    }
}

impl Core {
    fn set_watch_flags(&self, token: Token, flags: Option<Flags>) -> io::Result<()> {
        let update = |entry: &mut Entry| {
            let flags = flags.map(|flags| match entry.exclusive {
                true => flags & (Flags::IN | Flags::OUT) | Flags::EXCLUSIVE,
                false => flags,
            });
            self.shared
                .poller()
                .update(entry.fd, token.0, entry.flags, flags)?;
            if entry.flags != flags {
                (entry.flags, entry.fruitless) = (flags, 0);
            }
            Ok(())
        };
        self.watches.0.with(token, update).unwrap_or(Ok(()))
    }

    fn end_watch(&self, token: Token) {
        // Before the fd is closed: a duplicate of it would keep it in the kernel's set.
        let _ = self.set_watch_flags(token, None);
        self.watches.0.remove(token);
    }

    pub(super) fn serve_watch(&self, token: u64, flags: Flags) {
        let token = Token(token);
        let Some(Entry {
            origin,
            flags: Some(wanted),
            fruitless,
            ..
        }) = self.watches.0.with(token, |entry| *entry)
        else {
            return;
        };
        let mut flags = flags & (wanted | Flags::HUP | Flags::ERR);
        if flags.contains(Flags::HUP) {
            // An empty pipe reports only the hang-up, though a read would not block.
            flags |= wanted & Flags::IN;
        } else if flags.is_empty() {
            return;
        }
        let closing = flags.intersects(Flags::HUP | Flags::RDHUP | Flags::ERR);
        let aftermath = self.watches.0.call(token, |source| {
            let unread = if closing {
                poll::unread_bytes(source.fd())
            } else {
                0
            };
            match self.dispatch(CallbackKind::Watch, origin, None, || {
                source.call(Ready(flags))
            }) {
                Repeat::Stop => Aftermath::End,
                Repeat::Again if !closing => Aftermath::GoOn,
                Repeat::Again => {
                    let failing = flags.contains(Flags::ERR) && poll::has_error(source.fd());
                    Aftermath::judge(flags, unread, poll::unread_bytes(source.fd()), failing)
                }
            }
        });
        // The usual event leaves nothing to count or change.
        if aftermath == Some(Aftermath::GoOn) && fruitless == 0 {
            return;
        }
        let ignored = matches!(aftermath, Some(Aftermath::Ignored(_)));
        let count = |entry: &mut Entry| {
            // A callback that changed its interest gets to see the fd under the new one.
            let again = ignored && entry.flags == Some(wanted);
            entry.fruitless = if again { entry.fruitless + 1 } else { 0 };
            *entry
        };
        let Some(entry) = self.watches.0.with(token, count) else {
            return;
        };
        let writing = entry.flags.map(|flags| flags & Flags::OUT);
        match aftermath {
            Some(Aftermath::End) => self.end_watch(token),
            Some(Aftermath::StopReading) => drop(self.set_watch_flags(token, writing)),
            Some(Aftermath::Ignored(patience)) if entry.fruitless >= patience => {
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
