//! One client's thread: it joins the socket, the compositor's events and the vsync to the
//! protocol's state.

use std::cell::RefCell;
use std::io;
use std::os::unix::net::UnixStream;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use parking_lot::Mutex;
use wayland_server::Display;
use wayland_server::backend::{self, ClientData, DisconnectReason};

use super::ClientId;
use super::activity::{Activity, Pinger};
use super::relay::Relay;
use super::server::Shared;
use super::state::{Message, State};
use crate::compositor::{Event, Limits, RateLimit, Request, Sink};
use crate::looper::{Interest, Local, Mailbox, Ready, Repeat, Watch};
use crate::time::Timestamp;
use crate::vsync::AppEnd;

/// A client may have this many objects, which are counted after each so many requests.
const MAX_OBJECTS: usize = 16_384;
const COUNT_INTERVAL: usize = 4096;
/// An fd may come ahead of its request, but not this many.
const MAX_UNCLAIMED_FDS: usize = 128;

pub(super) struct Client {
    local: Local,
    this: Weak<RefCell<Self>>,
    display: Display<State>,
    state: State,
    relay: Relay,
    ending: Arc<Ending>,
    requests: Arc<dyn Sink<Request>>,
    socket: Option<(Watch, Interest)>,
    rate_limit: RateLimit,
    is_resting: bool,
    uncounted: usize,
    ended: Mailbox<ClientId>,
}

/// Whether the connection is over, and the client's fault if it had one.
#[derive(Default)]
struct Ending(Mutex<Option<Option<String>>>);

impl Ending {
    fn set(&self, fault: Option<String>) {
        self.0.lock().get_or_insert(fault);
    }

    fn is_set(&self) -> bool {
        self.0.lock().is_some()
    }
}

impl ClientData for Ending {
    fn disconnected(&self, _: backend::ClientId, reason: DisconnectReason) {
        // The library's own socket never closes, so it gives up only on what it cannot read or send.
        self.set(Some(match reason {
            DisconnectReason::ProtocolError(it) => {
                format!("{}: {}", it.object_interface, it.message)
            }
            DisconnectReason::ConnectionClosed => {
                "it sent a malformed request, or left too many events unread".into()
            }
        }));
    }
}

struct Events(Mailbox<Message>);

impl Sink<Event> for Events {
    fn send(&self, event: Event) {
        // A buffer is known to be free by its count of handles, so a release need not wake the thread.
        if !matches!(event, Event::Released(_)) {
            let _ = self.0.send(Message::Compositor(event));
        }
    }
}

impl Client {
    pub(super) fn start(
        local: &Local,
        shared: Arc<Shared>,
        (id, pid): (ClientId, i32),
        socket: UnixStream,
        ended: Mailbox<ClientId>,
    ) -> io::Result<Rc<RefCell<Self>>> {
        let socket = Rc::new(socket);
        let (relay, library_end) = Relay::new(Rc::clone(&socket))?;
        let (display, ending) = (
            Display::new().map_err(io::Error::other)?,
            Arc::<Ending>::default(),
        );
        display
            .handle()
            .set_default_max_buffer_size(Limits::QUEUED_BYTES);
        let peer = display
            .handle()
            .insert_client(library_end, ending.clone())?;

        let slot = Rc::<RefCell<Weak<RefCell<Self>>>>::default();
        let theirs = Rc::clone(&slot);
        let mailbox = local.mailbox(move |message, _| {
            Self::with(&theirs.borrow(), |it| {
                it.update(|state| state.handle(message))
            });
        });
        let name = match std::fs::read_to_string(format!("/proc/{pid}/comm")) {
            Ok(command) => command.trim_end().to_owned(),
            Err(_) => format!("Wayland client {pid}"),
        };
        let events = Arc::new(Events(mailbox.clone()));
        let connection = (shared.compositor).connect(
            &name,
            pid.cast_unsigned(),
            shared.options.limits(),
            events,
        )?;
        let vsync = Rc::new(AppEnd(connection.vsync));
        shared.clipboard.join(id, mailbox.clone());
        let state = State::new(
            shared,
            id,
            (display.handle(), peer),
            connection.display,
            &vsync,
        );
        let pinger = Pinger(mailbox);
        state.report(Activity::Connected { pid, pinger });
        let client = Rc::new_cyclic(|this| {
            RefCell::new(Self {
                local: local.clone(),
                this: this.clone(),
                display,
                state,
                relay,
                ending,
                requests: connection.requests,
                socket: None,
                rate_limit: RateLimit::default(),
                is_resting: false,
                uncounted: 0,
                ended,
            })
        });
        slot.replace(Rc::downgrade(&client));

        let this = Rc::downgrade(&client);
        let on_vsync = local.watch(vsync, Interest::Read, move |_, _| {
            Self::with(&this, |it| it.update(State::read_vsync)).unwrap_or(Repeat::Stop)
        });
        on_vsync?.detach();
        let this = Rc::downgrade(&client);
        let on_socket = local.watch(socket, Interest::Read, move |_, ready| {
            Self::with(&this, |it| it.on_socket(ready));
            Repeat::Again
        });
        client.borrow_mut().socket = Some((on_socket?, Interest::Read));
        Ok(client)
    }

