//! Which frames are late, and what is blamed.

use frameloop::jank::{Blame, Cause, Judge, Outcome, Reader, Report};
use frameloop::record::{CallbackKind, FrameRecord, Site, SpanRecord, Work};

use crate::frames::{Animation, DRAW, at, ms, site, steady, verdicts};

#[track_caller]
fn blame(animation: &Animation) -> Blame {
    animation.only_late().blame.unwrap()
}

/// A frame with no times but those that any renderer knows.
fn bare(number: u64) -> FrameRecord {
    let due = at(number as f64 * 10.0);
    FrameRecord::new("game", number, ms(10.0), due, due + ms(10.0))
}

fn cause_of(frame: FrameRecord) -> Cause {
    verdicts(&[frame]).remove(0).blame.unwrap().cause
}

#[test]
fn time_lost_between_frames_names_the_callback_that_took_it() {
    for (kind, cause) in [
        (CallbackKind::Message, Cause::Message),
        (CallbackKind::Idle, Cause::Idle),
        (CallbackKind::Watch, Cause::Watch),
        (CallbackKind::Input, Cause::Input),
    ] {
        let mut animation = steady();
        animation.run(kind, 88, 41.0);
        let late = animation.frames(20, 2.0).only_late();
        assert_eq!(
            (late.frame, late.missed_vsyncs, late.lost),
            (20, 3, ms(30.0))
        );
        let blame = late.blame.unwrap();
        assert_eq!(
            (blame.cause, blame.site, blame.duration),
            (cause, Some(site(88)), ms(41.0))
        );
    }
}

#[test]
fn a_slow_commit_makes_the_next_frame_late() {
    let mut animation = steady();
    animation.frame_with_commit(2.0, 35.0);
    assert_eq!(
        animation.frames(5, 2.0).only_late().to_string(),
        "frame 21 missed 3 vsyncs: the commit callback at src/app.rs:2 ran for 35 ms",
    );
}

#[test]
fn a_thousand_short_messages_from_one_line_add_up() {
    let mut animation = steady();
    animation.run(CallbackKind::Message, 7, 9.0);
    for _ in 0..1000 {
        animation.run(CallbackKind::Message, 88, 0.03);
    }
    let blame = blame(animation.frames(5, 2.0));
    assert_eq!(blame.site, Some(site(88)));
    assert_eq!((blame.calls, blame.duration), (1000, ms(30.0)));
}

#[test]
fn the_unusual_callback_is_blamed_rather_than_the_longest() {
    let mut animation = Animation::new(10.0);
    animation
        .frames(20, 7.0)
        .run(CallbackKind::Message, 88, 5.0);
    assert_eq!(blame(animation.frames(5, 7.0)).site, Some(site(88)));
}

#[test]
fn a_callback_that_ended_before_the_frame_was_due_is_innocent() {
    let mut animation = Animation::new(100.0);
    animation.frames(20, 60.0).run(CallbackKind::Idle, 88, 39.0);
    animation.frame(81.0);
    assert_eq!(blame(&animation).site, Some(site(DRAW)));
}

#[test]
fn frames_are_judged_against_their_own_period() {
    assert_eq!(
        Animation::new(1000.0 / 60.0)
            .frames(50, 12.0)
            .report()
            .janky,
        0
    );
    assert_eq!(
        Animation::new(1000.0 / 120.0)
            .frames(50, 12.0)
            .report()
            .janky,
        50
    );
}

#[test]
fn a_blocked_callback_is_to_blame_and_a_preempted_one_is_not() {
    let with = |blocked, preempted| {
        let mut animation = steady();
        let message = animation.run(CallbackKind::Message, 88, 41.0);
        (message.blocked, message.preempted) = (ms(blocked), ms(preempted));
        blame(animation.frames(5, 2.0)).to_string()
    };
    let guilty = "the message posted at src/app.rs:88 ran for 41 ms";
    assert_eq!(with(40.0, 0.0), format!("{guilty}, 40 ms of it blocked"));
    assert_eq!(with(0.0, 20.0), format!("{guilty}, 20 ms of it preempted"));
    assert!(with(0.0, 39.0).contains("had no CPU"));
}

#[test]
fn a_noisy_machine_does_not_excuse_what_is_too_slow_anyway() {
    let mut animation = steady();
    animation.run(CallbackKind::Message, 88, 200.0).preempted = ms(160.0);
    assert_eq!(blame(animation.frames(5, 2.0)).cause, Cause::Message);
}

