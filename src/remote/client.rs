//! Hosts an app whose compositor is in another process.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use super::channel::Channel;
use super::requests::{RequestSender, send_records};
use super::wire::{self, FIRST_VERSION, MAX_NAME, Parcel, Reader, VERSION, Welcome, Wire};
use super::{ClientOptions, RemoteError};
use crate::binder::link::Death;
use crate::binder::node::{Driver, Peer};
use crate::binder::raw::{Arrival, Served};
use crate::compositor::{Connection, Event, Sink};
use crate::looper::{Looper, LooperThread};
use crate::view::{App, Session, Setup};

/// How long a compositor that has been found gets to answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// How much may wait for a compositor that is not reading.
const MAX_QUEUED_BYTES: usize = 16 << 20;

/// Joins a compositor in another process, and runs `setup` and then the app's looper on this
/// thread. It returns when the app or the compositor quits.
///
/// While the app is busy a second thread reads the link, so that buffers come back, and the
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
        _driver,
        session,
        channel,
        wants_records,
    } = joined?;
    let setup = |app: &App| {
        if wants_records {
            send_records(app, channel.clone());
        }
        setup(app)
    };
    let outcome = session.run(&looper, setup, &|| {});
    match channel.link().death() {
        None | Some(Death::Closed(None) | Death::Farewell(None)) => {
            outcome.map_err(RemoteError::App)
        }
        Some(death) => Err(failure(death.clone())),
    }
}

/// An app that a compositor has taken.
struct Joined {
    session: Session,
    channel: Channel,
    wants_records: bool,
    _driver: LooperThread<Driver>,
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
        let (driver, peer) = reach(options, version, wait).map_err(|error| (error, None))?;
        let (channel, mut refusal, mut wants_records) =
            (Channel::new(Arc::clone(&peer)), None, false);
        let session = Session::connect(local, &options.name, |events| {
            let events = EventReceiver(events);
            peer.serve_on_reader(local, move |arrival| events.receive(arrival));
            let joined = join(&peer, channel.clone(), &options.name, &mut wants_records);
            joined.map_err(|error| io::Error::other(refusal.insert(error).to_string()))
        });
        let failure = |error| {
            (
                refusal.unwrap_or(RemoteError::System(error)),
                peer.link.their_version(),
            )
        };
        Ok(Self {
            session: session.map_err(failure)?,
            channel,
            wants_records,
            _driver: driver,
            looper,
        })
    }
}

fn reach(
    options: &ClientOptions,
    version: u32,
    wait: Duration,
) -> Result<(LooperThread<Driver>, Arc<Peer>), RemoteError> {
    let (address, name) = (&options.address, options.name.clone());
    address.check()?;
    let socket = address
        .0
        .connect(wait)
        .map_err(|error| address.error(error))?;
    let terms = wire::terms(version, MAX_QUEUED_BYTES);
    let driver = LooperThread::spawn_own("frameloop-link", move |local| {
        Ok(Driver::start(local, &name, terms))
    });
    let driver = driver.map_err(RemoteError::system)?;
    match driver
        .call(Duration::MAX, |driver| driver.node().connect(socket))
        .map_err(RemoteError::system)?
    {
        Ok(peer) => Ok((driver, peer)),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(RemoteError::Path(address.path(), error))
        }
        Err(error) => Err(RemoteError::System(error)),
    }
}

fn join(
    peer: &Arc<Peer>,
    channel: Channel,
    name: &str,
    wants_records: &mut bool,
) -> Result<Connection, RemoteError> {
    let mut hello = Parcel::default();
    hello.write(&name[..name.floor_char_boundary(MAX_NAME)]);
    let reply = peer.root().with_timeout(ANSWER_TIMEOUT).call_raw(hello.raw);
    let reply = reply.map_err(|error| match (error, peer.link.death()) {
        (_, Some(death)) => failure(death.clone()),
        (crate::binder::Error::TimedOut, _) => RemoteError::TimedOut,
        (error, _) => RemoteError::Refused(error.to_string()),
    })?;
    let read = reply.and_then(|mut raw| {
        let reply = &mut Reader::new(&mut raw);
        Ok((Welcome::take(reply)?, reply.read_fd()?))
    });
    let (welcome, vsync) = read.map_err(|fault| failure(fault.into()))?;
    *wants_records = welcome.wants_records;
    Ok(Connection {
        requests: Arc::new(RequestSender::new(channel)),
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

/// Hands the compositor's events to the app, on the thread that reads them.
struct EventReceiver(Arc<dyn Sink<Event>>);

impl EventReceiver {
    fn receive(
        &self,
        Arrival {
            mut raw,
            expects_reply,
        }: Arrival,
    ) -> Served {
        if expects_reply {
            return Err("an app takes no calls".into());
        }
        let parcel = &mut Reader::new(&mut raw);
        while !parcel.is_empty() {
            self.0.send(Event::take(parcel)?);
        }
        parcel.finish().map(|()| None)
    }
}

/// The link has ended. The app only has to quit: `run` says why.
impl Drop for EventReceiver {
    fn drop(&mut self) {
        self.0.send(Event::Closed(None));
    }
}
