//! Turns one device's events into ours. It is told the time.

use std::mem;

use evdev::{
    AbsoluteAxisCode as Abs, EventSummary, KeyCode, RelativeAxisCode as Rel,
    SynchronizationCode as Syn,
};

use super::seat::Seat;
use super::touch::Touches;
use crate::input::{Button, PointerAction};
use crate::time::Timestamp;

/// The least and the greatest value, across and down.
pub(super) type Area = [(i32, i32); 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pointing {
    /// A mouse, or a device that does not point.
    Relative,
    /// It puts the mouse at a place, as a virtual machine's does.
    Tablet(Area),
    Touchpad(Area),
    SingleTouch(Area),
    MultiTouch(Area),
}

#[derive(Debug)]
pub(super) struct Decoder {
    pointing: Pointing,
    touches: Touches,
    /// The keys and buttons that it has pressed.
    held: Vec<KeyCode>,
    /// What has come since the last report. Buttons wait for that, so as to follow their move.
    motion: [f32; 2],
    wheel: [f32; 2],
    buttons: Vec<PointerAction>,
    /// In shares of its area: where it points, and where it did at the last report.
    at: [f32; 2],
    was_at: Option<[f32; 2]>,
    is_touched: bool,
    /// The kernel's queue overflowed, and the rest of this report is not to be trusted.
    is_skipping: bool,
    has_lost_events: bool,
}

impl Decoder {
    pub fn new(pointing: Pointing, device: u64) -> Self {
        Self {
            pointing,
            touches: Touches::new(device),
            held: Vec::new(),
            motion: [0.0; 2],
            wheel: [0.0; 2],
            buttons: Vec::new(),
            at: [0.0; 2],
            was_at: None,
            is_touched: false,
            is_skipping: false,
            has_lost_events: false,
        }
    }

    /// Whether the axes need reading again, since this was last asked.
    pub fn has_lost_events(&mut self) -> bool {
        mem::take(&mut self.has_lost_events)
    }

    /// Takes the value that an axis has now in each slot. Follow it with `set_axes`, for the current slot.
    pub fn set_slots(&mut self, code: Abs, values: &[i32]) {
        for (slot, &value) in (0..).zip(values) {
            self.absolute(Abs::ABS_MT_SLOT, slot);
            self.absolute(code, value);
        }
    }

    /// Takes the values that the axes have now, after which no event is out of date.
    pub fn set_axes(&mut self, axes: impl Iterator<Item = (Abs, i32)>) {
        self.is_skipping = false;
        for (code, value) in
            axes.filter(|it| [Abs::ABS_X, Abs::ABS_Y, Abs::ABS_MT_SLOT].contains(&it.0))
        {
            self.absolute(code, value);
        }
    }

    pub fn decode(&mut self, event: EventSummary, time: Timestamp, seat: &mut Seat) {
        match event {
            EventSummary::Synchronization(_, Syn::SYN_DROPPED, _) => {
                self.release_all(time, seat);
                (self.is_skipping, self.has_lost_events) = (true, true);
            }
            EventSummary::Synchronization(_, Syn::SYN_REPORT, _)
                if !mem::take(&mut self.is_skipping) =>
            {
                self.report(time, seat)
            }
            _ if self.is_skipping => {}
            EventSummary::Key(_, code, value) => self.key(code, value, time, seat),
            EventSummary::AbsoluteAxis(_, code, value) => self.absolute(code, value),
            EventSummary::RelativeAxis(_, code, value) => match code {
                Rel::REL_X => self.motion[0] += value as f32,
                Rel::REL_Y => self.motion[1] += value as f32,
                Rel::REL_HWHEEL => self.wheel[0] += value as f32,
                Rel::REL_WHEEL => self.wheel[1] -= value as f32,
                _ => {}
            },
            _ => {}
        }
    }

    /// Ends whatever it holds, for a device that has gone or whose events were lost.
    pub fn release_all(&mut self, time: Timestamp, seat: &mut Seat) {
        self.touches.cancel(time, seat);
        let (buttons, keys): (Vec<_>, _) =
            self.held.drain(..).partition(|&it| button(it).is_some());
        if buttons.len() + self.buttons.len() > 0 {
            seat.mouse(PointerAction::Cancel, time);
        }
        keys.into_iter()
            .for_each(|key: KeyCode| seat.key(key.0, false, false, time));
        self.buttons.clear();
        self.is_touched = false;
    }

    fn key(&mut self, code: KeyCode, value: i32, time: Timestamp, seat: &mut Seat) {
        let (pressed, repeat) = (value != 0, value == 2);
        if code == KeyCode::BTN_TOUCH {
            self.is_touched = pressed;
            if let Pointing::SingleTouch(_) = self.pointing {
                self.touches.set_finger(pressed.then_some(0));
            }
            return;
        } else if (KeyCode::BTN_TOOL_PEN.0..=KeyCode::BTN_TOOL_QUADTAP.0).contains(&code.0) {
            // With another count of fingers, a touchpad's place jumps.
            return self.was_at = None;
        }
        // A key that was down before the device was opened was meant for another program.
        match (self.held.iter().position(|&it| it == code), value) {
            (None, 1) => self.held.push(code),
            (Some(index), 0) => _ = self.held.swap_remove(index),
            (Some(_), 2) if button(code).is_none() => {}
            _ => return,
        }
        match button(code) {
            Some(button) if pressed => self.buttons.push(PointerAction::Down(button)),
            Some(button) => self.buttons.push(PointerAction::Up(button)),
            None => seat.key(code.0, pressed, repeat, time),
        }
    }

    fn absolute(&mut self, code: Abs, value: i32) {
        use Pointing::*;
        let axis = usize::from([Abs::ABS_Y, Abs::ABS_MT_POSITION_Y].contains(&code));
        let share = |area: Area| {
            let [least, most, value] = [area[axis].0, area[axis].1, value].map(f64::from);
            ((value - least + 0.5) / (most - least + 1.0).max(1.0)) as f32
        };
        match (self.pointing, code) {
            (Tablet(area) | Touchpad(area), Abs::ABS_X | Abs::ABS_Y) => self.at[axis] = share(area),
            (SingleTouch(area), Abs::ABS_X | Abs::ABS_Y)
            | (MultiTouch(area), Abs::ABS_MT_POSITION_X | Abs::ABS_MT_POSITION_Y) => {
                self.touches.set_axis(axis, share(area))
            }
            (MultiTouch(_), Abs::ABS_MT_SLOT) => {
                self.touches.current = value.try_into().unwrap_or(usize::MAX)
            }
            (MultiTouch(_), Abs::ABS_MT_TRACKING_ID) => {
                self.touches.set_finger((value >= 0).then_some(value))
            }
            _ => {}
        }
    }

    fn report(&mut self, time: Timestamp, seat: &mut Seat) {
        self.touches.report(time, seat);
        let was_at = self.was_at.replace(self.at);
        match (self.pointing, was_at) {
            (Pointing::Tablet(_), _) if was_at != Some(self.at) => {
                seat.move_to(seat.place(self.at), time)
            }
            (Pointing::Touchpad(_), _) if !self.is_touched => self.was_at = None,
            // A stroke across the pad crosses the screen.
            (Pointing::Touchpad(area), Some(was_at)) => {
                let side = |axis: usize| area[axis].1.abs_diff(area[axis].0).max(1) as f32;
                self.motion =
                    [0, 1].map(|it| (self.at[it] - was_at[it]) * side(it) / side(0) * seat.width());
            }
            _ => {}
        }
        if self.motion != [0.0; 2] {
            seat.move_by(mem::take(&mut self.motion), time);
        }
        self.buttons
            .drain(..)
            .for_each(|action| seat.mouse(action, time));
        if self.wheel != [0.0; 2] {
            seat.scroll(mem::take(&mut self.wheel), time);
        }
    }
}

fn button(code: KeyCode) -> Option<Button> {
    Some(match code {
        KeyCode::BTN_LEFT => Button::Primary,
        KeyCode::BTN_RIGHT => Button::Secondary,
        KeyCode::BTN_MIDDLE => Button::Middle,
        KeyCode::BTN_SIDE | KeyCode::BTN_BACK => Button::Back,
        KeyCode::BTN_EXTRA | KeyCode::BTN_FORWARD => Button::Forward,
        KeyCode::BTN_TASK => Button::Other(code.0),
        _ => return None,
    })
}
