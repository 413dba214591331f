//! Turning winit's input events into ours.

use winit::dpi::PhysicalPosition;
use winit::event::{Ime, MouseButton, MouseScrollDelta, TouchPhase, WindowEvent};
use winit::keyboard::{self, NamedKey};
use winit::platform::scancode::PhysicalKeyExtScancode;

use crate::input::{
    Button, InputEvent, Key, KeyEvent, Modifiers, PointerAction, PointerEvent, Position, TextEvent,
    WheelDelta, WheelEvent,
};

/// Remembers what winit tells apart from the events that it bears on.
#[derive(Debug, Default)]
pub(super) struct Translator {
    position: Position,
    modifiers: Modifiers,
    /// Whether a pre-edit is showing.
    is_composing: bool,
}

impl Translator {
    /// Gives `emit` the input events, if any, that `event` stands for. They carry no time yet.
    pub(super) fn translate(&mut self, event: WindowEvent, mut emit: impl FnMut(InputEvent)) {
        let modifiers = self.modifiers;
        let mut point = |event| emit(PointerEvent { modifiers, ..event }.into());
        match event {
            WindowEvent::ModifiersChanged(held) => {
                self.modifiers = Modifiers {
                    shift: held.state().shift_key(),
                    control: held.state().control_key(),
                    alt: held.state().alt_key(),
                    logo: held.state().super_key(),
                };
            }
            WindowEvent::CursorMoved { position, .. } => {
                self.position = convert(position);
                point(PointerEvent::mouse(PointerAction::Move, self.position));
            }
            WindowEvent::CursorLeft { .. } => {
                point(PointerEvent::mouse(PointerAction::Leave, self.position))
            }
            WindowEvent::MouseInput {
                state,
                button: which,
                ..
            } => {
                let action = if state.is_pressed() {
                    PointerAction::Down
                } else {
                    PointerAction::Up
                };
                point(PointerEvent::mouse(action(button(which)), self.position));
            }
            WindowEvent::Touch(touch) => {
                let action = match touch.phase {
                    TouchPhase::Started => PointerAction::Down(Button::Primary),
                    TouchPhase::Moved => PointerAction::Move,
                    TouchPhase::Ended => PointerAction::Up(Button::Primary),
                    TouchPhase::Cancelled => PointerAction::Cancel,
                };
                point(PointerEvent::touch(
                    touch.id,
                    action,
                    convert(touch.location),
                ));
            }
            WindowEvent::MouseWheel { delta, .. } => {
                // winit tells which way the content moves, which is the opposite way.
                let delta = match delta {
                    MouseScrollDelta::LineDelta(x, y) => WheelDelta::Lines(-x, -y),
                    MouseScrollDelta::PixelDelta(by) => {
                        WheelDelta::Pixels(-by.x as f32, -by.y as f32)
                    }
                };
                emit(
                    WheelEvent {
                        modifiers,
                        ..WheelEvent::new(delta, self.position)
                    }
                    .into(),
                );
            }
            // A key that was already down when the focus came was meant for another window.
            WindowEvent::KeyboardInput {
                event,
                is_synthetic,
                ..
            } if !(is_synthetic && event.state.is_pressed()) => {
                let pressed = event.state.is_pressed();
                let translated = KeyEvent {
                    code: event.physical_key.to_scancode().unwrap_or(0),
                    pressed,
                    repeat: event.repeat,
                    modifiers,
                    ..KeyEvent::press(key(&event.logical_key))
                };
                emit(translated.into());
                let shortcut = modifiers.control || modifiers.alt || modifiers.logo;
                let typed = event.text.filter(|text| !text.contains(char::is_control));
                if let Some(text) = typed.filter(|_| pressed && !shortcut) {
                    emit(TextEvent::commit(text.as_str()).into());
                }
            }
            // On Wayland, an input method that leaves does not take its pre-edit back.
            WindowEvent::Ime(Ime::Disabled) if std::mem::take(&mut self.is_composing) => {
                emit(TextEvent::preedit("", None).into());
            }
            WindowEvent::Ime(Ime::Commit(text)) => emit(TextEvent::commit(text).into()),
            WindowEvent::Ime(Ime::Preedit(text, cursor)) => {
                self.is_composing = !text.is_empty();
                let cursor = cursor.map(|(start, end)| start.min(end)..start.max(end));
                let cursor = cursor.filter(|bytes| text.get(bytes.clone()).is_some());
                emit(TextEvent::preedit(text, cursor).into());
            }
            _ => {}
        }
    }
}

