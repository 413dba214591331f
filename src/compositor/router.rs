//! Which layer gets which input event: hit tests, capture, hover and focus.

use super::protocol::{ClientId, LayerKey};
use crate::geometry::Rect;
use crate::input::{
    Button, Cursor, InputEvent, Key, KeyEvent, Pointer, PointerAction, PointerEvent, Position,
};
use crate::time::Timestamp;

/// No hand has more fingers, nor a keyboard more keys down. It bounds the cost of lost releases.
const MAX_HELD: usize = 64;

/// A layer, among those of all apps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) client: ClientId,
    pub(super) layer: LayerKey,
}

/// What a layer has asked for about input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Wishes {
    pub(super) touchable: bool,
    pub(super) focusable: bool,
    pub(super) follows_hover: bool,
    /// The number of its last request for the focus, among those of all layers, or 0.
    pub(super) focus_request: u64,
    pub(super) cursor: Cursor,
    pub(super) text_input: Option<Rect>,
}

/// A layer that takes input, as it was last composed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Target {
    pub(super) address: Address,
    /// The part of the display that it covers, which is empty while it is past the edge.
    pub(super) bounds: Rect,
    /// Where its first pixel is on the display.
    pub(super) origin: Position,
    /// The display's pixels to one of its own, across and down.
    pub(super) scale: (f32, f32),
    pub(super) wishes: Wishes,
}

impl Target {
    fn deliver(&self, event: impl Into<InputEvent>) -> Routed {
        let mut event = event.into();
        let (origin, (sx, sy)) = (self.origin, self.scale);
        event.map_position(|p| Position::new((p.x - origin.x) / sx, (p.y - origin.y) / sy));
        Routed::Input(self.address, event)
    }
}

/// Something to tell a layer.
#[derive(Debug, PartialEq)]
pub(super) enum Routed {
    Input(Address, InputEvent),
    Focus(Address, bool),
}

/// A pointer with a button down.
#[derive(Debug)]
struct Drag {
    /// Where it began, unless that was on no layer or the layer has gone.
    target: Option<Target>,
    buttons: u32,
    last: PointerEvent,
}

