//! Input that is played to an app or a program.

mod keys;
mod parse;
mod player;
mod write;

use std::time::Duration;

pub use self::parse::ScriptError;
pub(crate) use self::player::Progress;
use crate::geometry::Size;
use crate::input::{
    Button, InputEvent, Key, KeyEvent, Modifiers, Pointer, PointerAction, PointerEvent, Position,
    TextEvent, WheelDelta, WheelEvent,
};

/// A common mouse reports this often.
const MOVE_INTERVAL: Duration = Duration::from_millis(8);
/// A fast typist takes this long for a character.
const KEY_INTERVAL: Duration = Duration::from_millis(40);

#[derive(Clone, Debug)]
enum Step {
    Input(InputEvent),
    Resize(Size),
    Measure,
    Quit,
}

/// Input events and the pauses between them. Positions are on the display.
///
/// A script can also be [parsed](str::parse) from text or [loaded](Self::load) from a file, and it
/// displays as that text.
///
/// ```
/// use std::time::Duration;
/// use frameloop::bench::Script;
///
/// let fling = Script::new()
///     .drag((200.0, 600.0), (200.0, 100.0), Duration::from_millis(150))
///     .wait(Duration::from_secs(1))
///     .repeat();
/// let same: Script = "drag 200 600 200 100 150ms\nwait 1s\nrepeat".parse()?;
/// assert_eq!(fling.to_string(), same.to_string());
/// # Ok::<(), frameloop::bench::ScriptError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Script {
    /// Each with its time from the start.
    steps: Vec<(Duration, Step)>,
    length: Duration,
    repeats: bool,
    /// What the steps so far leave held, and where they leave the mouse.
    modifiers: Modifiers,
    mouse: Position,
}

impl Script {
    /// A script that does nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets time pass.
    pub fn wait(mut self, time: Duration) -> Self {
        self.length = self.length.saturating_add(time);
        self
    }

    /// Sends an event.
    pub fn event(mut self, event: impl Into<InputEvent>) -> Self {
        let event = event.into();
        match &event {
            InputEvent::Key(key) => keys::hold(&mut self.modifiers, key.key, key.pressed),
            InputEvent::Pointer(it) if it.pointer == Pointer::Mouse => self.mouse = it.position,
            _ => {}
        }
        self.step(Step::Input(event))
    }

    fn step(mut self, step: Step) -> Self {
        self.steps.push((self.length, step));
        self
    }

    fn mouse(self, action: PointerAction, at: Position) -> Self {
        let modifiers = self.modifiers;
        self.event(PointerEvent {
            modifiers,
            ..PointerEvent::mouse(action, at)
        })
    }

    /// Presses and releases the mouse's main button.
    pub fn click(self, at: impl Into<Position>) -> Self {
        let at = at.into();
        self.drag(at, at, Duration::ZERO)
    }

    /// Presses the mouse's main button, moves in a straight line for `time`, and releases it.
    pub fn drag(
        mut self,
        from: impl Into<Position>,
        to: impl Into<Position>,
        time: Duration,
    ) -> Self {
        let (from, to) = (from.into(), to.into());
        self = self.mouse(PointerAction::Down(Button::Primary), from);
        let moves = (time.div_duration_f32(MOVE_INTERVAL).ceil() as u16).max((from != to).into());
        for step in 1..=moves {
            let along =
                |from: f32, to: f32| from + (to - from) * f32::from(step) / f32::from(moves);
            let at = (along(from.x, to.x), along(from.y, to.y));
            self = self
                .wait(time / moves.into())
                .mouse(PointerAction::Move, at.into());
        }
        self.mouse(PointerAction::Up(Button::Primary), to)
    }

    /// Scrolls by `delta`, evenly over `time`. A wheel turns by a notch at a time.
    pub fn wheel(mut self, at: impl Into<Position>, delta: WheelDelta, time: Duration) -> Self {
        let (at, modifiers, (x, y)) = (at.into(), self.modifiers, delta.pixels(1.0));
        let (count, part): (_, fn(f32, f32) -> WheelDelta) = match delta {
            WheelDelta::Lines(..) => (x.abs().max(y.abs()), WheelDelta::Lines),
            WheelDelta::Pixels(..) => (time.div_duration_f32(MOVE_INTERVAL), WheelDelta::Pixels),
        };
        let count = (count.round() as u16).max(1);
        for _ in 0..count {
            let event = WheelEvent::new(part(x / f32::from(count), y / f32::from(count)), at);
            self = self
                .event(WheelEvent { modifiers, ..event })
                .wait(time / count.into());
        }
        self
    }

    /// Presses keys in order, such as Ctrl and then S, and releases them in reverse. As on a keyboard,
    /// a character's key also gives its text, unless it is part of a shortcut.
    pub fn keys(mut self, keys: &[Key]) -> Self {
        for &key in keys {
            let modifiers @ Modifiers {
                shift,
                control,
                alt,
                logo,
            } = self.modifiers;
            self = self.event(KeyEvent {
                modifiers,
                ..KeyEvent::press(key)
            });
            if let (Key::Character(it), false) = (key, control || alt || logo) {
                self = self.event(TextEvent::commit(if shift {
                    it.to_ascii_uppercase()
                } else {
                    it
                }));
            }
        }
        keys.iter().rev().fold(self, |script, &key| {
            let modifiers = script.modifiers;
            script.event(KeyEvent {
                modifiers,
                ..KeyEvent::release(key)
            })
        })
    }

    /// Types text, at 25 characters a second.
    pub fn text(self, text: &str) -> Self {
        let keys = text.chars().map(|character| match character {
            '\n' => Key::Enter,
            '\t' => Key::Tab,
            character => Key::Character(character),
        });
        keys.fold(self, |script, key| script.keys(&[key]).wait(KEY_INTERVAL))
    }

    /// Changes the display's size, in pixels. A window's system may refuse.
    pub fn resize(self, size: impl Into<Size>) -> Self {
        self.step(Step::Resize(size.into()))
    }

    /// Begins the measuring here. The frames before this are left out.
    pub fn measure(self) -> Self {
        self.step(Step::Measure)
    }

    /// Ends the run.
    pub fn quit(self) -> Self {
        self.step(Step::Quit)
    }

    /// Plays the script again and again, from its [`measure`](Self::measure) if it has one, unless
    /// that takes no time.
    pub fn repeat(mut self) -> Self {
        self.repeats = true;
        self
    }

    /// The time from the start to the end of the first round.
    pub(super) fn length(&self) -> Duration {
        self.length
    }

    pub(crate) fn has_measure(&self) -> bool {
        self.measure_index().is_some()
    }

    fn measure_index(&self) -> Option<usize> {
        self.steps
            .iter()
            .position(|it| matches!(it.1, Step::Measure))
    }

    /// Every step, with its time from the start.
    fn steps(&self) -> impl Iterator<Item = (Duration, &Step)> {
        let from = self.measure_index();
        let (start, again) = from.map_or((Duration::ZERO, &*self.steps), |it| {
            (self.steps[it].0, &self.steps[it..])
        });
        let round = self.length - start;
        let endless = self.repeats && !round.is_zero() && !again.is_empty();
        let later = (1..if endless { u32::MAX } else { 1 }).flat_map(move |count| {
            let shift = round.saturating_mul(count);
            again
                .iter()
                .map(move |(time, step)| (shift.saturating_add(*time), step))
        });
        self.steps
            .iter()
            .map(|(time, step)| (*time, step))
            .chain(later)
    }
}
