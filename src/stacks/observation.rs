//! A sample, with what telling idle from work needs besides; and keeping their number bounded.

use std::time::Duration;

use crate::record::StackSample;
use crate::time::ThreadUsage;

/// A frame's record holds this many samples.
pub(super) const MAX_SAMPLES: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Observation {
    pub(crate) sample: StackSample,
    /// A hash of the stack's addresses, which tells two calls apart where there are no lines.
    pub(super) addresses: u64,
    /// For a wait, the thread's usage during it.
    pub(super) usage: Option<ThreadUsage>,
}

impl Observation {
    /// Whether `next` is a later sample of the very same wait.
    fn is_continued_by(&self, next: &Self) -> bool {
        let switches = |it: &Self| it.usage.map(|usage| usage.voluntary_switches);
        self.addresses == next.addresses && self.usage.is_some() && switches(self) == switches(next)
    }

    /// Whether one sample can stand for both: they were running, or waiting at one place.
    fn is_like(&self, next: &Self) -> bool {
        let (this, other) = (&self.sample, &next.sample);
        let same_place = this.wait.is_none() || self.addresses == next.addresses;
        this.thread.is_none() && other.thread.is_none() && this.wait == other.wait && same_place
    }

    /// Takes in the next one. The heavier of the two keeps its stack.
    fn absorb(&mut self, next: &Self) {
        let (this, other) = (&mut self.sample, &next.sample);
        if other.time > this.time {
            (this.stack, self.addresses) = (other.stack.clone(), next.addresses);
        }
        this.end = other.end;
        this.count = this.count.saturating_add(other.count);
        this.time += other.time;
        self.usage = next.usage;
    }
}

/// Adds an observation to a list, which it keeps to `limit`.
pub(super) fn push(list: &mut Vec<Observation>, next: Observation, limit: usize) {
    match list.iter_mut().rfind(|it| it.sample.thread.is_none()) {
        Some(last) if last.is_continued_by(&next) => last.absorb(&next),
        _ => list.push(next),
    }
    while list.len() > limit {
        thin(list);
    }
}

/// Shortens the older half of a list. Samples stay in order, and neighbours are merged so that each
/// stands for about the same time. Only if that is not enough are the lightest dropped.
fn thin(list: &mut Vec<Observation>) {
    let recent = list.split_off(list.len() / 2);
    let target = list.len() * 3 / 4;
    let total: Duration = list.iter().map(|it| it.sample.time).sum();
    let share = total * 3 / list.len().max(1) as u32;
    list.dedup_by(|next, last| {
        let merges = last.is_like(next) && last.sample.time + next.sample.time <= share;
        if merges {
            last.absorb(next);
        }
        merges
    });
    if list.len() > target {
        let mut times: Vec<_> = list.iter().map(|it| it.sample.time).collect();
        let mut excess = list.len() - target;
        let lightest = *times.select_nth_unstable(excess - 1).1;
        list.retain(|it| {
            let goes = excess > 0 && it.sample.time <= lightest;
            excess -= usize::from(goes);
            !goes
        });
    }
    list.extend(recent);
}

/// Adds observations to a frame's samples.
pub(crate) fn into_samples(mut list: Vec<Observation>, samples: &mut Vec<StackSample>) {
    while list.len() > MAX_SAMPLES {
        thin(&mut list);
    }
    samples.extend(list.into_iter().map(|it| it.sample));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::{Location, Stack};
    use crate::time::Timestamp;

    #[test]
    fn a_long_stall_keeps_its_time_and_its_proportions_in_few_samples() {
        const MS: Duration = Duration::from_millis(1);
        let stacks =
            ["first", "second"].map(|it| Stack::new([Location::new(it, None, None, true)]));
        let mut list = Vec::new();
        for n in 0..20_000 {
            let stack = stacks[usize::from(n >= 6000)].clone();
            let observation = Observation {
                sample: StackSample::new(stack, Timestamp::ZERO + MS * n, MS),
                addresses: n.into(),
                usage: None,
            };
            push(&mut list, observation, MAX_SAMPLES);
            assert!(list.len() <= MAX_SAMPLES);
        }
        let seconds = stacks.map(|stack| {
            let its = list.iter().filter(|it| it.sample.stack == stack);
            its.map(|it| it.sample.time.as_secs_f64()).sum::<f64>()
        });
        assert!(
            (seconds[0] - 6.0).abs() < 0.5 && (seconds[1] - 14.0).abs() < 0.5,
            "{seconds:?}"
        );
    }
}