impl Drag {
    fn cancel(&self, now: Timestamp, emit: &mut dyn FnMut(Routed)) {
        if let Some(target) = self.target {
            emit(target.deliver(with_action(&self.last, PointerAction::Cancel, now)));
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Router {
    /// From front to back.
    targets: Vec<Target>,
    drags: Vec<Drag>,
    hover: Option<Target>,
    /// Where the mouse last was with no button down, unless it has left the display.
    mouse: Option<PointerEvent>,
    /// The layer that was last pressed, or asked for the focus.
    chosen: Option<Address>,
    last_focus_request: u64,
    /// The layer that has been told that it has the focus.
    focus: Option<Address>,
    display_unfocused: bool,
    /// A release goes where its press went, even if the focus has moved since.
    held_keys: Vec<(u32, Key, Address)>,
}

impl Router {
    pub(super) fn set_targets(
        &mut self,
        targets: &[Target],
        now: Timestamp,
        emit: &mut dyn FnMut(Routed),
    ) {
        self.targets.clear();
        self.targets.extend_from_slice(targets);
        let renewed = |old: Target| targets.iter().find(|t| t.address == old.address).copied();
        self.hover = self.hover.map(|old| renewed(old).unwrap_or(old));
        for drag in &mut self.drags {
            let Some(old) = drag.target else { continue };
            let new = renewed(old);
            if new.is_none() {
                drag.cancel(now, emit);
                self.hover.take_if(|_| drag.last.pointer == Pointer::Mouse);
            }
            drag.target = new;
        }
        if self.drag(Pointer::Mouse).is_none()
            && let Some(mouse) = self.mouse.take()
        {
            let mouse = PointerEvent { time: now, ..mouse };
            self.set_hover(self.hit(mouse.position), &mouse, emit);
            self.renew_hover(emit);
        }
        for target in targets {
            if target.wishes.focus_request > self.last_focus_request {
                self.last_focus_request = target.wishes.focus_request;
                if target.wishes.focusable {
                    self.chosen = Some(target.address);
                }
            }
        }
        self.update_focus(emit);
    }

    pub(super) fn set_display_focus(
        &mut self,
        focused: bool,
        now: Timestamp,
        emit: &mut dyn FnMut(Routed),
    ) {
        if !focused {
            // The real releases will go to another window.
            self.drags.drain(..).for_each(|drag| drag.cancel(now, emit));
            for (code, key, address) in self.held_keys.drain(..) {
                let release = KeyEvent {
                    time: now,
                    code,
                    ..KeyEvent::release(key)
                };
                emit(Routed::Input(address, release.into()));
            }
        }
        self.display_unfocused = !focused;
        self.update_focus(emit);
    }

    pub(super) fn route(&mut self, event: InputEvent, emit: &mut dyn FnMut(Routed)) {
        let target = match event {
            InputEvent::Pointer(event) => return self.route_pointer(event, emit),
            InputEvent::Key(event) => return self.route_key(event, emit),
            InputEvent::Wheel(ref wheel) => match self.drag(Pointer::Mouse) {
                Some(index) => self.drags[index].target,
                None => self.hit(wheel.position),
            },
            InputEvent::Text(_) => self.keyboard_target().copied(),
        };
        if let Some(target) = target {
            emit(target.deliver(event));
        }
    }

    /// The cursor of the layer that has the mouse.
    pub(super) fn cursor(&self) -> Cursor {
        let drag = self.drag(Pointer::Mouse);
        let target = drag.map_or(self.hover, |index| self.drags[index].target);
        target.map_or(Cursor::Arrow, |target| target.wishes.cursor)
    }

    /// Where on the display the caret is, if the layer with the keyboard wants an input method.
    pub(super) fn text_input(&self) -> Option<Rect> {
        let target = self.keyboard_target()?;
        let caret = target.wishes.text_input?;
        let x = |x: i32| target.origin.x + x as f32 * target.scale.0;
        let y = |y: i32| target.origin.y + y as f32 * target.scale.1;
        Some(Rect::enclosing(
            x(caret.left()),
            y(caret.top()),
            x(caret.right()),
            y(caret.bottom()),
        ))
    }

    fn route_pointer(&mut self, event: PointerEvent, emit: &mut dyn FnMut(Routed)) {
        let Some(index) = self.drag(event.pointer) else {
            return self.route_free_pointer(event, emit);
        };
        let drag = &mut self.drags[index];
        match event.action {
            PointerAction::Down(button) => drag.buttons |= bit(button),
            PointerAction::Up(button) => drag.buttons &= !bit(button),
            PointerAction::Cancel => drag.buttons = 0,
            PointerAction::Move => {}
            PointerAction::Leave => return,
        }
        drag.last.clone_from(&event);
        if let Some(target) = drag.target {
            emit(target.deliver(event));
        }
        if drag.buttons == 0 {
            let last = self.drags.remove(index).last;
            self.set_hover(self.hit(last.position), &last, emit);
            self.renew_hover(emit);
        }
    }

    fn route_free_pointer(&mut self, event: PointerEvent, emit: &mut dyn FnMut(Routed)) {
        let target = match event.action {
            PointerAction::Leave => return self.set_hover(None, &event, emit),
            PointerAction::Up(_) | PointerAction::Cancel => return,
            PointerAction::Move | PointerAction::Down(_) => self.hit(event.position),
        };
        self.set_hover(target, &event, emit);
        if let PointerAction::Down(button) = event.action {
            if self.drags.len() == MAX_HELD {
                self.drags.remove(0).cancel(event.time, emit);
            }
            self.drags.push(Drag {
                target,
                buttons: bit(button),
                last: event.clone(),
            });
            if let Some(target) = target.filter(|target| target.wishes.focusable) {
                self.chosen = Some(target.address);
                self.update_focus(emit);
            }
        }
        if let Some(target) = target {
            emit(target.deliver(event));
        }
    }

    fn route_key(&mut self, event: KeyEvent, emit: &mut dyn FnMut(Routed)) {
        // Shift may change what a key means between its press and its release, but not its code.
        let is_same = |&(code, key, _): &(u32, Key, Address)| {
            code == event.code && (code != 0 || key == event.key)
        };
        let held = self.held_keys.iter().position(is_same);
        let held = held.map(|index| self.held_keys.swap_remove(index).2);
        let fresh = event.pressed && !event.repeat;
        let focus = self.keyboard_target().map(|target| target.address);
        if let Some(address) = held.filter(|_| !fresh).or(focus) {
            if event.pressed && self.held_keys.len() < MAX_HELD {
                self.held_keys.push((event.code, event.key, address));
            }
            emit(Routed::Input(address, event.into()));
        }
    }

    fn set_hover(
        &mut self,
        target: Option<Target>,
        cause: &PointerEvent,
        emit: &mut dyn FnMut(Routed),
    ) {
        if cause.pointer != Pointer::Mouse {
            return;
        }
        self.mouse = (cause.action != PointerAction::Leave)
            .then(|| with_action(cause, PointerAction::Move, cause.time));
        if let Some(old) = std::mem::replace(&mut self.hover, target)
            && target.is_none_or(|new| new.address != old.address)
        {
            emit(old.deliver(with_action(cause, PointerAction::Leave, cause.time)));
        }
    }

    /// Tells the layer under the mouse where that is, if it has asked to be told.
    fn renew_hover(&self, emit: &mut dyn FnMut(Routed)) {
        if let (Some(target), Some(mouse)) = (self.hover, &self.mouse)
            && target.wishes.follows_hover
        {
            emit(target.deliver(mouse.clone()));
        }
    }

    fn update_focus(&mut self, emit: &mut dyn FnMut(Routed)) {
        let target = self.keyboard_target().filter(|_| !self.display_unfocused);
        let focus = target.map(|target| target.address);
        if focus != self.focus {
            if let Some(old) = std::mem::replace(&mut self.focus, focus) {
                emit(Routed::Focus(old, false));
            }
            if let Some(new) = focus {
                emit(Routed::Focus(new, true));
            }
        }
    }

    /// The chosen layer or, while that is hidden, the topmost on screen that takes the focus.
    fn keyboard_target(&self) -> Option<&Target> {
        let focusable = || self.targets.iter().filter(|target| target.wishes.focusable);
        focusable()
            .find(|target| Some(target.address) == self.chosen)
            .or_else(|| focusable().find(|target| !target.bounds.is_empty()))
    }

    fn hit(&self, position: Position) -> Option<Target> {
        let is_hit = |t: &&Target| t.wishes.touchable && t.bounds.contains(position.pixel());
        self.targets.iter().find(is_hit).copied()
    }

    fn drag(&self, pointer: Pointer) -> Option<usize> {
        self.drags.iter().position(|d| d.last.pointer == pointer)
    }
}

fn with_action(event: &PointerEvent, action: PointerAction, time: Timestamp) -> PointerEvent {
    PointerEvent {
        action,
        time,
        history: Vec::new(),
        ..*event
    }
}

fn bit(button: Button) -> u32 {
    1 << match button {
        Button::Primary => 0,
        Button::Secondary => 1,
        Button::Middle => 2,
        Button::Back => 3,
        Button::Forward => 4,
        Button::Other(number) => 5 + number % 27,
    }
}
