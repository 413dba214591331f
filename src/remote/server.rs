//! Lets other processes join a compositor.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;

use super::{Address, RemoteError, ServerOptions, served_app, wire};
use crate::binder::link::{Identity, Link, Side};
use crate::binder::node::Driver;
use crate::binder::place::Listener;
use crate::compositor::CompositorHandle;
use crate::looper::{Interest, Local, LooperThread, Mailbox, Repeat};
use crate::sys::ipc;

const BACKLOG: i32 = 64;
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
        address.check()?;
        let listener = address
            .0
            .listen(BACKLOG)
            .map_err(|error| address.error(error))?;
        let compositor = compositor.clone();
        let thread = LooperThread::spawn_own("frameloop-serve", move |local: &Local| {
            Ok(Acceptor::new(local, compositor, options).listen(listener)?)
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
struct Acceptor {
    local: Local,
    compositor: CompositorHandle,
    options: ServerOptions,
    threads: Rc<RefCell<AppThreads>>,
    admitted: u64,
    /// Told the number of each app that has gone.
    left: Mailbox<u64>,
    is_failing: bool,
}

#[derive(Default)]
struct AppThreads(BTreeMap<u64, LooperThread<Driver>>);

impl Acceptor {
    fn new(local: &Local, compositor: CompositorHandle, options: ServerOptions) -> Self {
        let threads = Rc::<RefCell<AppThreads>>::default();
        let theirs = Rc::clone(&threads);
        let left = local.mailbox(move |number, _| {
            let _thread = theirs.borrow_mut().0.remove(&number);
        });
        Self {
            local: local.clone(),
            compositor,
            options,
            threads,
            admitted: 0,
            left,
            is_failing: false,
        }
    }

    fn listen(mut self, listener: Listener) -> io::Result<()> {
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
        let (peer, threads) = (
            ipc::credentials(socket.as_fd())?,
            &mut self.threads.borrow_mut().0,
        );
        let refusal = match peer.uid == ipc::own_uid() {
            false => Some(format!("the compositor is not user {}'s", peer.uid)),
            true => (threads.len() >= self.options.apps)
                .then(|| format!("the compositor takes at most {} apps", self.options.apps)),
        };
        if let Some(reason) = refusal {
            log::warn!("process {} is refused: {reason}", peer.pid);
            return refuse(socket, reason);
        }
        self.admitted += 1;
        let leaving = Leaving(self.left.clone(), self.admitted);
        let (compositor, options) = (self.compositor.clone(), self.options.clone());
        // The socket comes back if the thread never gets as far as taking it.
        let shared = Arc::new(Mutex::new(Some(socket)));
        let theirs = Arc::clone(&shared);
        let thread = LooperThread::spawn_own("frameloop-app", move |local| {
            let socket = theirs.lock().take().ok_or("the socket is gone")?;
            Ok(served_app::serve(
                local, socket, compositor, options, leaving,
            )?)
        });
        match (thread, shared.lock().take()) {
            (Ok(thread), _) => _ = threads.insert(self.admitted, thread),
            (Err(error), socket) => {
                socket.map(|it| refuse(it, format!("the compositor cannot serve it: {error}")));
                return Err(io::Error::other(error.to_string()));
            }
        }
        Ok(())
    }
}

fn refuse(socket: OwnedFd, reason: String) -> io::Result<()> {
    let terms = wire::terms(wire::FIRST_VERSION, 0);
    Link::new(socket, Side::Accepted, terms, Identity::default(), || {})
        .map(|link| link.close(Some(reason)))
}

/// The threads end side by side, since each may wait for the compositor to let go of its buffers.
impl Drop for AppThreads {
    fn drop(&mut self) {
        self.0.values().for_each(|thread| thread.handler().quit());
    }
}

/// Frees an app's place, however it ends.
struct Leaving(Mailbox<u64>, u64);

impl Drop for Leaving {
    fn drop(&mut self) {
        let _ = self.0.send(self.1);
    }
}