    fn with<T>(this: &Weak<RefCell<Self>>, act: impl FnOnce(&mut Self) -> T) -> Option<T> {
        this.upgrade().map(|it| act(&mut it.borrow_mut()))
    }

    /// Changes the state, and then tells the compositor and the client what follows from that.
    pub(super) fn update<T>(&mut self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state);
        if !self.ending.is_set() {
            self.state.reconcile(|request| self.requests.send(request));
        }
        if let Err(error) = self.flush() {
            self.fail(&error);
        }
        if self.ending.is_set() {
            self.socket = None;
            self.local.handler().quit();
        }
        result
    }

    pub(super) fn is_idle(&mut self) -> bool {
        let has_read = self.is_resting || self.read();
        self.update(|state| !has_read && !state.presentation.is_awaiting())
    }

    fn on_socket(&mut self, ready: Ready) {
        if ready.is_readable() || ready.is_hung_up() || ready.is_error() {
            self.read();
        }
        self.update(|_| {});
    }

    /// Returns whether the client had sent anything.
    fn read(&mut self) -> bool {
        let (bytes, fds) = match self.relay.pass_requests() {
            Ok((0, _)) => return false,
            Ok(counts) => counts,
            Err(error) => {
                self.fail(&error);
                return false;
            }
        };
        self.state.unclaimed_fds += fds;
        self.state.read_at = self.state.now();
        let peer = self.state.peer.id();
        let dispatched = (self.display.backend()).dispatch_single_client(&mut self.state, peer);
        let requests = dispatched.unwrap_or(0);
        self.check_limits(requests);

        let points = RateLimit::packet_points(bytes) + requests as u32 + 32 * fds as u32;
        let points = points.saturating_add(std::mem::take(&mut self.state.points));
        if let Some(until) = self.rate_limit.spend(points, self.local.clock().now()) {
            self.rest_until(until);
        }
        true
    }

    fn check_limits(&mut self, requests: usize) {
        if self.state.unclaimed_fds > MAX_UNCLAIMED_FDS {
            self.state.refuse("it sent fds that no request takes");
        }
        self.uncounted += requests;
        if self.uncounted >= COUNT_INTERVAL {
            self.uncounted = 0;
            let (handle, mut objects) = (self.state.display.backend_handle(), 0);
            let _ = handle.with_all_objects_for(self.state.peer.id(), |_| objects += 1);
            if objects > MAX_OBJECTS {
                self.state.refuse_past(MAX_OBJECTS, "objects");
            }
        }
    }

    fn rest_until(&mut self, until: Timestamp) {
        let this = self.this.clone();
        let resume = |it: &mut Self| {
            it.is_resting = false;
            if it.relay.must_retry() {
                it.read();
            }
            it.update(|_| {});
        };
        self.is_resting = (self
            .local
            .post_at(until, move || _ = Self::with(&this, resume)))
        .is_ok();
    }

    fn flush(&mut self) -> io::Result<()> {
        let too_many_fds = |error: &io::Error| error.raw_os_error() == Some(libc::ETOOMANYREFS);
        let mut must_retry;
        let is_backed_up = loop {
            let written = self.display.backend().flush(Some(self.state.peer.id()));
            let is_written = written.is_ok();
            must_retry = written.is_err_and(|error| too_many_fds(&error));
            if !self.relay.pass_events()? || must_retry {
                break true;
            } else if self.ending.is_set() || is_written && !self.state.catch_up() {
                break false;
            }
        };
        self.state.is_backed_up = is_backed_up;
        must_retry |= self.relay.must_retry();
        if must_retry && !self.is_resting {
            self.rest_until(self.local.clock().now() + crate::sys::FD_RETRY);
        }
        let interest = match (self.is_resting, is_backed_up && !must_retry) {
            (false, false) => Interest::Read,
            (false, true) => Interest::Both,
            (true, false) => Interest::None,
            (true, true) => Interest::Write,
        };
        match &mut self.socket {
            Some((watch, old)) if *old != interest => {
                *old = interest;
                watch.set_interest(interest)
            }
            _ => Ok(()),
        }
    }

    fn fail(&self, error: &io::Error) {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let has_left = matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof);
        self.ending.set((!has_left).then(|| error.to_string()));
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let fault = self.ending.0.lock().take().flatten();
        if let Some(fault) = &fault {
            log::warn!("a Wayland client is disconnected: {}", fault.escape_debug());
        }
        self.state.end(fault);
        self.requests.send(Request::Disconnect);
        let _ = self.ended.send(self.state.id);
    }
}
