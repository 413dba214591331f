//! Which layer gets which input event: hit tests, capture and hover.

use super::keyboard::Keyboard;
use crate::compositor::target::{Address, Target};
use crate::geometry::Rect;
use crate::input::{Button, Cursor, InputEvent, Pointer, PointerAction, PointerEvent, Position};
use crate::time::Timestamp;

/// No hand has more fingers, nor a keyboard more keys down. It bounds the cost of lost releases.
pub(super) const MAX_HELD: usize = 64;

impl Target {
    fn deliver(&self, event: impl Into<InputEvent>) -> Routed {
        let mut event = event.into();
        event.map_position(|at| self.local(at));
        if let InputEvent::Pointer(PointerEvent {
            display_position: at,
            ..
        }) = &mut event
        {
            let origin = self.window_origin;
            *at = Position::new(at.x - origin.x as f32, at.y - origin.y as f32);
        }
        Routed::Input(self.address, event)
    }
}

/// Something to tell a layer, or the display.
#[derive(Debug, PartialEq)]
pub(super) enum Routed {
    Input(Address, InputEvent),
    Focus(Address, bool),
    /// A press on the window with this number.
    Pressed(u64),
    /// The input method must forget what it was composing.
    ResetInputMethod,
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
    /// Where the mouse last was, unless it has left the display or a finger has touched since.
    cursor_position: Option<Position>,
    keyboard: Keyboard,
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
        let hovered = self.hover;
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
            self.renew_hover(hovered, emit);
        }
        self.keyboard.update(targets, None, now, emit);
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
        }
        self.keyboard.set_display_focus(focused, now, emit);
    }

    pub(super) fn route(&mut self, event: InputEvent, emit: &mut dyn FnMut(Routed)) {
        let target = match event {
            InputEvent::Pointer(event) => return self.route_pointer(event, emit),
            InputEvent::Key(event) => return self.keyboard.route_key(event, emit),
            InputEvent::Wheel(ref wheel) => match self.drag(Pointer::Mouse) {
                Some(index) => self.drags[index].target,
                None => self.hit(wheel.position),
            },
            InputEvent::Text(event) => return self.keyboard.route_text(event, emit),
        };
        if let Some(target) = target {
            emit(target.deliver(event));
        }
    }

    /// Whether any layer would get a key.
    pub(super) fn has_focus(&self) -> bool {
        self.keyboard.target.is_some()
    }

    /// The cursor of the layer that has the mouse.
    pub(super) fn cursor(&self) -> Cursor {
        let drag = self.drag(Pointer::Mouse);
        let target = drag.map_or(self.hover, |index| self.drags[index].target);
        target.map_or(Cursor::Arrow, |target| target.input.cursor)
    }

    /// Where on the display the caret is, if the layer with the keyboard wants an input method.
    pub(super) fn caret(&self) -> Option<Rect> {
        self.keyboard.target?.caret()
    }

    /// Where a cursor should be shown, if anywhere.
    pub(super) fn cursor_position(&self) -> Option<Position> {
        self.cursor_position
    }

    fn route_pointer(&mut self, event: PointerEvent, emit: &mut dyn FnMut(Routed)) {
        let is_mouse = event.pointer == Pointer::Mouse && event.action != PointerAction::Leave;
        self.cursor_position = is_mouse.then_some(event.position);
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
            let Drag { last, target, .. } = self.drags.remove(index);
            self.set_hover(self.hit(last.position), &last, emit);
            if last.pointer == Pointer::Mouse && self.hover.is_some_and(|it| it.input.follows_hover)
            {
                self.renew_hover(target, emit);
            }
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
            if let Some(target) = target.filter(|target| target.input.focusable) {
                (self.keyboard).update(&self.targets, Some(target), event.time, emit);
            }
            if let Some(target) = target.filter(|target| target.window != 0) {
                emit(Routed::Pressed(target.window));
            }
        }
        if let Some(target) = target {
            emit(target.deliver(event));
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

    /// Tells the layer under the mouse where that is, unless it was so placed when it was last
    /// `told` and does not follow the hover.
    fn renew_hover(&self, told: Option<Target>, emit: &mut dyn FnMut(Routed)) {
        if let (Some(target), Some(mouse)) = (self.hover, &self.mouse) {
            let seen_by = |it: Target| (it.address, it.local(mouse.position));
            if target.input.follows_hover || told.map(seen_by) != Some(seen_by(target)) {
                emit(target.deliver(mouse.clone()));
            }
        }
    }

    fn hit(&self, position: Position) -> Option<Target> {
        let is_hit = |t: &&Target| t.input.touchable && t.bounds.contains(position.pixel());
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
