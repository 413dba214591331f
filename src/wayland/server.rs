//! Accepts clients, and gives each a thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use rustix::net::sockopt::socket_peercred;
use wayland_server::{BindError, ListeningSocket};

use super::ServerOptions;
use super::client::Client;
use super::clipboard::Clipboard;
use super::seat::Keymap;
use crate::compositor::CompositorHandle;
use crate::geometry::Point;
use crate::looper::{Interest, Local, LooperThread, Mailbox, Repeat, StateHandler};

/// The pause after each connection, so that a storm of them cannot keep the compositor busy.
const PAUSE: Duration = Duration::from_millis(2);
/// The pause when there is no fd for a connection, which then stays in the backlog.
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);

/// Names a client of a [`Server`]. It is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(u64);

/// Lets Wayland programs of the same user join a compositor.
///
/// It has one thread that listens, and one for each client. Dropping it disconnects the clients,
/// waits for the threads and removes the socket.
///
/// A compositor that is not [kept alive](crate::compositor::CompositorOptions::keep_alive) quits
/// as soon as it has no app, which may be before the first client has joined.
#[must_use = "the server stops when this is dropped"]
pub struct Server {
    shared: Arc<Shared>,
    thread: LooperThread<Rc<RefCell<Clients>>>,
}

/// What all the clients' threads share.
pub(super) struct Shared {
    pub(super) compositor: CompositorHandle,
    pub(super) options: ServerOptions,
    pub(super) clipboard: Clipboard,
    /// Without one the seat has no keyboard.
    pub(super) keymap: Option<Keymap>,
}

type ClientHandler = StateHandler<Rc<RefCell<Client>>>;

impl Server {
    /// Starts the server. A client can connect as soon as this has returned.
    ///
    /// # Errors
    /// If the socket's path is unusable or a live server's, or the system refuses a thread.
    pub fn start(compositor: &CompositorHandle, options: ServerOptions) -> io::Result<Self> {
        let listener = options.socket.as_deref().map(listen).transpose()?;
        let keymap = Keymap::of_system();
        let keymap = keymap.inspect_err(|why| log::warn!("Wayland clients get no keyboard: {why}"));
        let shared = Arc::new(Shared {
            compositor: compositor.clone(),
            options,
            clipboard: Clipboard::default(),
            keymap: keymap.ok(),
        });
        let theirs = Arc::clone(&shared);
        let thread = LooperThread::spawn_own("frameloop-wayland", move |local: &Local| {
            Ok(Clients::start(local, theirs, listener)?)
        });
        let thread = thread.map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self { shared, thread })
    }

    /// Adds a client, and returns its end of the socket. A child process takes the number of that
    /// fd in `WAYLAND_SOCKET`.
    ///
    /// # Errors
    /// If there are too many clients, the compositor has ended, or the system refuses a thread.
    pub fn connect(&self) -> io::Result<(ClientId, UnixStream)> {
        let (ours, theirs) = UnixStream::pair()?;
        let admit = move |clients: &mut Rc<RefCell<Clients>>| clients.borrow_mut().admit(ours);
        let admitted = self.thread.call(Duration::MAX, admit);
        Ok((admitted.map_err(io::Error::other)??, theirs))
    }

    /// How many clients are connected.
    pub fn clients(&self) -> usize {
        self.handlers().len()
    }

    /// Puts a window's top left corner at a position on the display, in logical pixels. `surface` is
    /// the id that its `wl_surface` has in the protocol. Returns whether there is such a window.
    pub fn move_window(&self, client: ClientId, surface: u32, position: impl Into<Point>) -> bool {
        let position = position.into();
        let place = move |it: &mut Rc<RefCell<Client>>| {
            (it.borrow_mut()).update(|state| state.move_window(surface, position))
        };
        let handler = self.handlers().remove(&client);
        handler.is_some_and(|it| it.call(Duration::MAX, place).unwrap_or(false))
    }

    /// Waits until all that clients have sent is on screen, and all input so far has been sent to
    /// them. It is for tests. Returns `false` if `timeout` came first.
    pub fn wait_idle(&self, timeout: Duration) -> bool {
        let clock = self.thread.handler().clock();
        let deadline = clock.now() + timeout;
        let is_idle = |handler: &ClientHandler| {
            let ask = |client: &mut Rc<RefCell<Client>>| client.borrow_mut().is_idle();
            handler.call(Duration::MAX, ask).unwrap_or(true)
        };
        // Either of the compositor and a client can give the other more to do, so both are asked twice.
        let mut idle_rounds = 0;
        while idle_rounds < 2 && clock.now() < deadline {
            self.shared.compositor.flush_input();
            if self.handlers().values().all(is_idle) {
                idle_rounds += 1;
            } else {
                idle_rounds = 0;
                clock.sleep(Duration::from_millis(1));
            }
        }
        idle_rounds == 2
    }

    fn handlers(&self) -> BTreeMap<ClientId, ClientHandler> {
        let list = |clients: &mut Rc<RefCell<Clients>>| {
            let threads = &clients.borrow().threads;
            BTreeMap::from_iter(threads.iter().map(|(&id, it)| (id, it.state_handler())))
        };
        self.thread.call(Duration::MAX, list).unwrap_or_default()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.shared.options).finish()
    }
}

