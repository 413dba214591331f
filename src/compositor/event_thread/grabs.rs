//! The input that a shell takes before any app, and the keys that wait for a window. It is told the time.

use std::time::Duration;

use super::router::MAX_HELD;
use crate::compositor::policy::Notice;
use crate::compositor::protocol::DisplayState;
use crate::compositor::window::Edge;
use crate::input::{InputEvent, Key, KeyEvent, Modifiers, PointerAction, PointerEvent, Position};
use crate::time::Timestamp;

/// In logical pixels: how near an edge a swipe begins, and how far it goes before it counts as one.
const EDGE_ZONE: f32 = 16.0;
const SLOP: f32 = 10.0;
/// A finger that has rested for this long has no speed.
const REST: Duration = Duration::from_millis(60);
/// How long a key waits for a window.
const KEY_PATIENCE: Duration = Duration::from_secs(5);

/// What the shell has asked for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Grabs {
    pub(crate) keys: Vec<(Key, Modifiers)>,
    pub(crate) edges: Vec<Edge>,
}

/// Where an event goes.
#[derive(Debug, PartialEq)]
pub(super) enum Filtered {
    Apps(InputEvent),
    Shell(Notice),
}

#[derive(Debug, Default)]
pub(super) struct GrabFilter {
    pub(super) grabs: Grabs,
    /// The keys that the shell took, whose repeats and releases no app must see.
    held: Vec<(u32, Key)>,
    swipe: Option<Swipe>,
}

#[derive(Debug)]
struct Swipe {
    edge: Edge,
    /// It is kept from the apps until the pointer shows what it is doing.
    down: PointerEvent,
    is_taken: bool,
    last: (Timestamp, f32),
    speed: f32,
}

/// How far a place is from an edge, and along it.
fn from_edge(edge: Edge, at: Position, display: DisplayState) -> (f32, f32) {
    match edge {
        Edge::Left => (at.x, at.y),
        Edge::Top => (at.y, at.x),
        Edge::Right => (display.size.width as f32 - at.x, at.y),
        Edge::Bottom => (display.size.height as f32 - at.y, at.x),
    }
}

impl GrabFilter {
    pub(super) fn filter(
        &mut self,
        event: InputEvent,
        display: DisplayState,
        emit: &mut dyn FnMut(Filtered),
    ) {
        match event {
            InputEvent::Key(key) => self.key(key, emit),
            InputEvent::Pointer(pointer) => self.pointer(pointer, display, emit),
            event => emit(Filtered::Apps(event)),
        }
    }

    /// The releases will go to another window of the desktop.
    pub(super) fn cancel(&mut self) -> Option<Notice> {
        self.held.clear();
        let swipe = self.swipe.take().filter(|it| it.is_taken)?;
        Some(Notice::Swipe(swipe.edge, 0.0, 0.0, true))
    }

    fn key(&mut self, event: KeyEvent, emit: &mut dyn FnMut(Filtered)) {
        let is_same =
            |&(code, key): &(u32, Key)| code == event.code && (code != 0 || key == event.key);
        let was_held = self.held.iter().any(is_same);
        if !event.repeat {
            self.held.retain(|it| !is_same(it));
        }
        let grab = (event.shortcut(), event.modifiers);
        if event.pressed && !event.repeat && self.grabs.keys.contains(&grab) {
            self.held.truncate(MAX_HELD);
            self.held.push((event.code, event.key));
            emit(Filtered::Shell(Notice::Key(grab.0, grab.1)));
        } else if !was_held || event.pressed && !event.repeat {
            emit(Filtered::Apps(event.into()));
        }
    }

    fn pointer(
        &mut self,
        event: PointerEvent,
        display: DisplayState,
        emit: &mut dyn FnMut(Filtered),
    ) {
        let Some(mut swipe) = self.swipe.take_if(|it| it.down.pointer == event.pointer) else {
            let is_near = |&&edge: &&Edge| {
                from_edge(edge, event.position, display).0 < EDGE_ZONE * display.scale
            };
            return match (
                self.grabs.edges.iter().find(is_near),
                event.action,
                &self.swipe,
            ) {
                (Some(&edge), PointerAction::Down(_), None) => {
                    self.swipe = Some(Swipe {
                        edge,
                        last: (event.time, 0.0),
                        down: event,
                        is_taken: false,
                        speed: 0.0,
                    });
                }
                _ => emit(Filtered::Apps(event.into())),
            };
        };
        let [start, now] =
            [swipe.down.position, event.position].map(|at| from_edge(swipe.edge, at, display));
        let (distance, sideways, slop) = (
            now.0 - start.0,
            (now.1 - start.1).abs(),
            SLOP * display.scale,
        );
        let has_ended = matches!(event.action, PointerAction::Up(_) | PointerAction::Cancel);
        swipe.is_taken |= distance > slop.max(sideways);
        if !swipe.is_taken
            && (event.action != PointerAction::Move || sideways.max(-distance) > slop)
        {
            emit(Filtered::Apps(swipe.down.into()));
            return emit(Filtered::Apps(event.into()));
        }
        let elapsed = event.time - swipe.last.0;
        if elapsed > REST || distance != swipe.last.1 && !elapsed.is_zero() {
            let latest = (distance - swipe.last.1) / elapsed.as_secs_f32();
            swipe.speed = if elapsed > REST {
                latest
            } else {
                swipe.speed.midpoint(latest)
            };
            swipe.last = (event.time, distance);
        }
        if swipe.is_taken {
            let (distance, speed) = match event.action {
                PointerAction::Cancel => (0.0, 0.0),
                _ => (distance.max(0.0), swipe.speed),
            };
            emit(Filtered::Shell(Notice::Swipe(
                swipe.edge, distance, speed, has_ended,
            )));
        }
        self.swipe = Some(swipe).filter(|_| !has_ended);
    }
}

/// What is typed while the task with the focus has yet to draw.
#[derive(Debug, Default)]
pub(super) struct WaitingKeys {
    is_awaiting: bool,
    events: Vec<InputEvent>,
}

impl WaitingKeys {
    pub(super) fn new(is_awaiting: bool) -> Self {
        Self {
            is_awaiting,
            events: Vec::new(),
        }
    }

    /// Gives back an event that need not wait.
    pub(super) fn hold(&mut self, event: InputEvent, has_focus: bool) -> Option<InputEvent> {
        let is_typed = matches!(event, InputEvent::Key(_) | InputEvent::Text(_));
        if !is_typed || !self.is_awaiting || has_focus {
            return Some(event);
        }
        if self.events.len() < 4 * MAX_HELD {
            self.events.push(event);
        }
        None
    }

    /// The events that a window can now have.
    pub(super) fn release(&mut self, has_focus: bool, now: Timestamp) -> Vec<InputEvent> {
        self.events
            .retain(|event| now - event.time() < KEY_PATIENCE);
        if has_focus {
            std::mem::take(&mut self.events)
        } else {
            Vec::new()
        }
    }
}