#[test]
fn a_late_wake_up_is_preempted_only_if_the_scheduler_says_so() {
    let mut frame = bare(0);
    (frame.woke, frame.ended) = (at(25.0), at(26.0));
    assert_eq!(cause_of(frame.clone()), Cause::Unknown);
    frame.wake_preempted = ms(24.0);
    assert_eq!(cause_of(frame), Cause::Preempted);
}

#[test]
fn a_lost_vsync_is_not_blamed_on_light_work() {
    let mut animation = steady();
    let asked = animation.frames[19].woke;
    animation.pause(3);
    animation.frame(2.0).requested = Some(asked);
    assert_eq!(blame(&animation).cause, Cause::Unknown);
}

#[test]
fn the_innermost_span_that_took_most_of_the_time_is_named() {
    let mut animation = steady();
    let frame = animation.frame(30.0);
    for (name, from, to) in [
        ("page", 0.0, 29.0),
        ("shape", 1.0, 25.0),
        ("clip", 25.0, 27.0),
    ] {
        let site = Site::new("src/text.rs", 5, Some(name));
        frame.spans.push(SpanRecord::new(
            site,
            frame.woke + ms(from),
            frame.woke + ms(to),
        ));
    }
    assert_eq!(blame(&animation).span.unwrap().label(), Some("shape"));
}

#[test]
fn a_frame_that_was_in_time_blames_what_came_after_it() {
    let with = |latch: f64, compose: f64, preempted| {
        let mut animation = steady();
        let frame = animation.frame(2.0);
        frame.latched = Some(frame.deadline + ms(latch));
        frame.composed = Some(frame.deadline + ms(latch + compose));
        frame.presented = Some(frame.expected_present + ms(20.0));
        frame.compositor_preempted = ms(preempted);
        blame(&animation).cause
    };
    assert_eq!(with(0.0, 19.0, 0.0), Cause::Compositor);
    assert_eq!(with(20.0, 1.0, 0.0), Cause::Compositor);
    assert_eq!(with(0.0, 19.0, 18.0), Cause::Preempted);
    assert_eq!(with(0.0, 19.0, 11.0), Cause::Compositor);
    assert_eq!(with(0.0, 1.0, 0.0), Cause::Display);
}

#[test]
fn a_renderer_may_leave_out_the_times_that_it_cannot_know() {
    let mut slow = bare(0);
    slow.ended = at(25.0);
    let verdict = verdicts(&[slow.clone()]).remove(0);
    assert_eq!((verdict.missed_vsyncs, verdict.presented), (2, at(30.0)));
    assert_eq!(cause_of(slow.clone()), Cause::Unknown);

    slow.phases = [Some(at(0.0)), Some(at(1.0)), Some(at(22.0)), None];
    assert_eq!(cause_of(slow.clone()), Cause::Animation);
    slow.buffer_wait = ms(20.0);
    assert_eq!(cause_of(slow), Cause::Buffer);

    let mut quick = bare(0);
    (quick.ended, quick.presented) = (at(2.0), Some(at(30.0)));
    assert_eq!(cause_of(quick.clone()), Cause::Unknown);
    quick.gpu_done = Some(at(24.0));
    assert_eq!(cause_of(quick), Cause::Gpu);
}

#[test]
fn a_queue_that_stays_full_after_a_slow_frame_is_stuffing() {
    let mut frames: Vec<_> = (0..10).map(bare).collect();
    for frame in &mut frames {
        let behind = if (3..8).contains(&frame.number) {
            10.0
        } else {
            0.0
        };
        frame.presented = Some(frame.expected_present + ms(behind));
    }
    frames[3].ended = frames[3].deadline + ms(1.0);
    frames.remove(8);
    let verdicts = verdicts(&frames);
    let outcomes: Vec<_> = verdicts.iter().map(|verdict| verdict.outcome).collect();
    use Outcome::{Delayed, Late, OnTime};
    assert_eq!(
        outcomes,
        [
            OnTime, OnTime, OnTime, Late, Delayed, Late, Late, Late, OnTime
        ]
    );
    assert_eq!(
        verdicts[5].to_string(),
        "frame 5 was late: a full queue added 10 ms of latency"
    );
}

