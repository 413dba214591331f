//! One app's layers and waiting transactions. Nothing that it sends is trusted.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::feedback::AppFrame;
use super::latch::{Latch, Slot};
use super::state::SceneState;
use crate::bufferqueue::MAX_DAMAGE_RECTS;
use crate::compositor::protocol::{
    Change, ClientId, Event, LayerKey, Limits, Sink, Stream, Timing,
};
use crate::compositor::target::Address;
use crate::geometry::Region;
use crate::render::{NodeId, Property, Scene, SceneError};
use crate::time::Timestamp;

/// Why an app is disconnected.
#[derive(Debug)]
pub(super) enum Violation {
    Scene(SceneError),
    Limit(&'static str, u64),
    Protocol(&'static str),
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the compositor refused a transaction: ")?;
        match self {
            Self::Scene(error) => error.fmt(f),
            Self::Limit(what, limit) => write!(f, "an app can have at most {limit} {what}"),
            Self::Protocol(what) => f.write_str(what),
        }
    }
}

impl From<SceneError> for Violation {
    fn from(error: SceneError) -> Self {
        Self::Scene(error)
    }
}

struct Queue {
    latch: Latch<(LayerKey, Change)>,
    /// It waits until this layer has been created, which happens on another stream.
    needs: LayerKey,
    /// What the app has been told of a surface.
    is_visible: bool,
}

pub(super) struct Client {
    queues: BTreeMap<Stream, Queue>,
    queued: usize,
    /// The windows that the open transaction has drawn, each with its configuration.
    drawn: Vec<(LayerKey, u64)>,
    layers: Layers,
}

/// An app's part of the scene.
struct Layers {
    client: ClientId,
    events: Arc<dyn Sink<Event>>,
    limits: Limits,
    nodes: BTreeMap<LayerKey, Layer>,
    last_created: LayerKey,
    buffer_bytes: u64,
    /// The damage of the buffer that comes next.
    damage: Region,
}

struct Layer {
    node: NodeId,
    buffer: Option<HeldBuffer>,
}

#[derive(Clone, Copy)]
struct HeldBuffer {
    id: u64,
    bytes: u64,
}

impl Client {
    pub(super) fn new(client: ClientId, limits: Limits, events: Arc<dyn Sink<Event>>) -> Self {
        Self {
            queues: BTreeMap::new(),
            queued: 0,
            drawn: Vec::new(),
            layers: Layers {
                client,
                events,
                limits,
                nodes: BTreeMap::new(),
                last_created: LayerKey(0),
                buffer_bytes: 0,
                damage: Region::new(),
            },
        }
    }

    pub(super) fn send(&self, event: Event) {
        self.layers.events.send(event);
    }

    pub(super) fn layer_count(&self) -> usize {
        self.layers.nodes.len()
    }

    pub(super) fn push(
        &mut self,
        stream: Stream,
        layer: LayerKey,
        change: Change,
    ) -> Result<(), Violation> {
        match &change {
            Change::Create
            | Change::Remove
            | Change::Parent(_)
            | Change::Window(_)
            | Change::Drawn(_)
                if stream != Stream::App =>
            {
                return Err(Violation::Protocol("a surface changed the layer tree"));
            }
            Change::Set(Property::Parent(_)) => {
                return Err(Violation::Protocol("a parent was given as a property"));
            }
            &Change::Drawn(serial) => self.drawn.push((layer, serial)),
            Change::Buffer { pixels, .. } => {
                let layers = &mut self.layers;
                layers.buffer_bytes += pixels.size().area() * 4;
                let limit = layers.limits.buffer_bytes;
                if layers.buffer_bytes > limit {
                    return Err(Violation::Limit("bytes of buffers in use", limit));
                }
            }
            _ => {}
        }
        let queue = self.queue(stream)?;
        if stream != Stream::App {
            queue.needs = queue.needs.max(layer);
        }
        queue.latch.push((layer, change));
        Ok(())
    }

