//! Made-up programs, looked at as the sampler would, and judged as a run would.

use std::collections::BTreeSet;

use super::*;
use crate::jank::{Judge, Outcome};
use crate::program::idle_probe::{Action, IdleProbe};
use crate::program::sampler::LOOK_INTERVAL;
use crate::time::ThreadUsage;

const PERIOD: Duration = Duration::from_millis(16);
const LEAD: Duration = Duration::from_millis(10);
const STEP: Duration = Duration::from_micros(250);
/// The places of the loop's wait for events, of a frame limiter and of a bug.
const EVENTS: u64 = 1;
const LIMITER: u64 = 2;
const BUG: u64 = 3;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[derive(Default)]
struct Program {
    frames: Frames,
    probe: IdleProbe,
    now: Timestamp,
    next_look: Timestamp,
    usage: ThreadUsage,
    is_pinged: bool,
    tick: Option<Tick>,
}

impl Program {
    /// Runs, or with a `wait` is blocked, for `time`.
    fn spend(&mut self, time: Duration, wait: Option<(WaitKind, u64)>) {
        let end = self.now + time;
        self.usage.voluntary_switches += 1;
        while self.now < end {
            self.now += STEP;
            self.usage.cpu += if wait.is_none() { STEP } else { Duration::ZERO };
            if let Some(tick) = self.tick.take_if(|it| it.due <= self.now) {
                self.frames.callback(tick, self.now);
            }
            if self.is_pinged && wait.is_some_and(|it| it.1 == EVENTS) {
                (self.is_pinged, self.usage.voluntary_switches) =
                    (false, self.usage.voluntary_switches + 1);
                self.probe.pong();
            }
            if self.now >= self.next_look && self.now < end {
                self.look(wait);
            }
        }
    }

    fn look(&mut self, wait: Option<(WaitKind, u64)>) {
        self.next_look = self.now + LOOK_INTERVAL;
        let look = Look {
            time: self.now,
            usage: self.usage,
            wait: wait.map(|(kind, place)| Wait {
                kind,
                place: Some(place),
                is_like_lock: false,
            }),
            addresses: [0].into(),
        };
        match self.probe.look(&look) {
            Some(Action::Ping) => self.is_pinged = true,
            Some(Action::Confirm(place)) => self.frames.confirm(place),
            None => {}
        }
        self.frames
            .timelines
            .entry(0)
            .or_default()
            .add(look, self.usage.cpu);
    }

    fn idle(&mut self, time: Duration) {
        self.spend(time, Some((WaitKind::Poll, EVENTS)));
    }

    fn await_callback(&mut self) {
        self.idle(self.tick.map_or(Duration::ZERO, |it| it.due - self.now));
    }

    /// A frame is shown at the first vsync after it, and the callback is for the one after that.
    fn commit(&mut self, wants_callback: bool) {
        let vsyncs = (self.now - Timestamp::ZERO).div_duration_f64(PERIOD).ceil() as u32;
        let (presented, period) = (Timestamp::ZERO + PERIOD * vsyncs, PERIOD);
        let (present, now) = (presented + PERIOD, self.now);
        self.tick = wants_callback.then_some(Tick {
            due: present - LEAD,
            deadline: present,
            present,
            period,
        });
        let shown = Shown {
            presented,
            measured: false,
            composition: None,
            replaced: false,
            hidden: false,
        };
        self.frames.shown(
            Commits {
                first: now,
                last: now,
            },
            shown,
        );
        self.frames.period = Some(PERIOD);
        self.probe.commit();
    }

    fn late_frames(mut self) -> BTreeSet<u64> {
        self.idle(ms(50));
        let (mut judge, source, mut late) = (Judge::new(), Arc::from("program"), BTreeSet::new());
        while let Some(draft) = self.frames.pop(&source, self.now, true) {
            late.extend(
                (judge.judge(&draft.record).outcome == Outcome::Late)
                    .then_some(draft.record.number),
            );
        }
        late
    }
}

#[test]
fn in_a_random_program_the_one_stall_is_the_one_late_frame() {
    use WaitKind::{Lock, Poll, Read, Sleep, Thread};
    for seed in 0..600 {
        let (mut random, mut program) = (fastrand::Rng::with_seed(seed), Program::default());
        let (stalled, stall) = (random.u64(10..38), ms(random.u64(45..400)));
        let wait = [
            None,
            Some(Lock),
            Some(Poll),
            Some(Read),
            Some(Sleep),
            Some(Thread),
        ][random.usize(..6)];
        let (style, is_between) = (seed % 5, random.bool());
        let (rate, usual) = (ms(random.u64(30..100)), ms(random.u64(1..7)));
        for frame in 0..40 {
            let stall = |program: &mut Program, here: bool| {
                if frame == stalled && here {
                    program.spend(stall, wait.map(|kind| (kind, BUG)));
                }
            };
            match style {
                // It animates by callbacks, with or without pauses.
                0 | 1 => {
                    program.await_callback();
                    stall(&mut program, is_between);
                    if style == 1 && frame % 9 == 8 && frame != stalled {
                        program.idle(ms(random.u64(20..2000)));
                    }
                }
                // It draws for input, which may make it stall and then wait a moment.
                2 => {
                    program.idle(ms(random.u64(15..600)));
                    program.frames.input(program.now);
                    stall(&mut program, is_between);
                    program.idle(ms(random.u64(..6)));
                }
                // It has a rate of its own, by a timer or by sleeping.
                _ => {
                    program.spend(
                        rate,
                        Some(if style == 3 {
                            (Poll, EVENTS)
                        } else {
                            (Sleep, LIMITER)
                        }),
                    );
                    stall(&mut program, is_between);
                }
            }
            program.spend(usual, None);
            stall(&mut program, !is_between);
            program.commit(style < 4);
        }
        assert_eq!(program.late_frames(), [stalled].into(), "seed {seed}");
    }
}

#[test]
fn long_frames_are_late_unless_the_program_has_chosen_their_rate() {
    let late = |wait: fn(&mut Program)| {
        let mut program = Program::default();
        for _ in 0..30 {
            wait(&mut program);
            program.spend(ms(24), None);
            program.commit(true);
        }
        program.late_frames().len()
    };
    assert_eq!(late(Program::await_callback), 29);
    assert_eq!(
        late(|it| it.spend(ms(26), Some((WaitKind::Sleep, LIMITER)))),
        0
    );
    assert_eq!(late(|it| it.idle(ms(76))), 0);
}

#[test]
fn a_request_in_every_frame_is_work() {
    let mut program = Program::default();
    for _ in 0..30 {
        program.await_callback();
        program.spend(ms(20), Some((WaitKind::Poll, BUG)));
        program.commit(true);
    }
    assert_eq!(program.late_frames().len(), 29);
}
