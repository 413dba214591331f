//! `wl_seat`: the compositor's input events, as the protocol's.

mod keyboard;
mod keymap;
mod pointer;
mod touch;

use wayland_server::protocol::wl_seat::{Capability, Request, WlSeat};
use wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New, Resource};

use self::keyboard::Keyboard;
pub(super) use self::keymap::Keymap;
use self::pointer::Mouse;
use self::touch::Touch;
use super::activity::Activity;
use super::state::{State, dispatch};
use super::surface::SurfaceId;
use crate::input::{InputEvent, Pointer, PointerAction, PointerEvent};

#[derive(Debug, Default)]
pub(super) struct Seat {
    pub(super) pointer: Mouse,
    keyboard: Keyboard,
    touch: Touch,
    /// The latest move of each pointer, while the client is not reading.
    held_moves: Vec<(Option<SurfaceId>, PointerEvent)>,
}

impl State {
    /// `surface` is `None` for the backdrop, and for a surface that has gone.
    pub(super) fn input(&mut self, surface: Option<SurfaceId>, event: InputEvent) {
        self.report(Activity::Input(event.time()));
        match event {
            InputEvent::Pointer(event)
                if event.action == PointerAction::Move && self.is_backed_up =>
            {
                self.seat
                    .held_moves
                    .retain(|it| it.1.pointer != event.pointer);
                self.seat.held_moves.push((surface, event));
            }
            event => {
                self.catch_up();
                match event {
                    InputEvent::Pointer(event) => self.pointer_event(surface, &event),
                    InputEvent::Wheel(event) => self.wheel(surface, &event),
                    InputEvent::Key(event) => self.key(&event),
                    InputEvent::Text(event) => self.text(&event),
                }
            }
        }
    }

    /// Sends the moves that were held back. Returns whether there were any.
    pub(super) fn catch_up(&mut self) -> bool {
        let moves = std::mem::take(&mut self.seat.held_moves);
        moves
            .iter()
            .for_each(|(surface, event)| self.pointer_event(*surface, event));
        !moves.is_empty()
    }

    /// A surface has left the screen, so the client need not wait for the compositor to say so.
    pub(super) fn withdraw_input(&mut self, surface: SurfaceId) {
        self.lift_fingers(surface);
        if self.seat.pointer.is_over(surface) {
            self.leave();
        }
    }

    fn pointer_event(&mut self, surface: Option<SurfaceId>, event: &PointerEvent) {
        if let PointerAction::Down(_) = event.action {
            self.pressed(surface);
        }
        match event.pointer {
            Pointer::Mouse => self.mouse(surface, event),
            Pointer::Touch(finger) => self.touch(surface, finger, event),
        }
    }
}

impl GlobalDispatch<WlSeat, ()> for State {
    fn bind(
        state: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WlSeat>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        let (seat, mut capabilities) =
            (init.init(new, ()), Capability::Pointer | Capability::Touch);
        capabilities.set(Capability::Keyboard, state.shared.keymap.is_some());
        if seat.version() >= 2 {
            seat.name("seat0".into());
        }
        seat.capabilities(capabilities);
    }
}

dispatch!(WlSeat, (), request(state, _, request, _, init) {
    match request {
        Request::GetPointer { id } => state.add_pointer(init.init(id, ())),
        Request::GetKeyboard { id } => state.add_keyboard(init.init(id, ())),
        Request::GetTouch { id } => state.seat.touch.resources.push(init.init(id, ())),
        _ => {}
    }
});
