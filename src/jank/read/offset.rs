//! A time in four bytes, for the formats whose frames must all be held at once.

use std::time::Duration;

use crate::time::Timestamp;

/// How long after some other time it is, if it is known. That is exact up to 16 ms, and true to
/// seven digits beyond.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offset(f32);

impl Offset {
    pub(super) fn new(time: Option<Timestamp>, base: Timestamp) -> Self {
        let nanos = |time: Timestamp| i128::from(time.as_nanos()) - i128::from(base.as_nanos());
        Self(time.map_or(f32::NAN, |time| nanos(time) as f32))
    }

    pub(super) fn after(self, base: Timestamp) -> Option<Timestamp> {
        let amount = Duration::from_nanos(self.0.abs() as u64);
        (!self.0.is_nan()).then(|| {
            if self.0 < 0.0 {
                base - amount
            } else {
                base + amount
            }
        })
    }
}