    pub(super) fn commit(
        &mut self,
        stream: Stream,
        timing: Timing,
        frame: Option<u64>,
        state: &mut SceneState,
    ) -> Result<(), Violation> {
        let (client, mut must_wait) = (self.layers.client, false);
        if stream == Stream::App {
            for (layer, serial) in self.drawn.drain(..) {
                must_wait |= state
                    .with_policy(|it, _| it.arrived(Address { client, layer }, serial))
                    == Some(true);
            }
        }
        let latch = &mut self.queue(stream)?.latch;
        latch.commit(timing, frame);
        if must_wait {
            latch.hold();
        }
        Ok(())
    }

    /// Lets the transactions that were waiting for other apps' into the next composition.
    pub(super) fn release(&mut self) {
        self.queues
            .values_mut()
            .for_each(|queue| queue.latch.release());
    }

    /// Applies the transactions that are ready for `slot` or, with none, for any composition.
    pub(super) fn latch(
        &mut self,
        slot: Option<Slot>,
        state: &mut SceneState,
    ) -> Result<(), Violation> {
        let layers = &mut self.layers;
        for (&stream, queue) in &mut self.queues {
            // No composition will ever show the frames of a surface whose layer has gone.
            let is_gone =
                matches!(stream, Stream::Surface(key) if !layers.nodes.contains_key(&key));
            while queue.needs <= layers.last_created
                && let Some(ready) = if is_gone {
                    queue.latch.take_any()
                } else {
                    queue.latch.take(slot)
                }
            {
                self.queued -= ready.changes + 1;
                state.changed = true;
                for (layer, change) in
                    std::iter::from_fn(|| queue.latch.take_change()).take(ready.changes)
                {
                    layers.apply(layer, change, state)?;
                }
                let client = layers.client;
                state.with_policy(|policy, scene| policy.applied(scene, client));
                let frame = ready.frame.map(|number| AppFrame {
                    client,
                    stream,
                    number,
                });
                if let Some(replaced) = frame.and_then(|frame| state.feedback.latched(frame)) {
                    layers.events.send(replaced.feedback(None));
                }
            }
        }
        if slot.is_some() {
            self.queues.retain(|stream, queue| {
                queue.latch.end_composition();
                match stream {
                    Stream::App => true,
                    Stream::Surface(key) => {
                        layers.nodes.contains_key(key) || !queue.latch.is_empty()
                    }
                }
            });
        }
        Ok(())
    }

    /// The earliest vsync at which one of its waiting transactions could be applied.
    pub(super) fn wanted(&self, now: Timestamp, showing: bool) -> Option<Timestamp> {
        let queues = self.queues.values();
        let unblocked = queues.filter(|queue| queue.needs <= self.layers.last_created);
        unblocked
            .filter_map(|queue| queue.latch.wanted(now, showing))
            .min()
    }

    /// Tells the app of each surface whose frames can no longer be seen, or can again.
    pub(super) fn tell_visibility(&mut self, scene: &Scene, showing: bool) {
        for (&stream, queue) in &mut self.queues {
            if let Stream::Surface(layer) = stream
                && let Some(Layer { node, .. }) = self.layers.nodes.get(&layer)
            {
                let visible = showing && scene.is_visible(*node);
                if std::mem::replace(&mut queue.is_visible, visible) != visible {
                    self.layers
                        .events
                        .send(Event::SurfaceVisible { layer, visible });
                }
            }
        }
    }

    pub(super) fn remove_layers(self, state: &mut SceneState) {
        state.with_policy(|policy, scene| policy.disconnect(scene, self.layers.client));
        for layer in self.layers.nodes.into_values() {
            state.remove(layer.node);
        }
    }

