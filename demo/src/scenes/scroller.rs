//! The physics of scrolling and flinging. It is told the time, and knows nothing of views.

use std::collections::VecDeque;
use std::time::Duration;

use frameloop::time::Timestamp;

/// Units a second, when nobody is scrolling.
const CRUISE: f32 = 120.0;
/// How long after a touch it starts to cruise again.
const REST: Duration = Duration::from_secs(3);
/// Seconds for a fling, and for a turn of the wheel, to do all but 1/e of its travel.
const FLING_TIME: f32 = 0.5;
const WHEEL_TIME: f32 = 0.07;
/// A fling has the speed of this much of the end of the drag.
const FLING_WINDOW: Duration = Duration::from_millis(80);

/// Measures the time between frames, leaving out pauses.
#[derive(Debug, Default)]
pub struct Stopwatch(Option<Timestamp>);

impl Stopwatch {
    /// Seconds since the last lap, or 0 after a stop.
    pub fn lap(&mut self, now: Timestamp) -> f32 {
        self.0
            .replace(now)
            .map_or(0.0, |last| (now - last).as_secs_f32())
    }

    pub fn stop(&mut self) {
        self.0 = None;
    }
}

/// The recent positions of a pointer along one axis.
#[derive(Debug, Default)]
pub struct Trail(VecDeque<(Timestamp, f32)>);

impl Trail {
    /// Adds a position, and returns how far it is from the last.
    pub fn push(&mut self, time: Timestamp, at: f32) -> f32 {
        let moved = self.0.back().map_or(0.0, |&(_, last)| at - last);
        self.0.retain(|&(then, _)| time - then <= FLING_WINDOW);
        self.0.push_back((time, at));
        moved
    }

    /// Units a second.
    pub fn velocity(&self) -> f32 {
        let ends = self.0.front().zip(self.0.back());
        // Two samples a moment apart would give an absurd speed.
        ends.map_or(0.0, |(first, last)| {
            (last.1 - first.1) / (last.0 - first.0).as_secs_f32().max(0.01)
        })
    }
}

/// Eases `velocity` towards `target`, and returns the distance covered in those `seconds`.
pub fn coast(velocity: &mut f32, target: f32, time_constant: f32, seconds: f32) -> f32 {
    let (excess, left) = (*velocity - target, (-seconds / time_constant).exp());
    *velocity = target + excess * left;
    target * seconds + excess * time_constant * (1.0 - left)
}

#[derive(Debug, Default)]
pub struct Scroller {
    /// Far down a long list, an `f32` could not hold a frame's movement.
    pub offset: f64,
    pub limit: f64,
    velocity: f32,
    wheel_velocity: f32,
    backwards: bool,
    drag: Option<Trail>,
    rest_until: Timestamp,
    stopwatch: Stopwatch,
}

impl Scroller {
    pub fn wheel(&mut self, time: Timestamp, distance: f32) {
        self.wheel_velocity += distance / WHEEL_TIME;
        (self.velocity, self.rest_until) = (0.0, time + REST);
    }

    pub fn grab(&mut self, time: Timestamp, at: f32) {
        (self.velocity, self.wheel_velocity) = (0.0, 0.0);
        self.drag.insert(Trail::default()).push(time, at);
    }

    pub fn is_held(&self) -> bool {
        self.drag.is_some()
    }

    pub fn drag(&mut self, time: Timestamp, at: f32) {
        if let Some(trail) = &mut self.drag {
            let moved = trail.push(time, at);
            self.scroll(-moved);
        }
    }

    pub fn release(&mut self, time: Timestamp) {
        if let Some(trail) = self.drag.take() {
            (self.velocity, self.rest_until) = (-trail.velocity(), time + REST);
        }
    }

    /// Moves on to `now`, and returns whether there is more movement to come.
    pub fn advance(&mut self, now: Timestamp, cruise: bool) -> bool {
        let seconds = self.stopwatch.lap(now);
        let target = match (
            cruise && !self.is_held() && now >= self.rest_until,
            self.backwards,
        ) {
            (false, _) => 0.0,
            (true, false) => CRUISE,
            (true, true) => -CRUISE,
        };
        let flung = coast(&mut self.velocity, target, FLING_TIME, seconds);
        let turned = coast(&mut self.wheel_velocity, 0.0, WHEEL_TIME, seconds);
        self.scroll(flung + turned);
        let moving = cruise || self.velocity.abs() + self.wheel_velocity.abs() > 4.0;
        if !moving {
            self.halt();
        }
        moving
    }

    pub fn halt(&mut self) {
        (self.velocity, self.wheel_velocity) = (0.0, 0.0);
        self.stopwatch.stop();
    }

    fn scroll(&mut self, by: f32) {
        let wanted = self.offset + f64::from(by);
        self.offset = wanted.min(self.limit).max(0.0);
        if self.offset != wanted {
            (self.velocity, self.wheel_velocity) = (0.0, 0.0);
            self.backwards = wanted > self.offset;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(millis: u64) -> Timestamp {
        Timestamp::from_nanos(millis * 1_000_000)
    }

    /// Drags upwards at 1,000 units a second for 100 ms, and lets go at `release`.
    fn flick(release: u64) -> Scroller {
        let mut scroller = Scroller {
            limit: 1e6,
            ..Scroller::default()
        };
        scroller.grab(ms(0), 500.0);
        (1..=10).for_each(|step| scroller.drag(ms(step * 10), 500.0 - step as f32 * 10.0));
        scroller.drag(ms(release), 400.0);
        scroller.release(ms(release));
        scroller
    }

    fn settle(mut scroller: Scroller, step: usize) -> f64 {
        assert!(
            (500..9000)
                .step_by(step)
                .any(|now| !scroller.advance(ms(now), false))
        );
        scroller.offset
    }

    #[test]
    fn a_fling_goes_as_far_at_any_frame_rate_and_then_stops() {
        for step in [4, 16, 400] {
            assert!((settle(flick(100), step) - 600.0).abs() < 3.0);
        }
    }

    #[test]
    fn a_finger_that_rests_before_lifting_does_not_fling() {
        assert_eq!(settle(flick(300), 16), 100.0);
    }

    #[test]
    fn the_wheel_goes_its_distance_but_not_past_the_ends() {
        for (distance, end) in [(50.0, 150.0), (-500.0, 0.0)] {
            let mut scroller = flick(300);
            scroller.wheel(ms(400), distance);
            assert!((settle(scroller, 16) - end).abs() < 0.5);
        }
    }
}
