//! `wl_pointer`: the mouse, its wheel and its cursor.

use wayland_server::Resource;
use wayland_server::protocol::wl_pointer::{
    Axis, AxisSource, ButtonState, Error, Request, WlPointer,
};

use crate::geometry::Point;
use crate::input::{Button, Cursor, PointerAction, PointerEvent, Position, WheelDelta, WheelEvent};
use crate::time::Timestamp;
use crate::wayland::shell::Gesture;
use crate::wayland::state::{State, dispatch, millis};
use crate::wayland::surface::{Role, SurfaceId, point};

/// What one notch of a wheel is in the protocol's units, by custom.
const NOTCH: f64 = 15.0;
/// Linux's code for the left button. The others follow it.
const BTN_LEFT: u32 = 0x110;

#[derive(Debug, Default)]
pub(in crate::wayland) struct Mouse {
    resources: Vec<WlPointer>,
    /// The surface that the client has been told that it is over, and where.
    focus: Option<(SurfaceId, (f64, f64))>,
    on_display: Position,
    buttons: Vec<Button>,
    /// The serial number of the last press.
    press: u32,
    /// With where on the display it began.
    gesture: Option<(Gesture, Position)>,
    /// What the client has asked for: a surface and its hotspot, or no cursor at all.
    cursor: Option<Option<(SurfaceId, Point)>>,
}

impl Mouse {
    /// The cursor that the display should show over the client's windows.
    pub(in crate::wayland) fn host_cursor(&self) -> Cursor {
        match self.cursor {
            Some(_) if self.gesture.is_none() => Cursor::Hidden,
            _ => Cursor::Arrow,
        }
    }

    /// The client's own cursor while that shows, and where its corner is in logical pixels.
    pub(in crate::wayland) fn cursor(&self, scale: i32) -> Option<(SurfaceId, Point)> {
        let ((surface, hotspot), at) = (self.focus.and(self.cursor)??, self.on_display.pixel());
        let at = point(at.x / scale, at.y / scale);
        Some((surface, point(at.x - hotspot.x, at.y - hotspot.y)))
    }

    pub(super) fn is_over(&self, surface: SurfaceId) -> bool {
        self.focus.is_some_and(|it| it.0 == surface)
    }

    /// Sends events that belong together.
    fn send(&self, events: impl Fn(&WlPointer)) {
        for pointer in &self.resources {
            events(pointer);
            if pointer.version() >= 5 {
                pointer.frame();
            }
        }
    }
}

fn code(button: Button) -> u32 {
    match button {
        Button::Primary => BTN_LEFT,
        Button::Secondary => BTN_LEFT + 1,
        Button::Middle => BTN_LEFT + 2,
        Button::Back => BTN_LEFT + 3,
        Button::Forward => BTN_LEFT + 4,
        Button::Other(code) => code.into(),
    }
}

impl State {
    pub(super) fn add_pointer(&mut self, pointer: WlPointer) {
        let serial = self.next_serial();
        if let Some((id, (x, y))) = self.seat.pointer.focus
            && let Some(surface) = self.surfaces.get(id)
        {
            pointer.enter(serial, &surface.resource, x, y);
            if pointer.version() >= 5 {
                pointer.frame();
            }
        }
        self.seat.pointer.resources.push(pointer);
    }

    pub(super) fn mouse(&mut self, surface: Option<SurfaceId>, event: &PointerEvent) {
        let mouse = &mut self.seat.pointer;
        let has_moved = std::mem::replace(&mut mouse.on_display, event.display_position)
            != event.display_position;
        self.is_changed |= has_moved && mouse.cursor.is_some();
        if let Some((gesture, from)) = mouse.gesture {
            let is_held = !matches!(event.action, PointerAction::Up(_) | PointerAction::Cancel);
            let (to, scale) = (event.display_position, self.output.scale as f32);
            let by = Position::new((to.x - from.x) / scale, (to.y - from.y) / scale).pixel();
            mouse.gesture.take_if(|_| !is_held);
            return self.follow_gesture(gesture, point(by.x, by.y), is_held);
        }
        match event.action {
            PointerAction::Move => self.point_at(surface, event.position, event.time),
            PointerAction::Leave => self.leave(),
            PointerAction::Down(button) | PointerAction::Up(button) => {
                self.point_at(surface, event.position, event.time);
                self.button(
                    button,
                    matches!(event.action, PointerAction::Down(_)),
                    event.time,
                );
            }
            PointerAction::Cancel => {
                // The protocol has no way to cancel but to leave, and a release would be a click.
                self.seat.pointer.buttons.clear();
                self.leave();
            }
        }
    }

