//! A program's own signal handlers, beside sampling. They are the whole process's, so this test has
//! a process to itself.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use frameloop::jank::Report;
use frameloop::meter::{Meter, MeterOptions};
use rustix::time::{ClockId, clock_gettime};

fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap()
}

fn handle(signal: i32) -> (i32, Arc<AtomicBool>) {
    let has_come = Arc::default();
    signal_hook::flag::register(signal, Arc::clone(&has_come)).unwrap();
    (signal, has_come)
}

fn meter_a_stall() -> Report {
    let mut meter = Meter::with_options(MeterOptions::new("loop").on_frame(|_, _| {})).unwrap();
    for frame in 0..12 {
        meter.frame();
        let until = cpu_time() + Duration::from_millis(if frame == 10 { 80 } else { 1 });
        while cpu_time() < until {
            black_box((0..10_000_u64).map(black_box).sum::<u64>());
        }
        thread::sleep(Duration::from_millis(15));
    }
    meter.finish().unwrap()
}

#[test]
fn a_programs_handlers_get_its_own_signals_and_none_of_the_samplers() {
    let mut handlers = Vec::from([libc::SIGPROF, libc::SIGALRM, libc::SIGURG].map(handle));
    assert!(!meter_a_stall().lines.is_empty());

    // The first of these is the one that the sampler has taken instead.
    handlers.extend([libc::SIGVTALRM, libc::SIGPWR].map(handle));
    let report = meter_a_stall();
    assert!(report.janky > 0 && report.lines.is_empty(), "{report}");
    assert!(
        report.notes.iter().any(|it| it.contains("SIGURG")),
        "{report}"
    );

    for (signal, has_come) in handlers {
        assert!(!has_come.load(SeqCst), "{signal}");
        signal_hook::low_level::raise(signal).unwrap();
        assert!(has_come.load(SeqCst), "{signal}");
    }
}
