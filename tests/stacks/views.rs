//! Stalls in views, mostly on the `cpu` clock.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::jank::{Analysis, ClockKind, Report, Run};
use frameloop::record::WaitKind;
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::stacks::StackOptions;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;

use crate::bugs::{Bug, compute};
use crate::stalls::{self, Feed, Place, bench};
use crate::{code_in, ms};

/// Calls its function in each draw, with the number of the frame.
pub struct Drawing<F>(pub u32, pub F);

impl<F: FnMut(u32) + 'static> View for Drawing<F> {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, _: &mut Canvas) {
        (self.1)(self.0);
        self.0 += 1;
    }
}

/// The stalls' own time goes to `compute`, which stands for a library.
fn drawing(draw: impl FnMut(u32) + Send + 'static) -> Report {
    let bench = bench(ClockKind::Cpu).stacks(Some(StackOptions::new().not_own("bugs.rs")));
    bench.run(|app| app.show(Drawing(0, draw))).unwrap()
}

#[test]
fn each_of_the_nine_stalls_is_blamed_on_its_bugs_line() {
    for (bug, place) in stalls::all() {
        let report = stalls::in_view(bug, place, ClockKind::Cpu);
        assert!(
            stalls::is_blamed(bug, &report),
            "{bug:?}, {place:?}: {report}"
        );
    }
}

#[test]
fn a_wait_for_a_lock_names_the_thread_that_was_running() {
    let report = stalls::in_view(Bug::Mutex, Place::Message, ClockKind::Real);
    let code = code_in(&report, Bug::Mutex.function());
    assert_eq!(code.wait, Some(WaitKind::Lock));
    // Other tests' threads are in this process too, and may be the ones that are named.
    assert!(!code.other_threads.is_empty(), "{report}");
    assert!(
        report.to_string().contains("waiting for a lock in "),
        "{report}"
    );
}

#[test]
fn the_unusual_call_is_named_whether_it_comes_before_or_after_the_usual_one() {
    fn lay_out() {
        compute(ms(36));
    }
    fn decode() {
        compute(ms(27));
    }
    for decodes_first in [true, false] {
        let draw = move |frame| {
            if frame == 20 && decodes_first {
                decode();
            }
            lay_out();
            if frame == 20 && !decodes_first {
                decode();
            }
        };
        let options = StackOptions::new().not_own("bugs.rs");
        let bench = bench(ClockKind::Cpu)
            .refresh(20.0)
            .frames(18)
            .stacks(Some(options));
        code_in(
            &bench.run(move |app| app.show(Drawing(0, draw))).unwrap(),
            "decode",
        );
    }
}

#[test]
fn a_wait_has_its_kind_and_is_not_cut_short() {
    fn nap() {
        let start = Instant::now();
        // Unlike `thread::sleep`, this does not go back to sleep after a signal.
        let slept = rustix::thread::nanosleep(&ms(60).try_into().unwrap());
        assert!(matches!(slept, rustix::thread::NanosleepRelativeResult::Ok));
        assert!(start.elapsed() >= ms(60));
    }
    fn fetch() {
        let (mut ours, mut theirs) = UnixStream::pair().unwrap();
        // With a timeout, a read that a signal interrupts is never restarted.
        ours.set_read_timeout(Some(ms(60_000))).unwrap();
        thread::spawn(move || (thread::sleep(ms(60)), theirs.write(b"x")));
        assert_eq!(ours.read(&mut [0]).unwrap(), 1);
    }
    let report = drawing(|frame| match frame {
        10 => nap(),
        20 => fetch(),
        _ => compute(ms(1)),
    });
    assert_eq!(code_in(&report, "nap").wait, Some(WaitKind::Sleep));
    assert_eq!(code_in(&report, "fetch").wait, Some(WaitKind::Read));
}

#[test]
fn no_short_sleep_between_bursts_of_work_is_interrupted() {
    let report = drawing(|_| {
        for _ in 0..40 {
            compute(ms(1) / 5);
            let slept = rustix::thread::nanosleep(&(ms(1) / 10).try_into().unwrap());
            assert!(matches!(slept, rustix::thread::NanosleepRelativeResult::Ok));
        }
    });
    assert_eq!(report.frames, 30);
}

#[test]
fn the_user_can_say_whose_code_is_whose() {
    let blamed = |options: StackOptions| {
        let feed = Feed::new(Bug::Parse, Place::Draw);
        let bench = bench(ClockKind::Cpu).stacks(Some(options));
        let report = bench.run(|app| app.show(feed)).unwrap();
        let worst = &report.lines[0].code.as_ref().unwrap().location;
        worst.function().to_owned()
    };
    assert!(blamed(StackOptions::new().not_own("load_config")).contains("refresh"));
    assert!(blamed(StackOptions::new().own("serde_json")).contains("serde"));
}

#[test]
fn where_nothing_can_be_sampled_the_verdicts_stand_and_a_note_says_why() {
    let bench = bench(ClockKind::Simulated).stall(frameloop::jank::Cause::Message, 9, ms(40));
    let [with, without] = [true, false].map(|stacks| {
        let bench = bench.clone().stacks(stacks.then(StackOptions::new));
        bench.run(|app| app.show(Drawing(0, |_| {}))).unwrap()
    });
    assert_eq!((with.janky, &with.late_frames), (1, &without.late_frames));
    assert!(with.notes[0].contains("simulated clock") && without.notes.is_empty());
}

#[test]
fn a_remote_apps_samples_reach_the_server() {
    let folder = tempfile::tempdir().unwrap();
    let address = Address::default().folder(folder.path().join("sockets"));
    let compositor = Compositor::headless(HeadlessOptions::new().size((16, 16))).unwrap();
    let analysis = Arc::new(Mutex::new(Analysis::new(Run::new("remote"))));
    let (shared, handle) = (Arc::clone(&analysis), (*compositor).clone());
    let options = ServerOptions::new().address(address.clone());
    let options = options.on_record(move |_, record| {
        shared.lock().unwrap().add(record);
        if record.number >= 30 {
            handle.quit();
        }
    });
    let _server = Server::start(&compositor, options).unwrap();
    let feed = Feed::new(Bug::Layout, Place::Task);
    let _ended = remote::run(ClientOptions::new("app").address(address), |app| {
        app.sample_stacks(StackOptions::new());
        app.show(feed)
    });
    let report = analysis.lock().unwrap().report();
    assert!(stalls::is_blamed(Bug::Layout, &report), "{report}");
}
