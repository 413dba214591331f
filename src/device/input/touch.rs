//! The fingers on one touch screen.

use std::mem;

use super::seat::Seat;
use crate::input::{Button, PointerAction, PointerEvent, Position};
use crate::time::Timestamp;

/// Further slots are ignored.
const MAX_SLOTS: usize = 32;

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    /// In shares of the screen. The kernel sends an axis only when it changes, even for a new finger.
    at: [f32; 2],
    /// The kernel's number for the finger that is there.
    finger: Option<i32>,
    /// The finger that has been reported, and where.
    reported: Option<(i32, Position)>,
}

#[derive(Debug)]
pub(super) struct Touches {
    device: u64,
    slots: [Slot; MAX_SLOTS],
    pub current: usize,
}

impl Touches {
    pub fn new(device: u64) -> Self {
        Self {
            device,
            slots: [Slot::default(); MAX_SLOTS],
            current: 0,
        }
    }

    pub fn set_axis(&mut self, axis: usize, share: f32) {
        if let Some(slot) = self.slots.get_mut(self.current) {
            slot.at[axis] = share;
        }
    }

    pub fn set_finger(&mut self, finger: Option<i32>) {
        if let Some(slot) = self.slots.get_mut(self.current) {
            slot.finger = finger;
        }
    }

    pub fn cancel(&mut self, time: Timestamp, seat: &mut Seat) {
        self.slots.iter_mut().for_each(|slot| slot.finger = None);
        self.report_ending(PointerAction::Cancel, time, seat);
    }

    /// Reports what has changed since the last report.
    pub fn report(&mut self, time: Timestamp, seat: &mut Seat) {
        self.report_ending(PointerAction::Up(Button::Primary), time, seat);
    }

    fn report_ending(&mut self, ending: PointerAction, time: Timestamp, seat: &mut Seat) {
        for (id, slot) in (self.device * MAX_SLOTS as u64..).zip(&mut self.slots) {
            let now = slot.finger.map(|finger| (finger, seat.place(slot.at)));
            let mut send = |action, (_, at): (i32, Position)| {
                seat.point(PointerEvent::touch(id, action, at), time)
            };
            match (mem::replace(&mut slot.reported, now), now) {
                (before, now) if before == now => {}
                (Some(before), Some(now)) if before.0 == now.0 => send(PointerAction::Move, now),
                (before, now) => {
                    before.into_iter().for_each(|it| send(ending, it));
                    now.into_iter()
                        .for_each(|it| send(PointerAction::Down(Button::Primary), it));
                }
            }
        }
    }
}
