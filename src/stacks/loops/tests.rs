//! Loops on made-up time, as the sampler would see them.

use std::time::Duration;

use super::*;
use crate::record::{Location, Stack, StackSample, WaitKind};
use crate::stacks::sampler::LOOK_INTERVAL;

const MS: Duration = Duration::from_millis(1);

/// A place to wait: the user's calls, the innermost first, as lines of functions.
type Calls = &'static [(&'static str, u32)];

const TICK: Calls = &[("main", 10)];
const MENU_TICK: Calls = &[("main", 12)];
const FETCH: Calls = &[("fetch", 40), ("main", 8)];

#[derive(Default)]
struct Loop {
    analysis: LoopAnalysis,
    now: Timestamp,
    usage: ThreadUsage,
    /// How long before the sampler's next look it is.
    phase: Duration,
}

impl Loop {
    fn frame(&mut self, work: Duration) {
        self.analysis.idle.add(Event::Mark(Mark {
            time: self.now,
            usage: self.usage,
            is_frame: true,
            then: Waits::ByStack,
        }));
        self.now += work;
        self.usage.cpu += work;
    }

    fn wait(&mut self, kind: WaitKind, calls: Calls, length: Duration) {
        let (first_look, end) = (self.now + self.phase, self.now + length);
        self.now = end;
        self.usage.voluntary_switches += 1;
        if first_look >= end {
            return;
        }
        let own = |&(function, line)| Location::new(function, Some("main.rs"), Some(line), true);
        let system = Location::new("syscall", None, None, false);
        let stack = Stack::new([system].into_iter().chain(calls.iter().map(own)));
        let looks = (end - first_look).div_duration_f64(LOOK_INTERVAL) as u32;
        let mut sample = StackSample::new(stack, first_look, length);
        (sample.end, sample.wait) = (first_look + LOOK_INTERVAL * looks, Some(kind));
        self.analysis.idle.add(Event::Seen(Observation {
            sample,
            addresses: calls[0].1.into(),
            usage: Some(self.usage),
        }));
    }

    /// The numbers of the frames after whose marks the thread was busy for over 20 ms.
    fn stalls(mut self) -> Vec<u32> {
        self.frame(Duration::ZERO);
        let (mut marks, mut stalls) = (0, Vec::new());
        while let Some(stretch) = self.analysis.pop(true) {
            if stretch.length() > MS * 20 {
                stalls.push(marks - 1);
            }
            marks += u32::from(stretch.mark.is_some());
        }
        stalls
    }
}

#[test]
fn in_a_random_loop_the_one_stall_is_found_and_no_idle_wait_is() {
    use WaitKind::{Lock, Poll, Read, Sleep, Thread};
    for seed in 0..500 {
        let (mut random, mut sampled) = (fastrand::Rng::with_seed(seed), Loop::default());
        let idle = random.choice([Sleep, Poll, Thread, Read]).unwrap();
        let stall = random
            .choice([None, Some(idle), Some(Lock), Some(Poll)])
            .unwrap();
        let (stalled, longest_wait) = (random.u32(..40), random.choice([8, 16, 50, 2000]).unwrap());
        for number in 0..40 {
            sampled.phase = LOOK_INTERVAL.mul_f64(random.f64());
            let (work, length) = (MS * random.u32(..12), MS * random.u32(30..400));
            match stall {
                None if number == stalled => sampled.frame(length),
                Some(kind) if number == stalled => {
                    sampled.frame(work);
                    sampled.wait(kind, FETCH, length);
                }
                _ => sampled.frame(work),
            }
            sampled.wait(idle, TICK, MS * random.u32(3..=longest_wait));
        }
        assert_eq!(sampled.stalls(), [stalled], "seed {seed}");
    }
}

#[test]
fn a_wait_in_every_frame_is_work_if_the_loop_has_one_of_its_own() {
    let mut sampled = Loop::default();
    for _ in 0..20 {
        sampled.frame(MS);
        sampled.wait(WaitKind::Poll, FETCH, MS * 40);
        sampled.wait(WaitKind::Sleep, TICK, MS * 10);
    }
    assert_eq!(sampled.stalls(), Vec::from_iter(0..20));
}

#[test]
fn a_loop_may_change_to_another_wait_but_not_for_one_frame() {
    for (frames, stalls) in [(20..40, vec![]), (20..21, vec![20])] {
        let mut sampled = Loop::default();
        for number in 0..40 {
            sampled.frame(MS);
            match frames.contains(&number) {
                true => sampled.wait(WaitKind::Sleep, MENU_TICK, MS * 100),
                false => sampled.wait(WaitKind::Sleep, TICK, MS * 15),
            }
        }
        assert_eq!(sampled.stalls(), stalls);
    }
}
