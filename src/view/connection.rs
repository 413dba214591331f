//! The part of an app that any thread may use, so that buffers come back and a probe is answered
//! even while the app's own thread is stuck.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use super::surface_adapter::SurfaceAdapter;
use crate::bufferqueue::AcquiredBuffer;
use crate::compositor::{Change, Control, Event, LayerKey, Request, Sink, Stream};
use crate::looper::{Handler, Mailbox};

/// A compositor in another process limits the changes that may wait, and each rectangle is one.
const MAX_SHARED_RECTS: usize = 64;

pub(super) struct AppConnection {
    handler: Handler,
    mailbox: Mailbox<Event>,
    /// `None` before the connection is made, and after it has ended.
    requests: Mutex<Option<Arc<dyn Sink<Request>>>>,
    /// The buffers that the compositor has.
    lent: Mutex<Vec<AcquiredBuffer>>,
    surfaces: Mutex<BTreeMap<LayerKey, Arc<SurfaceAdapter>>>,
    /// The key of the last layer that the app made.
    pub(super) newest_layer: AtomicU64,
}

impl AppConnection {
    pub(super) fn new(handler: Handler, mailbox: Mailbox<Event>) -> Self {
        Self {
            handler,
            mailbox,
            requests: Mutex::default(),
            lent: Mutex::default(),
            surfaces: Mutex::default(),
            newest_layer: AtomicU64::new(0),
        }
    }

    pub(super) fn open(&self, requests: Arc<dyn Sink<Request>>) {
        *self.requests.lock() = Some(requests);
    }

    pub(super) fn request(&self, requests: impl IntoIterator<Item = Request>) {
        let sink = self.requests.lock().clone();
        if let Some(sink) = sink {
            requests.into_iter().for_each(|request| sink.send(request));
        }
    }

    pub(super) fn control(&self, control: Control) {
        self.request([Request::Control(control)]);
    }

    /// Adds the requests that show `buffer`, and keeps it until the compositor is done with it.
    pub(super) fn lend(
        &self,
        buffer: AcquiredBuffer,
        stream: Stream,
        layer: LayerKey,
        requests: &mut Vec<Request>,
    ) {
        let mut simpler = None;
        if buffer.damage().rects().len() > MAX_SHARED_RECTS && buffer.pixels().fd().is_some() {
            simpler
                .insert(buffer.damage().clone())
                .simplify(MAX_SHARED_RECTS);
        }
        let damage = simpler
            .as_ref()
            .unwrap_or(buffer.damage())
            .rects()
            .iter()
            .copied()
            .map(Change::Damage);
        let (id, pixels) = (buffer.id(), buffer.pixels());
        let changes = damage.chain([Change::Buffer { id, pixels }]);
        requests.extend(changes.map(|change| Request::Change {
            stream,
            layer,
            change,
        }));
        self.lent.lock().push(buffer);
    }

    pub(super) fn add_surface(&self, layer: LayerKey, adapter: Arc<SurfaceAdapter>) {
        // Once the connection is over nothing would drain the queue, so its producer must fail.
        if self.requests.lock().is_some() {
            self.surfaces.lock().insert(layer, adapter);
        }
    }

    pub(super) fn surface(&self, layer: LayerKey) -> Option<Arc<SurfaceAdapter>> {
        self.surfaces.lock().get(&layer).cloned()
    }

    pub(super) fn remove_surface(&self, layer: LayerKey) {
        let _adapter = self.surfaces.lock().remove(&layer);
    }

    /// Ends the connection, and fails the producers of its surfaces.
    pub(super) fn close(&self) {
        let sink = self.requests.lock().take();
        if let Some(sink) = sink {
            sink.send(Request::Disconnect);
        }
        let surfaces = std::mem::take(&mut *self.surfaces.lock());
        drop(surfaces);
        let _lent = std::mem::take(&mut *self.lent.lock());
    }
}

impl Sink<Event> for AppConnection {
    fn send(&self, event: Event) {
        match event {
            Event::Released(id) => {
                let mut lent = self.lent.lock();
                let index = lent.iter().position(|buffer| buffer.id() == id);
                let _buffer = index.map(|index| lent.swap_remove(index));
                drop(lent);
            }
            Event::SurfaceVisible { layer, visible } => {
                if let Some(surface) = self.surface(layer) {
                    surface.consumer.set_visible(visible);
                }
            }
            Event::Probe => self.control(
                match (self.handler.running(), self.handler.sampled_stack()) {
                    (Some(callback), Some(stack)) => Control::RunningAt(callback, stack),
                    (callback, _) => Control::Running(callback),
                },
            ),
            Event::Closed(_) => {
                let _ = self.mailbox.send(event);
                self.close();
            }
            _ => _ = self.mailbox.send(event),
        }
    }
}
