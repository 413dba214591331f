//! What all input devices share: one mouse, and one keyboard's state.

use super::keyboard::Keyboard;
use crate::geometry::{Rotation, Size};
use crate::input::{
    InputEvent, Key, PointerAction, PointerEvent, Position, TextEvent, WheelDelta, WheelEvent,
};
use crate::time::Timestamp;

#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// Its places are the panel's.
    Input(InputEvent),
    /// The user asks for this virtual terminal.
    Switch(u8),
}

pub(super) struct Seat {
    /// The panel's.
    size: Size,
    rotation: Rotation,
    mouse: Position,
    keyboard: Keyboard,
    /// The key that asked for another terminal, until it is released. No view hears of it.
    switch_key: Option<u16>,
    devices: u64,
    pub actions: Vec<Action>,
}

impl Seat {
    pub fn new(size: Size, rotation: Rotation, keyboard: Keyboard) -> Self {
        let mouse = Position::new(size.width as f32 / 2.0, size.height as f32 / 2.0);
        Self {
            size,
            rotation,
            mouse,
            keyboard,
            switch_key: None,
            devices: 0,
            actions: Vec::new(),
        }
    }

    /// A number for a device, which keeps its fingers apart from another's.
    pub fn next_device(&mut self) -> u64 {
        self.devices += 1;
        self.devices - 1
    }

    /// The place at these shares of the panel's width and height.
    pub fn place(&self, [x, y]: [f32; 2]) -> Position {
        self.clamp(x * self.size.width as f32, y * self.size.height as f32)
    }

    /// It keeps half a pixel from the edges, so that a place is on the picture however that is turned.
    fn clamp(&self, x: f32, y: f32) -> Position {
        let clamp = |at: f32, side: u32| at.min(side as f32 - 0.5).max(0.5);
        Position::new(clamp(x, self.size.width), clamp(y, self.size.height))
    }

    pub fn width(&self) -> f32 {
        self.rotation.size(self.size).width as f32
    }

    pub fn point(&mut self, event: PointerEvent, time: Timestamp) {
        let modifiers = self.keyboard.modifiers();
        self.actions.push(Action::Input(
            PointerEvent {
                time,
                modifiers,
                ..event
            }
            .into(),
        ));
    }

    pub fn mouse(&mut self, action: PointerAction, time: Timestamp) {
        self.point(PointerEvent::mouse(action, self.mouse), time);
    }

    pub fn move_to(&mut self, position: Position, time: Timestamp) {
        self.mouse = position;
        self.mouse(PointerAction::Move, time);
    }

    /// A mouse lies as the user sits, so it moves along the picture's axes and not the panel's.
    pub fn move_by(&mut self, [x, y]: [f32; 2], time: Timestamp) {
        let (x, y) = self.rotation.point((x, y), Size::ZERO);
        self.move_to(self.clamp(self.mouse.x + x, self.mouse.y + y), time);
    }

    pub fn scroll(&mut self, [x, y]: [f32; 2], time: Timestamp) {
        let (event, modifiers) = (
            WheelEvent::new(WheelDelta::Lines(x, y), self.mouse),
            self.keyboard.modifiers(),
        );
        self.actions.push(Action::Input(
            WheelEvent {
                time,
                modifiers,
                ..event
            }
            .into(),
        ));
    }

    pub fn key(&mut self, code: u16, pressed: bool, repeat: bool, time: Timestamp) {
        let event = self.keyboard.event(code.into(), pressed, repeat, time);
        let held = event.modifiers;
        let text = match event.key {
            Key::Function(number @ 1..=12) if held.control && held.alt && pressed && !repeat => {
                self.switch_key = Some(code);
                return self.actions.push(Action::Switch(number));
            }
            _ if self.switch_key == Some(code) => {
                self.switch_key.take_if(|_| !pressed);
                return;
            }
            Key::Character(it) if pressed && !(held.control || held.alt || held.logo) => Some(it),
            _ => None,
        };
        self.actions.push(Action::Input(event.into()));
        self.actions.extend(text.map(|it| {
            Action::Input(
                TextEvent {
                    time,
                    ..TextEvent::commit(it)
                }
                .into(),
            )
        }));
    }
}