    /// `position` is in the surface's buffer.
    fn point_at(&mut self, id: Option<SurfaceId>, position: Position, time: Timestamp) {
        let place = |id| Some((id, self.surfaces.get(id)?.mapping()?.to_surface(position)));
        let Some((id, (x, y))) = id.and_then(place) else {
            return self.leave();
        };
        match self.seat.pointer.focus {
            Some(old) if old == (id, (x, y)) => {}
            Some((old, _)) if old == id => {
                self.seat.pointer.send(|it| it.motion(millis(time), x, y))
            }
            _ => {
                self.leave();
                let serial = self.next_serial();
                if let Some(surface) = self.surfaces.get(id) {
                    self.seat
                        .pointer
                        .send(|it| it.enter(serial, &surface.resource, x, y));
                }
                self.is_changed = true;
            }
        }
        self.seat.pointer.focus = Some((id, (x, y)));
    }

    pub(super) fn leave(&mut self) {
        let Some((id, _)) = self.seat.pointer.focus.take() else {
            return;
        };
        let serial = self.next_serial();
        if let Some(surface) = self.surfaces.get(id) {
            self.seat
                .pointer
                .send(|it| it.leave(serial, &surface.resource));
        }
        self.is_changed = true;
    }

    fn button(&mut self, button: Button, is_pressed: bool, time: Timestamp) {
        let (serial, mouse) = (self.next_serial(), &mut self.seat.pointer);
        let was_pressed = mouse.buttons.contains(&button);
        mouse.buttons.retain(|&it| it != button);
        if mouse.focus.is_none() || !is_pressed && !was_pressed {
            return;
        }
        let state = if is_pressed {
            mouse.buttons.push(button);
            mouse.press = serial;
            ButtonState::Pressed
        } else {
            ButtonState::Released
        };
        mouse.send(|it| it.button(serial, millis(time), code(button), state));
    }

    pub(super) fn wheel(&mut self, surface: Option<SurfaceId>, event: &WheelEvent) {
        if self.seat.pointer.gesture.is_some() {
            return;
        }
        self.point_at(surface, event.position, event.time);
        let (source, unit, (x, y)) = match event.delta {
            WheelDelta::Lines(x, y) => (AxisSource::Wheel, NOTCH, (x, y)),
            WheelDelta::Pixels(x, y) => (
                AxisSource::Continuous,
                f64::from(self.output.scale).recip(),
                (x, y),
            ),
        };
        let axes = [(Axis::VerticalScroll, y), (Axis::HorizontalScroll, x)];
        let scroll = |pointer: &WlPointer| {
            if pointer.version() >= 5 {
                pointer.axis_source(source);
            }
            for (axis, amount) in axes.into_iter().filter(|it| it.1 != 0.0) {
                if pointer.version() >= 5 && source == AxisSource::Wheel && amount.abs() >= 1.0 {
                    pointer.axis_discrete(axis, amount as i32);
                }
                pointer.axis(millis(event.time), axis, f64::from(amount) * unit);
            }
        };
        if self.seat.pointer.focus.is_some() {
            self.seat.pointer.send(scroll);
        }
    }

    /// Gives the pointer to a gesture, if the press with this serial number is still held.
    pub(in crate::wayland) fn grab_pointer(&mut self, gesture: Gesture, serial: u32) {
        let mouse = &mut self.seat.pointer;
        if mouse.press == serial && !std::mem::take(&mut mouse.buttons).is_empty() {
            mouse.gesture = Some((gesture, mouse.on_display));
            self.leave();
        }
    }

    pub(in crate::wayland) fn cursor_committed(&mut self, id: SurfaceId, offset: Point) {
        if let Some(Some((surface, hotspot))) = &mut self.seat.pointer.cursor
            && *surface == id
        {
            *hotspot = point(hotspot.x - offset.x, hotspot.y - offset.y);
        }
    }
}

dispatch!(WlPointer, (), request(state, pointer, request, _, _) {
    if let Request::SetCursor { surface, hotspot_x, hotspot_y, .. } = request {
        let id = surface.as_ref().map(SurfaceId::of);
        if id.and_then(|id| state.surfaces.get_mut(id)).is_some_and(|it| !it.take_role(Role::Cursor)) {
            return pointer.post_error(Error::Role, "the surface has another role");
        }
        state.seat.pointer.cursor = Some(id.map(|id| (id, point(hotspot_x, hotspot_y))));
        state.is_changed = true;
    }
}, destroyed(state, pointer, _) {
    state.seat.pointer.resources.retain(|it| it != pointer);
});
