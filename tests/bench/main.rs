//! Benchmarks of views, through the whole pipeline.

mod clocks;
mod running;
mod scripts;
mod stalls;

use std::error::Error;
use std::time::Duration;

use frameloop::bench::{Bench, BenchError, Script};
use frameloop::jank::ClockKind;
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;
use static_assertions::assert_impl_all;

assert_impl_all!(Bench: Send, Sync);
assert_impl_all!(BenchError: Error, Send, Sync);
assert_impl_all!(Script: Send, Sync);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn simulated() -> Bench {
    Bench::new().clock(ClockKind::Simulated).size((16, 16))
}

/// A view that redraws in every frame, which takes this long.
struct Spinner(Duration);

impl View for Spinner {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, _: &mut Canvas) {
        Clock::current().work(self.0);
    }
}
