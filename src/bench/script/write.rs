//! Writing a script as text.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use super::keys::{button_name, key_name};
use super::{Script, Step};
use crate::input::{
    InputEvent, Pointer, PointerAction, PointerEvent, Position, TextAction, WheelDelta,
};

/// The text that [`parse`](str::parse) and [`Script::load`] read, with a line for each event. Times
/// are rounded to a tenth of a millisecond, and text that is still being composed is left out.
impl Display for Script {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut written = 0;
        let mut wait_until = |f: &mut Formatter<'_>, time: Duration| {
            let tenths = (time.as_micros() + 50) / 100;
            match tenths - std::mem::replace(&mut written, tenths) {
                0 => Ok(()),
                wait => writeln!(f, "wait {}ms", wait as f64 / 10.0),
            }
        };
        for (time, step) in &self.steps {
            wait_until(f, *time)?;
            match step {
                Step::Input(event) => write_event(f, event)?,
                Step::Resize(size) => writeln!(f, "resize {} {}", size.width, size.height)?,
                Step::Measure => writeln!(f, "measure")?,
                Step::Quit => writeln!(f, "quit")?,
            }
        }
        wait_until(f, self.length)?;
        f.write_str(if self.repeats { "repeat\n" } else { "" })
    }
}

fn write_event(f: &mut Formatter<'_>, event: &InputEvent) -> fmt::Result {
    match event {
        InputEvent::Pointer(event) => write_pointer(f, event),
        InputEvent::Wheel(event) => {
            let Position { x, y } = event.position;
            match event.delta {
                WheelDelta::Lines(right, down) => {
                    writeln!(f, "wheel {x} {y} {} {}", down + 0.0, right + 0.0)
                }
                WheelDelta::Pixels(right, down) => {
                    writeln!(f, "scroll {x} {y} {} {}", down + 0.0, right + 0.0)
                }
            }
        }
        InputEvent::Key(event) => {
            write!(
                f,
                "key-{} {}",
                if event.pressed { "down" } else { "up" },
                key_name(event.key)
            )?;
            match event.code {
                0 => writeln!(f),
                code => writeln!(f, " {code}"),
            }
        }
        InputEvent::Text(event) if event.action == TextAction::Commit => {
            writeln!(f, "insert {}", serde_json::Value::from(event.text.as_str()))
        }
        InputEvent::Text(_) => Ok(()),
    }
}

fn write_pointer(f: &mut Formatter<'_>, event: &PointerEvent) -> fmt::Result {
    let Position { x, y } = event.position;
    match (event.pointer, event.action) {
        (Pointer::Mouse, PointerAction::Down(button)) => {
            writeln!(f, "press {x} {y} {}", button_name(button))
        }
        (Pointer::Mouse, PointerAction::Up(button)) => {
            writeln!(f, "release {x} {y} {}", button_name(button))
        }
        (Pointer::Mouse, PointerAction::Move) => writeln!(f, "move {x} {y}"),
        (Pointer::Mouse, PointerAction::Leave) => writeln!(f, "leave"),
        (Pointer::Mouse, PointerAction::Cancel) => writeln!(f, "cancel"),
        (Pointer::Touch(finger), action) => {
            let action = match action {
                PointerAction::Down(_) => "down",
                PointerAction::Up(_) => "up",
                PointerAction::Move => "move",
                PointerAction::Leave | PointerAction::Cancel => "cancel",
            };
            writeln!(f, "touch {action} {finger} {x} {y}")
        }
    }
}
