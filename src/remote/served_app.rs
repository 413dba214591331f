//! One app, as the server sees it. Each has a thread, so that whatever it makes slow, such as
//! mapping, unmapping or closing what it has sent, is slow for it alone.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use super::buffers::Buffers;
use super::channel::Channel;
use super::events::EventSender;
use super::wire::{self, FIRST_VERSION, Parcel, Reader, Welcome, Wire};
use super::{ServerOptions, intake};
use crate::binder::link::{Death, Fault};
use crate::binder::node::Driver;
use crate::binder::raw::{Arrival, Raw, Served};
use crate::compositor::RateLimit;
use crate::compositor::{CompositorHandle, Request, Sink};
use crate::looper::{Local, MessageId};
use crate::sys::poll;
use crate::time::Timestamp;

/// How long a connection may hold a place without joining.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);
/// After each so many points, an app waits while more messages than this wait in the compositor.
const BACKLOG: u32 = 2048;
/// How often to look again at a compositor that is behind, or at an app that is being slowed.
const RECHECK: Duration = Duration::from_millis(4);
/// How long to wait for the compositor to let go of a dead app's buffers.
const LINGER: Duration = Duration::from_millis(200);

/// Serves an app on this looper. `on_end` is dropped when the app has gone.
pub(super) fn serve(
    local: &Local,
    socket: OwnedFd,
    compositor: CompositorHandle,
    options: ServerOptions,
    on_end: impl Send + 'static,
) -> io::Result<Driver> {
    let driver = Driver::start(
        local,
        "compositor",
        wire::terms(FIRST_VERSION, options.queued_bytes),
    );
    let peer = driver.accept(socket)?;
    let channel = Channel::new(Arc::clone(&peer));
    let silent = channel.clone();
    let expel = move || silent.close(Some(format!("it did not join within {JOIN_TIMEOUT:?}")));
    let mut app = ServedApp {
        events: Arc::new(EventSender::new(channel.clone())),
        channel,
        requests: None,
        timeout: local
            .post_delayed(JOIN_TIMEOUT, expel)
            .map_err(io::Error::other)?,
        buffers: Buffers::new(options.limits().buffer_bytes),
        records: intake::Records::default(),
        rate_limit: RateLimit::default(),
        unchecked: 0,
        local: local.clone(),
        compositor,
        options,
        _on_end: Box::new(on_end),
    };
    peer.serve_on_driver(local, move |arrival| app.receive(arrival));
    Ok(driver)
}

struct ServedApp {
    channel: Channel,
    events: Arc<EventSender>,
    local: Local,
    compositor: CompositorHandle,
    options: ServerOptions,
    /// `None` until it has joined.
    requests: Option<Arc<dyn Sink<Request>>>,
    timeout: MessageId,
    buffers: Buffers,
    records: intake::Records,
    rate_limit: RateLimit,
    /// The points since the last look at the backlog.
    unchecked: u32,
    _on_end: Box<dyn Send>,
}

impl ServedApp {
    fn receive(
        &mut self,
        Arrival {
            mut raw,
            expects_reply,
        }: Arrival,
    ) -> Served {
        let points = RateLimit::packet_points(raw.bytes.len());
        let parcel = &mut Reader::new(&mut raw);
        if expects_reply {
            return self.join(parcel).map(Some);
        }
        let points = points + self.message(parcel)?;
        parcel.finish()?;
        self.slow_down(points);
        Ok(None)
    }

    fn join(&mut self, parcel: &mut Reader<'_>) -> Result<Raw, Fault> {
        if self.requests.is_some() {
            return Err("an app joined twice".into());
        }
        let name = intake::name(parcel)?;
        self.local.cancel(self.timeout);
        let events = self.events.clone();
        let connection = (self.compositor).connect(
            name,
            self.channel.link().credentials.pid,
            self.options.limits(),
            events,
        );
        let connection = connection.map_err(|error| {
            if self.compositor.has_quit() {
                self.channel.close(None);
            }
            error.to_string()
        })?;
        self.requests = Some(connection.requests);
        self.events.first_version.lock().display = Some(connection.display);
        let welcome = Welcome {
            display: connection.display,
            wants_records: self.options.on_record.is_some(),
        };
        let mut reply = Parcel::default();
        welcome.put(&mut reply);
        reply.write_fd(connection.vsync);
        Ok(reply.raw)
    }

    /// Returns the points that its items cost.
    fn message(&mut self, parcel: &mut Reader<'_>) -> Result<u32, Fault> {
        let requests = self.requests.as_deref();
        let requests = requests.ok_or("an app sent a message before it had joined")?;
        let forward = |request| {
            if self.channel.link().version() == FIRST_VERSION {
                self.events
                    .first_version
                    .lock()
                    .answer(&request, |it| requests.send(it));
            }
            self.events.note(&request);
            requests.send(request);
        };
        let link = self.channel.link();
        let (buffers, records) = (&mut self.buffers, &mut self.records);
        intake::message(
            parcel,
            link.version(),
            buffers,
            records,
            forward,
            |record| {
                if let Some(listener) = &self.options.on_record {
                    listener(link.credentials.pid, record);
                }
            },
        )
    }

    /// Leaves the app's further messages unread for as long as it has spent too much. What an app
    /// that goes meanwhile has sent is lost.
    fn slow_down(&mut self, mut points: u32) {
        while let Some(until) = self.rest(std::mem::take(&mut points)) {
            let (clock, link) = (self.local.clock(), self.channel.link());
            while clock.now() < until {
                if link
                    .socket()
                    .is_none_or(|socket| poll::is_hung_up(socket.as_fd()))
                {
                    return link.end(Death::Vanished);
                } else if self.local.handler().has_quit() || clock.failure().is_some() {
                    return self.channel.close(None);
                }
                link.flush();
                clock.sleep_until(until.min(clock.now() + RECHECK));
            }
        }
    }

    fn rest(&mut self, points: u32) -> Option<Timestamp> {
        let now = self.local.clock().now();
        let rest = self.rate_limit.spend(points, now);
        self.unchecked += points;
        if rest.is_none() && self.unchecked >= BACKLOG {
            if self.compositor.backlog() > BACKLOG as usize {
                return Some(now + RECHECK);
            }
            self.unchecked = 0;
        }
        rest
    }
}

impl Drop for ServedApp {
    fn drop(&mut self) {
        if let Some(requests) = self.requests.take() {
            requests.send(Request::Disconnect);
        }
        self.channel.close(None);
        let clock = self.local.clock();
        let deadline = clock.now() + LINGER;
        while !self.buffers.clear() && !self.compositor.has_quit() && clock.now() < deadline {
            clock.sleep(RECHECK);
        }
    }
}
