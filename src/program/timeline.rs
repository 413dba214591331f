//! What one thread was seen doing, and the stretches of work that this adds up to.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::sampler::LOOK_INTERVAL;
use crate::stacks::{Look, Wait};
use crate::time::Timestamp;

/// Past this many steps, the oldest are forgotten.
const MAX_STEPS: usize = 16_384;
/// If looks are further apart than this, the sampler had no CPU, and the thread may have had none.
const LONGEST_GAP: Duration = Duration::from_millis(8);
/// The server reads a commit within this time, by which the thread may be waiting again.
const READ_DELAY: Duration = Duration::from_millis(8);

/// One look at a running thread, or all the looks at one wait.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) look: Look,
    pub(super) last_seen: Timestamp,
    /// The time that it stands for: of the wait, or on a CPU since the last stack.
    pub(super) weight: Duration,
    /// The CPU time of the process when it was first and last seen.
    process_cpu: Range<Duration>,
    pub(super) others: Vec<(Arc<str>, Look)>,
}

impl Step {
    /// Whether other threads were running for most of this wait.
    pub(super) fn awaits_work(&self) -> bool {
        let used = self.process_cpu.end.saturating_sub(self.process_cpu.start);
        used * 2 >= self.last_seen - self.look.time
    }

    /// The time between this step and the next in which the thread was running, or ready to.
    fn busy_until(&self, next: &Self) -> Duration {
        let (old, new) = (self.look.usage, next.look.usage);
        (new.cpu + new.run_queue).saturating_sub(old.cpu + old.run_queue)
    }
}

/// A time in which the thread was never idle.
#[derive(Clone, Debug, Default)]
pub(super) struct Stretch {
    pub(super) time: Range<Timestamp>,
    pub(super) blocked: Duration,
    pub(super) preempted: Duration,
    pub(super) steps: Vec<Step>,
}

impl Stretch {
    pub(super) fn length(&self) -> Duration {
        self.time.end - self.time.start
    }
}

#[derive(Debug, Default)]
pub(super) struct Timeline {
    steps: VecDeque<Step>,
    /// The thread's CPU time at its last stack or wait.
    weighed: Option<Duration>,
}

impl Timeline {
    pub(super) fn add(&mut self, look: Look, process_cpu: Duration) {
        if let Some(last) = self
            .steps
            .back_mut()
            .filter(|it| it.look.is_same_wait(&look))
        {
            last.weight += look.time - last.last_seen;
            (last.last_seen, last.process_cpu.end) = (look.time, process_cpu);
            return;
        }
        let mut weight = Duration::ZERO;
        if look.wait.is_some() || !look.addresses.is_empty() {
            let before = self
                .weighed
                .replace(look.usage.cpu)
                .unwrap_or(look.usage.cpu);
            weight = look
                .wait
                .map_or(look.usage.cpu.saturating_sub(before), |_| LOOK_INTERVAL);
        }
        if self.steps.len() == MAX_STEPS {
            self.steps.pop_front();
        }
        self.steps.push_back(Step {
            last_seen: look.time,
            look,
            weight,
            process_cpu: process_cpu..process_cpu,
            others: Vec::new(),
        });
    }

    pub(super) fn add_others(&mut self, others: Vec<(Arc<str>, Look)>) {
        self.steps
            .back_mut()
            .into_iter()
            .for_each(|it| it.others.clone_from(&others));
    }

    /// Forgets all but the last step that ended before `time`.
    pub(super) fn forget_before(&mut self, time: Timestamp) {
        let before = self.steps.partition_point(|it| it.last_seen < time);
        self.steps.drain(..before.saturating_sub(1));
    }

    pub(super) fn waits(&self, time: Range<Timestamp>) -> impl Iterator<Item = (&Step, Wait)> {
        let steps = self
            .steps
            .range(self.steps.partition_point(|it| it.last_seen < time.start)..);
        let within = steps.take_while(move |it| it.look.time < time.end);
        within.filter_map(|step| Some((step, step.look.wait?)))
    }

    /// Cuts the time between two commits at the idle waits. The last stretch leads to the second
    /// commit. `events` are the times at which the server sent something that could end a wait.
    pub(super) fn stretches(
        &self,
        time: Range<Timestamp>,
        events: &[Timestamp],
        is_idle: impl Fn(&Step, Wait) -> bool,
    ) -> Vec<Stretch> {
        let first = self.steps.partition_point(|it| it.last_seen < time.start);
        let Some(watched_since) = self
            .steps
            .front()
            .map(|it| it.look.time)
            .filter(|&it| it < time.end)
        else {
            return Vec::new();
        };
        let mut stretches = Vec::new();
        let mut current = Stretch {
            time: time.start.max(watched_since)..time.end,
            ..Stretch::default()
        };
        for (index, step) in self.steps.iter().enumerate().skip(first) {
            if let Some(before) = index.checked_sub(1).map(|it| &self.steps[it]) {
                current.preempted += preempted_between(before, step, &current.time);
            }
            if step.look.time >= time.end {
                break;
            }
            // A wait that lasts through a commit is not what holds up frames.
            let spans_commit =
                step.last_seen >= time.end || step.look.time + READ_DELAY < time.start;
            match step.look.wait {
                Some(_) if step.last_seen >= time.end && time.end - step.look.time < READ_DELAY => {
                    current.time.end = step.look.time.max(current.time.start);
                    break;
                }
                Some(wait) if is_idle(step, wait) || spans_commit => {
                    let woke = self.steps.get(index + 1).map_or(step.last_seen, |next| {
                        end_of_wait(step, next, time.end, events)
                    });
                    current.time.end = step.look.time.max(current.time.start);
                    let next = Stretch {
                        time: woke.clamp(time.start, time.end)..time.end,
                        ..Stretch::default()
                    };
                    stretches.push(std::mem::replace(&mut current, next));
                }
                wait => {
                    current.blocked += wait.map_or(Duration::ZERO, |_| step.weight);
                    current
                        .steps
                        .extend((!step.weight.is_zero()).then(|| step.clone()));
                }
            }
        }
        stretches.push(current);
        stretches
    }
}

/// A wait ended at the event that woke it or else, at the latest, when its thread began to work.
fn end_of_wait(wait: &Step, next: &Step, commit: Timestamp, events: &[Timestamp]) -> Timestamp {
    let latest = (next.look.time.min(commit) - wait.busy_until(next)).max(wait.last_seen);
    let mut wakers = events
        .iter()
        .filter(|&&it| it >= wait.last_seen && it < latest);
    wakers.next_back().copied().unwrap_or(latest)
}

/// The time between two steps, and within `time`, in which the thread was kept from a CPU.
fn preempted_between(before: &Step, step: &Step, time: &Range<Timestamp>) -> Duration {
    let queued = step
        .look
        .usage
        .run_queue
        .saturating_sub(before.look.usage.run_queue);
    let gap = step.look.time.min(time.end) - before.last_seen.max(time.start);
    // Time that a hypervisor stole is in no count.
    let stolen = if gap > LONGEST_GAP {
        gap.saturating_sub(before.busy_until(step))
    } else {
        Duration::ZERO
    };
    queued + stolen
}
