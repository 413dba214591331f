//! One app, as the server sees it. Each has a thread, so that whatever it makes slow, such as
//! mapping, unmapping or closing what it has sent, is slow for it alone.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use super::buffers::Buffers;
use super::courier::Courier;
use super::wire::{Welcome, Wire};
use super::{ServerOptions, intake};
use crate::binder::{Death, Endpoint, Fault, Parcel, Peer, Reader, Service};
use crate::compositor::RateLimit;
use crate::compositor::{CompositorHandle, Request, Sink};
use crate::looper::{Local, Looper, MessageId};
use crate::time::Timestamp;

/// How long a connection may hold a place without joining.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);
/// After each so many points, an app waits while more messages than this wait in the compositor.
const BACKLOG: u32 = 2048;
/// How often to look again at a compositor that is behind.
const RECHECK: Duration = Duration::from_millis(4);
/// How long to wait for the compositor to let go of a dead app's buffers.
const LINGER: Duration = Duration::from_millis(200);

/// Serves an app on this thread, until its link ends.
pub(super) fn serve(
    peer: Peer,
    compositor: CompositorHandle,
    options: ServerOptions,
) -> Result<(), Box<dyn Error>> {
    let looper = Looper::new()?;
    let (local, silent) = (looper.local(), peer.clone());
    let expel = move || silent.close(Some(format!("it did not join within {JOIN_TIMEOUT:?}")));
    let guest = Guest {
        peer: peer.clone(),
        courier: Arc::new(Courier::new(peer.clone())),
        name: String::new(),
        requests: None,
        timeout: local.post_delayed(JOIN_TIMEOUT, expel)?,
        buffers: Buffers::new(options.limits().buffer_bytes),
        records: intake::Records::default(),
        rate_limit: RateLimit::default(),
        unpaid: 0,
        unchecked: 0,
        local: local.clone(),
        compositor,
        options,
    };
    let _endpoint = Endpoint::serve(&local, peer, guest)?;
    Ok(looper.run()?)
}

struct Guest {
    peer: Peer,
    courier: Arc<Courier>,
    local: Local,
    compositor: CompositorHandle,
    options: ServerOptions,
    name: String,
    /// `None` until it has joined.
    requests: Option<Arc<dyn Sink<Request>>>,
    timeout: MessageId,
    buffers: Buffers,
    records: intake::Records,
    rate_limit: RateLimit,
    /// The points of the last packet's items, and those since the last look at the backlog.
    unpaid: u32,
    unchecked: u32,
}

impl Service for Guest {
    fn call(&mut self, parcel: &mut Reader<'_>) -> Result<Parcel, Fault> {
        if self.requests.is_some() {
            return Err("an app joined twice".into());
        }
        self.name = intake::name(parcel)?.into();
        self.local.cancel(self.timeout);
        let events = self.courier.clone();
        let connection = (self.compositor).connect(&self.name, self.options.limits(), events);
        let connection = connection.map_err(|error| {
            if self.compositor.has_quit() {
                self.peer.close(None);
            }
            error.to_string()
        })?;
        self.requests = Some(connection.requests);
        let welcome = Welcome {
            display: connection.display,
            wants_records: self.options.on_record.is_some(),
        };
        let mut reply = Parcel::default();
        welcome.put(&mut reply);
        reply.write_fd(connection.vsync);
        Ok(reply)
    }

    fn message(&mut self, parcel: &mut Reader<'_>) -> Result<(), Fault> {
        let requests = self.requests.as_deref();
        let requests = requests.ok_or("an app sent a message before it had joined")?;
        let forward = |request| {
            self.courier.note(&request);
            requests.send(request);
        };
        let version = self.peer.their_version().unwrap_or_default();
        let (buffers, records) = (&mut self.buffers, &mut self.records);
        self.unpaid = intake::message(parcel, version, buffers, records, forward, |record| {
            if let Some(listener) = &self.options.on_record {
                listener(self.peer.pid(), record);
            }
        })?;
        Ok(())
    }

    fn rest(&mut self, len: usize) -> Option<Timestamp> {
        let now = self.local.clock().now();
        let points = std::mem::take(&mut self.unpaid)
            + if len > 0 {
                RateLimit::packet_points(len)
            } else {
                0
            };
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

    fn died(&mut self, death: &Death) {
        if let Some(requests) = self.requests.take() {
            requests.send(Request::Disconnect);
        }
        let level = match death {
            Death::Closed(Some(_)) | Death::Version { .. } => log::Level::Warn,
            _ => log::Level::Debug,
        };
        let (name, pid) = (&self.name, self.peer.pid());
        log::log!(level, "app {name:?} (pid {pid}) is disconnected: {death}");

        let clock = self.local.clock();
        let deadline = clock.now() + LINGER;
        while !self.buffers.clear() && !self.compositor.has_quit() && clock.now() < deadline {
            clock.sleep(RECHECK);
        }
        self.local.handler().quit();
    }
}
