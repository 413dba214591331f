//! A check for CI: would this list hold 120 Hz on a device three times slower?
//!
//! It would, but for one planted message that blocks its thread. The check names that line and
//! exits with 1. With `--fixed` the slow work moves to another thread, and the check passes.
//! Run it with `--release`: the cpu clock charges for unoptimised code too.

use std::process::ExitCode;
use std::time::Duration;

use frameloop::bench::{Bench, BenchError, Script};
use frameloop::geometry::Color;
use frameloop::input::InputEvent;
use frameloop::jank::ClockKind;
use frameloop::record::span;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};

struct Feed {
    scrolled: u8,
    loads_in_background: bool,
}

fn load_next_page() {
    let _span = span("read from disk");
    std::thread::sleep(Duration::from_millis(60));
}

impl View for Feed {
    fn input(&mut self, _: &InputEvent, cx: &mut ViewContext) {
        self.scrolled = self.scrolled.wrapping_add(1);
        cx.invalidate();
        match (self.scrolled, self.loads_in_background) {
            (100, true) => drop(std::thread::spawn(load_next_page)),
            (100, false) => drop(cx.app().local().post(load_next_page)),
            _ => {}
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::rgb(self.scrolled, 90, 160));
    }
}

fn main() -> Result<ExitCode, BenchError> {
    let feed = Feed {
        scrolled: 0,
        loads_in_background: std::env::args().any(|arg| arg == "--fixed"),
    };
    let scroll = Script::new().drag((50.0, 150.0), (50.0, 10.0), Duration::from_secs(2));
    let report = Bench::new()
        .title("feed")
        .clock(ClockKind::Cpu)
        .slowdown(3.0)
        .refresh(120.0)
        .size((100, 160))
        .script(scroll.repeat())
        .frames(300)
        .run(|app| app.show(feed))?;

    println!("{report}");
    let smooth = report.frames == 300
        && report.janky_percent() < 5.0
        && report.longest_stall < Duration::from_millis(40);
    Ok(if smooth {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
