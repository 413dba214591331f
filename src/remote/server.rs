//! Lets other processes join a compositor.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::Duration;
use std::{fmt, io};

use super::{Address, RemoteError, ServerOptions, guest, wire};
use crate::binder::{Listener, Peer};
use crate::compositor::CompositorHandle;
use crate::looper::{Interest, Local, LooperThread, Mailbox, Repeat};
use crate::time::Thread;

/// The pause after each connection, so that a storm of them cannot keep the compositor busy.
const PAUSE: Duration = Duration::from_millis(2);
/// The pause when there is no fd for a connection, which then stays in the backlog.
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);

/// Lets apps in other processes of the same user join a compositor.
///
/// It has one thread that listens, and one for each app. Dropping it ends those apps, waits for
/// the threads and gives up the name.
///
/// A compositor that is not [kept alive](crate::compositor::CompositorOptions::keep_alive) quits
/// as soon as it has no app, which may be before the first has joined.
#[must_use = "the server stops when this is dropped"]
pub struct Server {
    address: Address,
    _thread: LooperThread,
}

impl Server {
    /// Starts listening. An app can join as soon as this has returned.
    ///
    /// # Errors
    /// If the address is unusable or a live server's, or the system refuses a thread.
    pub fn start(
        compositor: &CompositorHandle,
        options: ServerOptions,
    ) -> Result<Self, RemoteError> {
        let address = options.address.clone();
        let listener = address.0.listen().map_err(|error| address.error(error))?;
        let compositor = compositor.clone();
        let thread = LooperThread::spawn_own("frameloop-serve", move |local: &Local| {
            let door = Door::new(local, compositor, options);
            Ok(door.open(listener)?)
        });
        Ok(Self {
            address,
            _thread: thread.map_err(RemoteError::system)?,
        })
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.address.path()).finish()
    }
}

/// The listening thread's state.
struct Door {
    local: Local,
    compositor: CompositorHandle,
    options: ServerOptions,
    guests: Rc<RefCell<Guests>>,
    admitted: u64,
    /// Told the number of each guest whose thread is ending.
    left: Mailbox<u64>,
    is_failing: bool,
}

#[derive(Default)]
struct Guests(BTreeMap<u64, (Peer, Thread<()>)>);

impl Door {
    fn new(local: &Local, compositor: CompositorHandle, options: ServerOptions) -> Self {
        let guests = Rc::<RefCell<Guests>>::default();
        let theirs = Rc::clone(&guests);
        let left = local.mailbox(move |number, _| {
            let guest = theirs.borrow_mut().0.remove(&number);
            if let Some((_, thread)) = guest {
                let _ = thread.join();
            }
        });
        Self {
            local: local.clone(),
            compositor,
            options,
            guests,
            admitted: 0,
            left,
            is_failing: false,
        }
    }

    fn open(mut self, listener: Listener) -> io::Result<()> {
        let local = self.local.clone();
        let watch = local.watch(listener, Interest::Read, move |listener, _| {
            let admitted = listener.accept();
            let admitted = admitted.and_then(|socket| socket.map_or(Ok(()), |s| self.admit(s)));
            let was_failing = std::mem::replace(&mut self.is_failing, admitted.is_err());
            if let (Err(error), false) = (admitted, was_failing) {
                log::warn!("cannot accept an app: {error}");
            }
            let pause = if self.is_failing {
                PAUSE_WHEN_FULL
            } else {
                PAUSE
            };
            self.local.clock().sleep(pause);
            Repeat::Again
        });
        watch.map(|watch| watch.detach())
    }

    fn admit(&mut self, socket: OwnedFd) -> io::Result<()> {
        let peer = Peer::new(
            socket,
            wire::terms(wire::FIRST_VERSION, self.options.queued_bytes),
        )?;
        let guests = &mut self.guests.borrow_mut().0;
        let refusal = match peer.other_user() {
            Some(uid) => Some(format!("the compositor is not user {uid}'s")),
            None => (guests.len() >= self.options.apps)
                .then(|| format!("the compositor takes at most {} apps", self.options.apps)),
        };
        if let Some(reason) = refusal {
            log::warn!("process {} is refused: {reason}", peer.pid());
            peer.close(Some(reason));
            return Ok(());
        }
        self.admitted += 1;
        let leaving = Leaving(self.left.clone(), self.admitted);
        let (theirs, compositor) = (peer.clone(), self.compositor.clone());
        let options = self.options.clone();
        let thread = self.local.clock().spawn_own("frameloop-guest", move || {
            let _leaving = leaving;
            if let Err(error) = guest::serve(theirs.clone(), compositor, options) {
                log::warn!("cannot serve process {}: {error}", theirs.pid());
                theirs.close(Some(format!("the compositor cannot serve it: {error}")));
            }
        });
        let tell = |error: &io::Error| peer.close(Some(format!("no thread can serve it: {error}")));
        let thread = thread.inspect_err(tell)?;
        guests.insert(self.admitted, (peer, thread));
        Ok(())
    }
}

impl Drop for Guests {
    fn drop(&mut self) {
        self.0.values().for_each(|(peer, _)| peer.close(None));
        for (_, thread) in std::mem::take(&mut self.0).into_values() {
            let _ = thread.join();
        }
    }
}

/// Frees a guest's place, however its thread ends.
struct Leaving(Mailbox<u64>, u64);

impl Drop for Leaving {
    fn drop(&mut self) {
        let _ = self.0.send(self.1);
    }
}