#[test]
fn a_24_fps_stream_at_60_hz_is_judged_against_its_desired_times() {
    let period = 1000.0 / 60.0;
    let stream = (0..240).map(|number| {
        let desired = 1000.0 + number as f64 * 1000.0 / 24.0;
        let vsync = at((desired / period).ceil() * period);
        let mut frame = FrameRecord::new("film", number, ms(period), at(desired - 90.0), vsync);
        (frame.desired_present, frame.presented) = (Some(at(desired)), Some(vsync));
        frame
    });
    let mut animation = Animation::new(period);
    animation.frames = stream.collect();
    let report = animation.report();
    assert_eq!((report.janky, report.fps.round()), (0, 24.0));

    animation.frames[101].presented = Some(animation.frames[101].expected_present + ms(period));
    assert_eq!(animation.only_late().frame, 101);
}

#[test]
fn an_app_at_every_second_vsync_is_not_late() {
    let mut animation = Animation::new(10.0);
    for _ in 0..20 {
        let asked = animation.frames.last().map(|last| last.woke);
        let frame = animation.frame(2.0);
        (frame.divisor, frame.requested) = (2, asked);
        animation.pause(1);
    }
    let report = animation.report();
    assert_eq!((report.janky, report.fps.round()), (0, 50.0));
}

#[test]
fn a_shift_in_the_phase_of_vsync_skips_nothing() {
    let mut frames = [bare(0), bare(1)];
    frames[0].presented = Some(at(5.0));
    let shifted = &mut frames[1];
    shifted.requested = Some(at(0.0));
    (shifted.due, shifted.woke, shifted.ended) = (at(17.0), at(17.0), at(18.0));
    (shifted.deadline, shifted.expected_present) = (at(27.0), at(27.0));
    assert_eq!(verdicts(&frames)[1].outcome, Outcome::OnTime);
}

#[test]
fn jitter_in_present_times_does_not_decide_how_many_vsyncs_were_missed() {
    for jitter in [-4.0, 4.0] {
        for missed in 0..3 {
            let mut frame = bare(1);
            frame.presented = Some(at(20.0 + f64::from(missed) * 10.0 + jitter));
            assert_eq!(verdicts(&[frame])[0].missed_vsyncs, missed);
        }
    }
}

#[test]
fn an_unexplained_wait_for_the_very_first_vsync_is_not_jank() {
    let mut frame = FrameRecord::new("app", 0, ms(10.0), at(100.0), at(110.0));
    frame.requested = Some(at(85.0));
    assert_eq!(Judge::new().judge(&frame).outcome, Outcome::OnTime);
    frame.work.push(Work::new(
        CallbackKind::Message,
        site(7),
        at(85.0),
        at(99.0),
    ));
    assert_eq!(
        Judge::new().judge(&frame).blame.unwrap().site,
        Some(site(7))
    );
}

fn recorded(text: &str) -> Report {
    Reader::new(text.as_bytes()).unwrap().report().unwrap()
}

fn late_frames(report: &Report) -> Vec<(u64, Cause)> {
    let late = report.late_frames.iter();
    Vec::from_iter(late.map(|it| (it.number, it.blame.as_ref().unwrap().cause)))
}

#[test]
fn a_loop_that_ran_ahead_of_its_plan_is_judged_by_its_work() {
    let report = recorded(include_str!("data/observed-only.jsonl"));
    assert_eq!(late_frames(&report), [(100, Cause::Traversal)]);
    assert!(report.check(0.0).is_err());
}

#[test]
fn a_frame_that_waited_for_a_cpu_on_its_way_to_the_compositor_was_preempted() {
    let report = recorded(include_str!("data/busy-machine.jsonl"));
    assert_eq!(late_frames(&report), [(105, Cause::Preempted)]);
}

#[test]
fn a_latency_that_the_display_keeps_is_counted_once() {
    let report = recorded(include_str!("data/steady-extra-period.jsonl"));
    assert_eq!(late_frames(&report), [(100, Cause::Display)]);
}

#[test]
fn no_free_buffer_just_after_a_preemption_is_the_preemptions_fault() {
    let second_cause = |frames_between: usize, preempted| {
        let mut animation = steady();
        let work = animation.run(CallbackKind::Message, 7, 30.0);
        work.preempted = ms(preempted);
        animation.frames(1 + frames_between, 2.0).pause(2);
        let frame = animation.frame(2.0);
        for time in [
            &mut frame.due,
            &mut frame.deadline,
            &mut frame.expected_present,
        ] {
            *time -= ms(20.0);
        }
        (frame.requested, frame.buffer_wait) = (Some(frame.due), ms(20.0));
        late_frames(&animation.report())[1].1
    };
    assert_eq!(second_cause(1, 29.0), Cause::Preempted);
    assert_eq!(second_cause(1, 0.0), Cause::Buffer);
    assert_eq!(second_cause(10, 29.0), Cause::Buffer);
}
