//! Hosts an app whose compositor is in another process.

use std::cell::Cell;
use std::collections::HashMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::wire::{self, Details, FIRST_VERSION, Item, MAX_NAME, VERSION, Welcome, Wire};
use super::{ClientOptions, RemoteError};
use crate::binder::{CallError, Death, Endpoint, Fault, Parcel, Peer, Reader, Service};
use crate::bufferqueue::Pixels;
use crate::compositor::{Change, Connection, Control, Event, LayerKey, Request, Sink};
use crate::looper::{Local, Looper, LooperThread};
use crate::record::StackNumbers;
use crate::render::Property;
use crate::view::{App, Session, Setup};

/// How long a compositor that has been found gets to answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// How much may wait for a compositor that is not reading.
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// How long a frame record waits for a transaction to travel with.
const RECORD_DELAY: Duration = Duration::from_millis(250);

/// Joins a compositor in another process, and runs `setup` and then the app's looper on this
/// thread. It returns when the app or the compositor quits.
///
/// While the app is busy a second thread reads the socket, so that buffers come back, and the
/// compositor can learn what the app is running, even while it is stuck.
///
/// # Errors
/// If no compositor is found, if it refuses the app, disconnects it or dies, or if the app fails.
///
/// # Panics
/// The app's panic unwinds out of here, once its layers have been removed.
pub fn run<R: Setup>(
    options: ClientOptions,
    setup: impl FnOnce(&App) -> R,
) -> Result<(), RemoteError> {
    let connect = |version, wait| Joined::connect(&options, version, wait);
    let joined = match connect(VERSION, options.wait) {
        // A server that knows only the first version greets, and then hangs up on a later one.
        Err((RemoteError::Lost, Some(FIRST_VERSION))) => connect(FIRST_VERSION, Duration::ZERO)
            .map_err(|(error, greeted)| greeted.map_or(RemoteError::Lost, |_| error)),
        joined => joined.map_err(|(error, _)| error),
    };
    let Joined {
        looper,
        _readers,
        session,
        peer,
        wants_records,
    } = joined?;
    let setup = |app: &App| {
        if wants_records {
            send_records(app, peer.clone());
        }
        setup(app)
    };
    let outcome = session.run(&looper, setup, &|| {});
    match peer.death() {
        None | Some(Death::Closed(None) | Death::Farewell(None)) => {
            outcome.map_err(RemoteError::App)
        }
        Some(death) => Err(failure(death)),
    }
}

/// An app that a compositor has taken.
struct Joined {
    session: Session,
    peer: Peer,
    wants_records: bool,
    _readers: Option<(Endpoint, LooperThread<Endpoint>)>,
    /// Each attempt has its own, since a failed one leaves the news of its end in the queue.
    looper: Looper,
}

impl Joined {
    /// The error comes with the version that the server greeted with, if it did.
    fn connect(
        options: &ClientOptions,
        version: u32,
        wait: Duration,
    ) -> Result<Self, (RemoteError, Option<u32>)> {
        let looper = Looper::new().map_err(|error| (RemoteError::system(error), None))?;
        let local = &looper.local();
        let peer = reach(options, version, wait).map_err(|error| (error, None))?;
        let (mut readers, mut refusal, mut wants_records) = (None, None, false);
        let session = Session::connect(local, &options.name, |events| {
            let ours = Events(Arc::clone(&events));
            let (endpoint, deputy) = Endpoint::serve_with_deputy(local, peer.clone(), ours)?;
            let serve = |local: &Local| Ok(deputy.serve(local, Events(events))?);
            let thread = LooperThread::spawn_own("frameloop-link", serve);
            let thread = thread.map_err(|error| io::Error::other(error.to_string()))?;
            readers = Some((endpoint, thread));
            let joined = join(&peer, &options.name, &mut wants_records);
            joined.map_err(|error| io::Error::other(refusal.insert(error).to_string()))
        });
        let failure = |error| {
            (
                refusal.unwrap_or(RemoteError::System(error)),
                peer.their_version(),
            )
        };
        Ok(Self {
            session: session.map_err(failure)?,
            peer,
            wants_records,
            _readers: readers,
            looper,
        })
    }
}

fn reach(options: &ClientOptions, version: u32, wait: Duration) -> Result<Peer, RemoteError> {
    let address = &options.address;
    let socket = address
        .0
        .connect(wait)
        .map_err(|error| address.error(error))?;
    let terms = wire::terms(version, MAX_QUEUED_BYTES);
    let peer = Peer::new(socket, terms).map_err(RemoteError::System)?;
    if let Some(uid) = peer.other_user() {
        let error = io::Error::other(format!("user {uid} is listening there"));
        return Err(RemoteError::Path(address.path(), error));
    }
    Ok(peer)
}

fn join(peer: &Peer, name: &str, wants_records: &mut bool) -> Result<Connection, RemoteError> {
    let mut hello = Parcel::default();
    hello.write(&name[..name.floor_char_boundary(MAX_NAME)]);
    let mut reply = peer
        .call(hello, ANSWER_TIMEOUT)
        .map_err(|error| match error {
            CallError::Dead(death) => failure(death),
            CallError::TimedOut | CallError::OwnThread => RemoteError::TimedOut,
        })?;
    let mut reply = reply.reader();
    let read = Welcome::take(&mut reply).and_then(|welcome| Ok((welcome, reply.read_fd()?)));
    let (welcome, vsync) = read.map_err(|fault| failure(fault.into()))?;
    *wants_records = welcome.wants_records;
    Ok(Connection {
        requests: Arc::new(Requests(peer.clone(), Mutex::default())),
        vsync,
        display: welcome.display,
        shares_buffers: true,
    })
}

