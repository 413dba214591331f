//! Loops that have no looper: under the meter, and with a `Pacer`.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Instant;

use frameloop::jank::{Analysis, Reader, Report, Run};
use frameloop::meter::{Meter, MeterOptions};
use frameloop::record::WaitKind;
use frameloop::stacks::StackOptions;
use frameloop::time::{Clock, Simulation};
use frameloop::vsync::Pacer;

use crate::bugs::{Bug, Program, STALL, compute};
use crate::{code_in, ms, stalls};

fn quiet() -> MeterOptions {
    MeterOptions::new("loop").on_frame(|_, _| {})
}

/// How many frames were late through a wait of their own thread.
fn late_from_waiting(report: &Report) -> usize {
    let blames = report.late_frames.iter().flat_map(|it| &it.blame);
    blames.filter(|blame| blame.blocked > ms(15)).count()
}

#[test]
fn each_of_the_nine_stalls_is_blamed_on_its_bugs_line() {
    for (bug, place) in stalls::all() {
        let report = stalls::under_meter(bug, place);
        assert!(
            stalls::is_blamed(bug, &report),
            "{bug:?}, {place:?}: {report}"
        );
    }
}

#[test]
fn a_loop_is_idle_in_its_usual_wait_and_not_in_one_like_it() {
    fn ask_server() {
        let (_sender, reply) = mpsc::channel::<()>();
        reply.recv_timeout(ms(80)).unwrap_err();
    }
    let mut meter = Meter::with_options(quiet()).unwrap();
    let (_sender, events) = mpsc::channel::<()>();
    for frame in 0..30 {
        meter.frame();
        compute(ms(1));
        if frame == 20 {
            ask_server();
        }
        let quiet_for = ms(if frame % 7 == 6 { 150 } else { 20 });
        events.recv_timeout(quiet_for).unwrap_err();
    }
    let report = meter.finish().unwrap();
    assert_eq!(code_in(&report, "ask_server").wait, Some(WaitKind::Thread));
    assert_eq!(
        (report.frames, late_from_waiting(&report)),
        (30, 1),
        "{report}"
    );
}

#[test]
fn work_between_two_waits_with_no_frame_is_a_stall() {
    let (program, mut meter) = (Program::new(), Meter::with_options(quiet()).unwrap());
    for turn in 0..30 {
        thread::sleep(ms(20));
        match turn {
            20 => program.refresh(Bug::Layout),
            _ => meter.frame(),
        }
    }
    let report = meter.finish().unwrap();
    assert!(stalls::is_blamed(Bug::Layout, &report), "{report}");
}

#[test]
fn in_a_random_metered_loop_the_one_stall_is_the_one_late_frame() {
    for seed in 0..40 {
        let (_simulation, clock) = (Simulation::new(), Clock::current());
        let mut random = fastrand::Rng::with_seed(seed);
        let mut meter = Meter::with_options(quiet().stacks(None)).unwrap();
        let (stalled, stall) = (random.u64(..59), ms(random.u64(20..300)));
        let (usual, longest_wait) = (random.u64(1..15), [0, 5, 17, 40, 900][seed as usize % 5]);
        for number in 0..60 {
            meter.frame();
            match (number == stalled, seed % 2) {
                (true, 0) => clock.work(stall),
                (true, _) => clock.sleep(stall),
                _ => clock.work(ms(random.u64(..=usual))),
            }
            meter.idle(|| clock.sleep(ms(random.u64(..=longest_wait))));
        }
        let report = meter.finish().unwrap();
        let late = Vec::from_iter(report.late_frames.iter().map(|it| it.number));
        assert_eq!(
            (report.frames, late),
            (60, vec![stalled]),
            "seed {seed}: {report}"
        );
    }
}

#[test]
fn a_meter_that_cannot_see_waits_says_so() {
    let _simulation = Simulation::new();
    let mut meter = Meter::with_options(quiet().stacks(None)).unwrap();
    meter.frame();
    let notes = meter.finish().unwrap().notes;
    assert!(
        notes[0].starts_with("Only running time was measured"),
        "{notes:?}"
    );
}

