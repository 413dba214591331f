//! What changed in the last few frames.

use std::collections::VecDeque;

use super::{Rect, Region};

/// A buffer older than this is repainted in full.
const DEPTH: usize = 8;

/// The damage of recent frames, newest first, for bringing an old buffer up to date.
#[derive(Debug, Default)]
pub(crate) struct DamageHistory(VecDeque<Region>);

impl DamageHistory {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn push(&mut self, damage: &Region) {
        if self.0.len() < DEPTH {
            self.0.push_front(damage.clone());
        } else {
            self.0.rotate_right(1);
            self.0[0].clone_from(damage);
        }
    }

    /// Sets `out` to the part of `bounds` in which a buffer of `age` may differ from the last frame.
    pub(crate) fn missed(&self, age: u32, bounds: Rect, out: &mut Region) {
        match (age as usize).checked_sub(1) {
            Some(frames) if frames < self.0.len() => {
                out.clear();
                self.0.iter().take(frames).for_each(|old| out.add(old));
                out.intersect_rect(bounds);
            }
            _ => out.set_rect(bounds),
        }
    }
}