fn failure(death: Death) -> RemoteError {
    match death {
        Death::Closed(None) | Death::Farewell(None) => RemoteError::Ended,
        Death::Closed(Some(_)) | Death::Farewell(Some(_)) => {
            RemoteError::Refused(death.to_string())
        }
        Death::Vanished => RemoteError::Lost,
        Death::Version { ours, theirs } => RemoteError::Version { ours, theirs },
    }
}

/// Records ride with the next transaction, so that they wake nobody in a running animation.
fn send_records(app: &App, peer: Peer) {
    let local = app.local().unbounded().asynchronous().labelled("records");
    let is_due = Rc::new(Cell::new(false));
    let (theirs, was_due) = (peer.clone(), Rc::clone(&is_due));
    let flush = local.mailbox(move |(), _| {
        was_due.set(false);
        theirs.send(|_| {});
    });
    let mut numbers = (peer.terms().version > FIRST_VERSION).then(StackNumbers::default);
    app.keep(app.choreographer().on_record(move |record| {
        if let Some(details) = numbers.as_mut().and_then(|it| Details::of(record, it)) {
            peer.append(|parcel| Item::Details(details).put(parcel));
        }
        peer.append(|parcel| wire::put_record(record, parcel));
        if !is_due.replace(true) {
            let _ = flush.send_delayed(RECORD_DELAY, ());
        }
    }));
}

/// Puts the app's requests on the socket: a transaction to a packet, unless it is a large one.
/// For a server of the first version, it keeps each layer's alpha and group alpha.
struct Requests(Peer, Mutex<HashMap<LayerKey, [f32; 2]>>);

impl Requests {
    /// The first version has square corners, and one alpha, which fades each layer of a group.
    fn downgrade(&self, layer: LayerKey, change: Change) -> Option<Change> {
        let mut layers = self.1.lock();
        let (index, alpha) = match change {
            Change::Set(Property::Alpha(alpha)) => (0, alpha),
            Change::Set(Property::GroupAlpha(alpha)) => (1, alpha),
            Change::Set(Property::CornerRadius(_)) => return None,
            Change::Remove => {
                layers.remove(&layer);
                return Some(change);
            }
            _ => return Some(change),
        };
        let alphas = layers.entry(layer).or_insert([1.0; 2]);
        alphas[index] = alpha.clamp(0.0, 1.0);
        Some(Change::Set(Property::Alpha(alphas[0] * alphas[1])))
    }

    /// Sends a buffer the first time that it is shown, and word of its end when that comes.
    fn share(&self, id: u64, pixels: &Pixels) {
        let forget = || {
            let peer = self.0.clone();
            move || peer.send(|parcel| Item::Forget(id).put(parcel))
        };
        if !pixels.set_on_free(forget) {
            return;
        }
        self.0.append(|parcel| {
            Item::Share(id, pixels.size()).put(parcel);
            match pixels.fd().map(|fd| fd.try_clone_to_owned()) {
                Some(Ok(fd)) => parcel.write_fd(fd),
                Some(Err(error)) => parcel.spoil(format!("a buffer cannot be shared: {error}")),
                None => parcel.spoil("a buffer was not made for sharing"),
            }
        });
    }
}

impl Sink<Request> for Requests {
    fn send(&self, request: Request) {
        let item = match request {
            Request::Change {
                stream,
                layer,
                change: Change::Buffer { id, pixels },
            } => {
                self.share(id, &pixels);
                Item::Show(stream, layer, id)
            }
            Request::Change {
                stream,
                layer,
                change,
            } if self.0.terms().version == FIRST_VERSION => match self.downgrade(layer, change) {
                Some(change) => Item::Change(stream, layer, change),
                None => return,
            },
            Request::Change {
                stream,
                layer,
                change,
            } => Item::Change(stream, layer, change),
            Request::Commit {
                stream,
                timing,
                frame,
            } => Item::Commit(stream, timing, frame),
            Request::Control(Control::RunningAt(callback, _))
                if self.0.terms().version == FIRST_VERSION =>
            {
                Item::Control(Control::Running(Some(callback)))
            }
            Request::Control(control) => Item::Control(control),
            Request::Disconnect => return self.0.close(None),
        };
        match item {
            Item::Commit(..) | Item::Control(_) => self.0.send(|parcel| item.put(parcel)),
            _ => self.0.append(|parcel| item.put(parcel)),
        }
    }
}

/// Hands the compositor's events to the app, on the thread that reads them.
struct Events(Arc<dyn Sink<Event>>);

impl Service for Events {
    fn message(&mut self, parcel: &mut Reader<'_>) -> Result<(), Fault> {
        while !parcel.is_empty() {
            self.0.send(Event::take(parcel)?);
        }
        Ok(())
    }

    /// The app only has to quit: `run` says why.
    fn died(&mut self, _: &Death) {
        self.0.send(Event::Closed(None));
    }
}