fn convert(position: PhysicalPosition<f64>) -> Position {
    Position::new(position.x as f32, position.y as f32)
}

fn button(button: MouseButton) -> Button {
    match button {
        MouseButton::Left => Button::Primary,
        MouseButton::Right => Button::Secondary,
        MouseButton::Middle => Button::Middle,
        MouseButton::Back => Button::Back,
        MouseButton::Forward => Button::Forward,
        MouseButton::Other(number) => Button::Other(number),
    }
}

fn key(key: &keyboard::Key) -> Key {
    use NamedKey::*;
    const FUNCTION_KEYS: [NamedKey; 24] = [
        F1, F2, F3, F4, F5, F6, F7, F8, F9, F10, F11, F12, F13, F14, F15, F16, F17, F18, F19, F20,
        F21, F22, F23, F24,
    ];
    let named = match key {
        keyboard::Key::Named(named) => named,
        keyboard::Key::Character(text) => return text.parse().map_or(Key::Other, Key::Character),
        _ => return Key::Other,
    };
    match named {
        Space => Key::Character(' '),
        Escape => Key::Escape,
        Enter => Key::Enter,
        Tab => Key::Tab,
        Backspace => Key::Backspace,
        Delete => Key::Delete,
        Insert => Key::Insert,
        ArrowLeft => Key::Left,
        ArrowRight => Key::Right,
        ArrowUp => Key::Up,
        ArrowDown => Key::Down,
        Home => Key::Home,
        End => Key::End,
        PageUp => Key::PageUp,
        PageDown => Key::PageDown,
        Shift => Key::Shift,
        Control => Key::Control,
        Alt => Key::Alt,
        Super => Key::Logo,
        _ => {
            let number = (1..).zip(&FUNCTION_KEYS).find(|&(_, known)| known == named);
            number.map_or(Key::Other, |(number, _)| Key::Function(number))
        }
    }
}

/// Touch screens, touchpads and input methods, which the window tests' servers do not have.
#[cfg(test)]
mod tests {
    use winit::event::{DeviceId, Touch};

    use super::*;

    fn translate(event: WindowEvent) -> Vec<InputEvent> {
        let mut events = Vec::new();
        Translator::default().translate(event, |event| events.push(event));
        events
    }

    #[test]
    fn a_finger_keeps_its_number_and_place() {
        for (phase, action) in [
            (TouchPhase::Started, PointerAction::Down(Button::Primary)),
            (TouchPhase::Moved, PointerAction::Move),
            (TouchPhase::Ended, PointerAction::Up(Button::Primary)),
            (TouchPhase::Cancelled, PointerAction::Cancel),
        ] {
            let (device_id, location) = (DeviceId::dummy(), (3.5, 4.0).into());
            let touch = Touch {
                device_id,
                phase,
                location,
                force: None,
                id: 7,
            };
            let expected = PointerEvent::touch(7, action, (3.5, 4.0));
            assert_eq!(translate(WindowEvent::Touch(touch)), [expected.into()]);
        }
    }

    #[test]
    fn content_moving_up_scrolls_down() {
        let events = translate(WindowEvent::MouseWheel {
            device_id: DeviceId::dummy(),
            delta: MouseScrollDelta::PixelDelta((2.0, -30.0).into()),
            phase: TouchPhase::Moved,
        });
        let expected = WheelEvent::new(WheelDelta::Pixels(-2.0, 30.0), (0.0, 0.0));
        assert_eq!(events, [expected.into()]);
    }

    #[test]
    fn a_preedit_ends_when_the_input_method_goes() {
        let (mut translator, mut events) = (Translator::default(), Vec::new());
        for ime in [
            Ime::Disabled,
            Ime::Preedit("に".into(), None),
            Ime::Disabled,
            Ime::Disabled,
        ] {
            translator.translate(WindowEvent::Ime(ime), |event| events.push(event));
        }
        assert_eq!(
            events,
            ["に", ""].map(|text| TextEvent::preedit(text, None).into())
        );
    }

    #[test]
    fn a_preedit_cursor_is_always_a_range_of_its_text() {
        for (given, expected) in [
            ((3, 6), Some(3..6)),
            ((6, 3), Some(3..6)),
            ((1, 2), None),
            ((0, 9), None),
        ] {
            let events = translate(WindowEvent::Ime(Ime::Preedit("にほ".into(), Some(given))));
            assert_eq!(events, [TextEvent::preedit("にほ", expected).into()]);
        }
        let events = translate(WindowEvent::Ime(Ime::Commit("日本".into())));
        assert_eq!(events, [TextEvent::commit("日本").into()]);
    }
}