    /// The stream's queue, which is about to grow by one.
    fn queue(&mut self, stream: Stream) -> Result<&mut Queue, Violation> {
        let Limits { queued, layers, .. } = self.layers.limits;
        if self.queued >= queued {
            return Err(Violation::Limit("changes waiting", queued as u64));
        }
        if self.queues.len() > layers.saturating_mul(2) && !self.queues.contains_key(&stream) {
            return Err(Violation::Limit("surfaces", layers as u64));
        }
        self.queued += 1;
        Ok(self.queues.entry(stream).or_insert_with(|| Queue {
            latch: Latch::default(),
            needs: LayerKey(0),
            is_visible: true,
        }))
    }
}

impl Layers {
    fn apply(
        &mut self,
        key: LayerKey,
        change: Change,
        state: &mut SceneState,
    ) -> Result<(), Violation> {
        let address = Address {
            client: self.client,
            layer: key,
        };
        if let Change::Drawn(serial) = change {
            state.with_policy(|policy, _| policy.drawn(address, serial));
        }
        let Some(layer) = self.nodes.get_mut(&key) else {
            return self.apply_to_absent(key, change, state);
        };
        let (node, mut released) = (layer.node, None);
        match change {
            Change::Drawn(_) => {}
            Change::Window(attributes) => {
                let added =
                    state.with_policy(|it, scene| it.add_window(scene, address, node, *attributes));
                added.ok_or(Violation::Protocol("it has no window manager"))??;
            }
            Change::Create => return Err(Violation::Protocol("a layer was created twice")),
            Change::Remove => {
                state.with_policy(|policy, scene| policy.will_remove(scene, address, node));
                released = self.nodes.remove(&key).and_then(|layer| layer.buffer);
                state.remove(node);
            }
            Change::Parent(None) => state.place_at_top(node, address)?,
            Change::Parent(Some(parent)) => {
                let parent = self.nodes.get(&parent).ok_or(SceneError::NoSuchLayer)?;
                state.scene.set(node, Property::Parent(Some(parent.node)))?;
            }
            Change::Set(property) => {
                state.scene.set(node, property)?;
                released = layer
                    .buffer
                    .take_if(|_| matches!(property, Property::Color(_)));
            }
            Change::Damage(rect) => {
                self.damage.add_rect(rect);
                self.damage.simplify(MAX_DAMAGE_RECTS);
            }
            Change::Buffer { id, pixels } => {
                let bytes = pixels.size().area() * 4;
                state.scene.set_pixels(node, pixels, Some(&self.damage))?;
                self.damage.clear();
                released = layer.buffer.replace(HeldBuffer { id, bytes });
            }
            Change::Touchable(touchable) => state.input(node, address).touchable = touchable,
            Change::TouchRegion(Some(region)) => _ = state.touch_regions.insert(node, region),
            Change::TouchRegion(None) => _ = state.touch_regions.remove(&node),
            Change::FollowHover => state.input(node, address).follows_hover = true,
            Change::Focusable(focusable) => state.input(node, address).focusable = focusable,
            Change::Cursor(cursor) => state.input(node, address).cursor = cursor,
            Change::TextInput(caret) => state.input(node, address).text_input = caret,
            Change::TakeFocus => {
                state.focus_requests += 1;
                state.input(node, address).focus_request = state.focus_requests;
            }
        }
        released.inspect(|&buffer| self.release(buffer));
        Ok(())
    }

    fn apply_to_absent(
        &mut self,
        key: LayerKey,
        change: Change,
        state: &mut SceneState,
    ) -> Result<(), Violation> {
        match (change, key > self.last_created) {
            (Change::Create, true) => {
                if self.nodes.len() >= self.limits.layers {
                    return Err(Violation::Limit("layers", self.limits.layers as u64));
                }
                let node = state.scene.add()?;
                self.nodes.insert(key, Layer { node, buffer: None });
                self.last_created = key;
                state.place_at_top(
                    node,
                    Address {
                        client: self.client,
                        layer: key,
                    },
                )?;
            }
            (Change::Create, false) => {
                return Err(Violation::Protocol("a layer's number was reused"));
            }
            (_, true) => return Err(SceneError::NoSuchLayer.into()),
            // A surface's thread cannot know just when its layer is removed.
            (Change::Buffer { id, pixels }, false) => {
                let bytes = pixels.size().area() * 4;
                drop(pixels);
                self.release(HeldBuffer { id, bytes });
            }
            (_, false) => {}
        }
        Ok(())
    }

    fn release(&mut self, buffer: HeldBuffer) {
        self.buffer_bytes -= buffer.bytes;
        self.events.send(Event::Released(buffer.id));
    }
}
