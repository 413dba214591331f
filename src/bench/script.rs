//! Input that is played to a benchmark's app.

use std::time::Duration;

use crate::input::{Button, InputEvent, PointerAction, PointerEvent, Position};

/// A common mouse reports this often.
const MOVE_INTERVAL: Duration = Duration::from_millis(8);

/// Input events and the pauses between them. Positions are on the display.
///
/// ```
/// use std::time::Duration;
/// use frameloop::bench::Script;
///
/// let fling = Script::new()
///     .drag((200.0, 600.0), (200.0, 100.0), Duration::from_millis(150))
///     .wait(Duration::from_secs(1))
///     .repeat();
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Script {
    /// Each with its time from the start.
    events: Vec<(Duration, InputEvent)>,
    length: Duration,
    repeats: bool,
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
        self.events.push((self.length, event.into()));
        self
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
        self = self.event(PointerEvent::mouse(
            PointerAction::Down(Button::Primary),
            from,
        ));
        let moves = (time.div_duration_f32(MOVE_INTERVAL).ceil() as u16).max((from != to).into());
        for step in 1..=moves {
            let along =
                |from: f32, to: f32| from + (to - from) * f32::from(step) / f32::from(moves);
            let at = (along(from.x, to.x), along(from.y, to.y));
            self = self
                .wait(time / moves.into())
                .event(PointerEvent::mouse(PointerAction::Move, at));
        }
        self.event(PointerEvent::mouse(PointerAction::Up(Button::Primary), to))
    }

    /// Plays the whole script again and again, unless it takes no time.
    pub fn repeat(mut self) -> Self {
        self.repeats = true;
        self
    }

    /// The time from the start to the end of the first round.
    pub(super) fn length(&self) -> Duration {
        self.length
    }

    /// Every event, with its time from the start.
    pub(super) fn play(&self) -> impl Iterator<Item = (Duration, &InputEvent)> {
        let endless = self.repeats && !self.length.is_zero() && !self.events.is_empty();
        let rounds = if endless { u32::MAX } else { 1 };
        (0..rounds).flat_map(move |round| {
            let start = self.length.saturating_mul(round);
            self.events
                .iter()
                .map(move |(time, event)| (start.saturating_add(*time), event))
        })
    }
}
