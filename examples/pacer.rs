//! A terminal animation that adopts pacing and jank reports alone, with no looper and no window.
//!
//! `cargo run --release --example pacer` bounces a dot for three seconds. One frame is held up on
//! purpose, and the report names the line that did it.

use std::io::{self, IsTerminal, Write};
use std::thread;
use std::time::{Duration, Instant};

use frameloop::jank::{Analysis, Run};
use frameloop::record::{CallbackKind, Site, Work};
use frameloop::time::Timestamp;
use frameloop::vsync::Pacer;

const WIDTH: usize = 60;

fn main() -> io::Result<()> {
    let mut pacer = Pacer::new("terminal", Duration::from_secs(1) / 60);
    let mut analysis = Analysis::new(Run::new("pacer"));
    let mut out = io::stdout().lock();
    let start = Timestamp::from(Instant::now());

    let mut wake = Instant::from(pacer.wake_time(start));
    for number in 0..180 {
        if number == 90 {
            timed(&mut pacer, || thread::sleep(Duration::from_millis(70)));
        }
        thread::sleep(wake.saturating_duration_since(Instant::now()));

        let frame = pacer.begin_frame(Instant::now());
        let seconds = (frame.present_time() - start).as_secs_f32();
        let column = ((seconds * 2.0).sin().abs() * WIDTH as f32) as usize;
        if out.is_terminal() {
            write!(out, "\r{:column$}●\x1b[K", "")?;
            out.flush()?;
        }
        pacer.end_frame(Instant::now());
        // The next frame is wanted from here on, so any stall below can make it late.
        wake = pacer.wake_time(Instant::now()).into();

        for record in pacer.records() {
            analysis.add(&record);
        }
    }
    writeln!(out, "\n{}", analysis.report())
}

/// Runs `job`, and tells the pacer that the caller's line held the thread meanwhile.
#[track_caller]
fn timed(pacer: &mut Pacer, job: impl FnOnce()) {
    let start = Instant::now().into();
    job();
    let end = Instant::now().into();
    pacer.add_work(Work::new(CallbackKind::Message, Site::caller(), start, end));
}