#[test]
fn only_the_frames_around_each_late_one_need_be_written() {
    let (_simulation, clock) = (Simulation::new(), Clock::current());
    let file = tempfile::NamedTempFile::new().unwrap();
    let options = quiet().stacks(None).record(file.path()).around_late(2);
    let mut meter = Meter::with_options(options).unwrap();
    for number in 0..1000 {
        meter.frame();
        clock.work(ms(if number % 400 == 100 { 50 } else { 1 }));
        meter.idle(|| clock.sleep(ms(15)));
    }
    let live = meter.finish().unwrap();
    let written = Reader::open(file.path())
        .unwrap()
        .map(|it| it.unwrap().number);
    assert!(written.eq([98..=102, 498..=502, 898..=902].into_iter().flatten()));
    let read = Reader::open(file.path()).unwrap().report().unwrap();
    assert_eq!((live.frames, &live.late_frames), (1000, &read.late_frames));
    assert!(read.notes[0].contains("not those of the whole run"));
}

#[test]
fn bad_options_are_refused_with_their_cause() {
    let error = |options| Meter::with_options(options).unwrap_err().to_string();
    assert!(error(quiet().refresh(f64::NAN)).contains("not NaN"));
    assert!(error(quiet().record("/no/such/folder/a.jsonl")).starts_with("/no/such/folder"));
}

/// Runs a paced loop, which calls `inside` in its frame 20 and `after` before it asks for the next.
fn paced(inside: impl Fn(), after: impl Fn()) -> Report {
    let mut pacer = Pacer::new("game", ms(1000) / 60);
    pacer.sample_stacks(StackOptions::new());
    for number in 0..30 {
        let wake = Instant::from(pacer.wake_time(Instant::now()));
        thread::sleep(wake.saturating_duration_since(Instant::now()));
        pacer.begin_frame(Instant::now());
        (number == 20).then(&inside);
        pacer.end_frame(Instant::now());
        (number == 20).then(&after);
    }
    let mut analysis = Analysis::new(Run::new("game"));
    for record in pacer.finish_records() {
        analysis.add(&record);
    }
    analysis.report()
}

#[test]
fn a_pacers_frame_that_waits_for_a_lock_is_blocked() {
    fn read_save(save: &Mutex<u32>) -> u32 {
        *save.lock().unwrap()
    }
    let inside = || {
        let (save, (has_lock, told)) = (Arc::new(Mutex::new(0)), mpsc::channel());
        let theirs = Arc::clone(&save);
        thread::spawn(move || {
            let _held = theirs.lock().unwrap();
            has_lock.send(()).unwrap();
            thread::sleep(STALL * 4);
        });
        told.recv().unwrap();
        read_save(&save);
    };
    let report = paced(inside, || {});
    assert_eq!(code_in(&report, "read_save").wait, Some(WaitKind::Lock));
    assert_eq!(late_from_waiting(&report), 1, "{report}");
}

#[test]
fn work_before_a_pacer_is_asked_for_the_next_frame_makes_it_late() {
    for bug in Bug::ALL {
        let program = Program::new();
        let report = paced(|| {}, || program.refresh(bug));
        assert!(stalls::is_blamed(bug, &report), "{bug:?}: {report}");
    }
}

#[test]
fn sampling_outlasts_the_moments_in_which_a_thread_blocks_every_signal() {
    let (program, mut meter) = (Program::new(), Meter::with_options(quiet()).unwrap());
    for frame in 0..40 {
        meter.frame();
        // The C library blocks them all while it starts a process.
        let until = Instant::now() + ms(10);
        while frame < 35 && Instant::now() < until {
            std::process::Command::new("/no/such/program")
                .spawn()
                .map(drop)
                .unwrap_err();
        }
        if frame == 37 {
            program.refresh(Bug::Layout);
        }
        thread::sleep(ms(6));
    }
    let report = meter.finish().unwrap();
    assert!(stalls::is_blamed(Bug::Layout, &report), "{report}");
}