fn listen(path: &Path) -> io::Result<ListeningSocket> {
    use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
    let refuse = |kind, why: &dyn fmt::Display| {
        io::Error::new(kind, format!("cannot listen at {path:?}: {why}"))
    };
    // Binding replaces what a dead server left, and must not replace anything else.
    if path
        .symlink_metadata()
        .is_ok_and(|it| !it.file_type().is_socket())
    {
        return Err(refuse(io::ErrorKind::AlreadyExists, &"it is not a socket"));
    }
    if let Some(folder) = std::path::absolute(path)?.parent() {
        let made = std::fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder);
        made.map_err(|it| refuse(it.kind(), &format!("its folder cannot be made: {it}")))?;
    }
    ListeningSocket::bind_absolute(path.into()).map_err(|error| match error {
        BindError::AlreadyInUse => refuse(io::ErrorKind::AddrInUse, &"another server is there"),
        BindError::Io(error) => refuse(error.kind(), &error),
        // The crate hides why it could not open its lock file, so this tries the same.
        error => match std::fs::File::options()
            .append(true)
            .create(true)
            .open(path.with_extension("lock"))
        {
            Err(cause) => refuse(cause.kind(), &cause),
            Ok(_) => refuse(io::ErrorKind::Other, &error),
        },
    })
}

/// The listening thread's state.
struct Clients {
    shared: Arc<Shared>,
    threads: BTreeMap<ClientId, LooperThread<Rc<RefCell<Client>>>>,
    admitted: u64,
    /// Told of each client whose thread is ending.
    ended: Mailbox<ClientId>,
}

impl Clients {
    fn start(
        local: &Local,
        shared: Arc<Shared>,
        listener: Option<ListeningSocket>,
    ) -> io::Result<Rc<RefCell<Self>>> {
        let clients = Rc::new_cyclic(|weak: &std::rc::Weak<RefCell<Self>>| {
            let weak = weak.clone();
            let forget = move |id, _: &_| {
                let _thread = weak.upgrade().map(|it| it.borrow_mut().threads.remove(&id));
            };
            RefCell::new(Self {
                shared,
                threads: BTreeMap::new(),
                admitted: 0,
                ended: local.mailbox(forget),
            })
        });
        let Some(listener) = listener else {
            return Ok(clients);
        };
        let (theirs, clock, mut is_failing) = (Rc::clone(&clients), local.clock().clone(), false);
        let watch = local.watch(listener, Interest::Read, move |listener, _| {
            let admit =
                |socket: Option<_>| socket.map(|it| theirs.borrow_mut().admit(it)).transpose();
            let admitted = listener.accept().and_then(admit);
            if let (false, Err(error)) = (
                std::mem::replace(&mut is_failing, admitted.is_err()),
                admitted,
            ) {
                log::warn!("a Wayland client is refused: {error}");
            }
            clock.sleep(if is_failing { PAUSE_WHEN_FULL } else { PAUSE });
            Repeat::Again
        });
        watch?.detach();
        Ok(clients)
    }

    fn admit(&mut self, socket: UnixStream) -> io::Result<ClientId> {
        let (peer, limit) = (socket_peercred(&socket)?, self.shared.options.clients);
        if peer.uid != rustix::process::geteuid() {
            let why = format!("the compositor is not user {}'s", peer.uid.as_raw());
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, why));
        } else if self.threads.len() >= limit {
            return Err(io::Error::other(format!(
                "the server takes at most {limit} clients"
            )));
        }
        self.admitted += 1;
        let (id, pid) = (ClientId(self.admitted), peer.pid.as_raw_nonzero().get());
        let (shared, ended) = (Arc::clone(&self.shared), self.ended.clone());
        let thread = LooperThread::spawn_own("frameloop-client", move |local: &Local| {
            Ok(Client::start(local, shared, (id, pid), socket, ended)?)
        });
        let thread = thread.map_err(|error| io::Error::other(error.to_string()))?;
        self.threads.insert(id, thread);
        Ok(id)
    }
}
