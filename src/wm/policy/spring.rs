//! A value that moves to its target as a critically damped spring does.

use std::time::Duration;

/// Nearer than this to its target, a value has arrived. It is under a pixel of a wide display.
const NEAR: f32 = 0.0005;
/// A spring has come that near after about this many of its time constants.
const TIME_CONSTANTS: f32 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::wm) struct Spring {
    pub value: f32,
    /// In a second.
    pub speed: f32,
    pub target: f32,
}

impl Spring {
    pub fn at(value: f32) -> Self {
        Self {
            value,
            speed: 0.0,
            target: value,
        }
    }

    pub fn is_at_rest(self) -> bool {
        self == Self::at(self.target)
    }

    /// `duration` is how long it takes to settle from a distance of 1.
    pub fn advance(&mut self, elapsed: Duration, duration: Duration) {
        let (rate, time) = (
            TIME_CONSTANTS / duration.as_secs_f32(),
            elapsed.as_secs_f32(),
        );
        let (offset, decay) = (self.value - self.target, (-rate * time).exp());
        let slope = self.speed + rate * offset;
        let left = (offset + slope * time) * decay;
        (self.value, self.speed) = (
            self.target + left,
            (self.speed - rate * slope * time) * decay,
        );
        if left.abs() < NEAR && self.speed.abs() < NEAR * rate {
            *self = Self::at(self.target);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_in_about_its_duration_with_no_bounce_whatever_the_frame_rate() {
        for step in [1, 4, 16] {
            let (mut spring, mut time) = (
                Spring {
                    target: 1.0,
                    ..Spring::at(0.0)
                },
                0,
            );
            while !spring.is_at_rest() {
                let before = spring.value;
                spring.advance(Duration::from_millis(step), Duration::from_millis(300));
                time += step;
                assert!((before..=1.0).contains(&spring.value));
            }
            assert!((290..=320).contains(&time), "{time}");
        }
    }
}
