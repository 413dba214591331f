//! Finds the line to fix among a late frame's samples.
//!
//! Each of the user's functions is charged all the time in which it is on the stack, less its usual
//! time. Of those that then have over half of the most that any has, the innermost is to blame, and
//! in it the line with the most time beyond the usual. Functions come before lines, since a slow
//! loop's samples are spread over several lines, none of which need have half.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::Code;
use super::blame::duration;
use super::usual::{Usual, key};
use crate::record::{Location, Stack, StackSample};
use crate::time::Timestamp;

/// This many samples are weighed for one frame.
const MAX_SAMPLES: usize = 1024;
const MAX_OTHER_THREADS: usize = 3;
/// A function that was seen fewer times than this may have been seen by chance.
const MIN_COUNT: f64 = 2.0;
/// The key of all the time that was sampled.
const ALL: u64 = 0;

/// One of the user's functions on a stack, at its innermost call.
#[derive(Clone, Copy, Debug)]
struct Call {
    function: u64,
    line: u64,
    /// Its place among the stack's locations.
    index: usize,
}

/// Puts a stack's calls in `calls`, the innermost first.
fn find_calls(stack: &Stack, calls: &mut Vec<Call>) {
    calls.clear();
    let own = stack
        .locations()
        .iter()
        .enumerate()
        .filter(|(_, it)| it.is_own());
    let mut own = own.peekable();
    while let Some((index, location)) = own.next() {
        // All the closures of a file can have one name, so each is known by where it is called.
        let is_closure = location.function().ends_with('}');
        let caller = own.peek().filter(|_| is_closure).map(|(_, caller)| caller);
        let function = key((location.identity(), caller));
        if calls.iter().all(|call| call.function != function) {
            let line = key((function, location.line()));
            calls.push(Call {
                function,
                line,
                index,
            });
        }
    }
}

/// The time that a late frame's callbacks are measured to have taken.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    pub(super) running: Duration,
    pub(super) blocked: Duration,
}

/// The usual time of each function and line of one source.
#[derive(Debug, Default)]
pub(super) struct Profile {
    usual: Usual,
    calls: Vec<Call>,
    is_sampled: bool,
}

impl Profile {
    /// Takes an on-time frame's samples in `window` as an example of the usual.
    pub(super) fn learn(&mut self, samples: &[StackSample], window: &Range<Timestamp>) {
        self.is_sampled |= !samples.is_empty();
        if !self.is_sampled {
            return;
        }
        self.usual.next_frame();
        for sample in samples
            .iter()
            .filter(|it| it.thread.is_none())
            .take(MAX_SAMPLES)
        {
            let seconds = sample.time.as_secs_f64() * sample.part_within(window.start, window.end);
            find_calls(&sample.stack, &mut self.calls);
            let keys = self
                .calls
                .iter()
                .flat_map(|call| [call.function, call.line]);
            keys.chain([ALL])
                .for_each(|key| self.usual.add(key, seconds));
        }
    }

    /// The line to fix among the samples that were taken at `times`, unless they are too few.
    pub(super) fn blame<'a>(
        &self,
        samples: impl Iterator<Item = &'a StackSample> + Clone,
        times: impl Iterator<Item = Range<Timestamp>> + Clone,
        measured: Measured,
    ) -> Option<Code> {
        let part = |sample: &StackSample| {
            let parts = times.clone().map(|it| sample.part_within(it.start, it.end));
            parts.sum::<f64>().min(1.0)
        };
        let inside = samples
            .take(MAX_SAMPLES)
            .map(|it| (it, part(it)))
            .filter(|it| it.1 > 0.0);
        let own = inside.clone().filter(|(sample, _)| sample.thread.is_none());
        let tally = Tally::new(own.map(Hit::new).collect(), &self.usual);
        let (sampled, total) = (tally.seconds(ALL), measured.running + measured.blocked);
        if sampled * 4.0 < total.as_secs_f64() {
            return None;
        }
        let mut code = tally.code(tally.function()?, measured)?;
        if code.wait.is_some() {
            code.other_threads = other_threads(inside.map(|(sample, _)| sample));
        }
        Some(code)
    }
}

/// The part of a sample that counts against a late frame.
struct Hit<'a> {
    sample: &'a StackSample,
    seconds: f64,
    count: f64,
    calls: Vec<Call>,
}

impl<'a> Hit<'a> {
    fn new((sample, part): (&'a StackSample, f64)) -> Self {
        let mut calls = Vec::new();
        find_calls(&sample.stack, &mut calls);
        Self {
            sample,
            seconds: sample.time.as_secs_f64() * part,
            count: f64::from(sample.count) * part,
            calls,
        }
    }

    /// The function that `call` is calling, if it has a name and is not the user's.
    fn callee(&self, call: &Call) -> Option<&'a Location> {
        let callee = self.sample.stack.locations()[..call.index].last()?;
        (!callee.is_own() && !callee.function().starts_with('[')).then_some(callee)
    }
}

/// A late frame's samples, added up by function and by line.
struct Tally<'a> {
    hits: Vec<Hit<'a>>,
    seconds: BTreeMap<u64, f64>,
    usual: &'a Usual,
}

impl<'a> Tally<'a> {
    fn new(hits: Vec<Hit<'a>>, usual: &'a Usual) -> Self {
        let mut seconds = BTreeMap::new();
        for hit in &hits {
            let keys = hit.calls.iter().flat_map(|call| [call.function, call.line]);
            keys.chain([ALL])
                .for_each(|key| *seconds.entry(key).or_default() += hit.seconds);
        }
        Self {
            hits,
            seconds,
            usual,
        }
    }

    fn seconds(&self, key: u64) -> f64 {
        self.seconds.get(&key).copied().unwrap_or_default()
    }

    fn excess(&self, key: u64) -> f64 {
        self.seconds(key) - self.usual.excused(key)
    }

    /// The share of a function's or a line's time that is beyond the usual.
    fn unusual(&self, key: u64) -> f64 {
        (self.excess(key) / self.seconds(key)).max(0.01)
    }

    fn function(&self) -> Option<u64> {
        let most = self
            .seconds
            .keys()
            .map(|&key| self.excess(key))
            .fold(0.0, f64::max);
        // For each suspect, the time in which no other is further in, and how often it was seen.
        let mut suspects = BTreeMap::<u64, (f64, f64)>::new();
        for hit in &self.hits {
            let major = hit
                .calls
                .iter()
                .filter(|call| self.excess(call.function) > most / 2.0);
            for (depth, call) in major.enumerate() {
                let (innermost, count) = suspects.entry(call.function).or_default();
                *innermost += if depth == 0 { hit.seconds } else { 0.0 };
                *count += hit.count;
            }
        }
        let seen = suspects
            .into_iter()
            .filter(|(_, (_, count))| *count >= MIN_COUNT);
        heaviest(seen.map(|(key, (innermost, _))| (key, innermost / self.seconds(key))))
            .map(|it| it.0)
    }

    fn code(&self, function: u64, measured: Measured) -> Option<Code> {
        let mut hits: Vec<_> = self
            .hits
            .iter()
            .filter_map(|hit| Some((hit, hit.calls.iter().find(|it| it.function == function)?)))
            .collect();
        let excess = |(hit, call): &(&Hit, &Call)| hit.seconds * self.unusual(call.line);
        // The compiler gives some instructions no line.
        let has_line =
            |(hit, call): &(&Hit, &Call)| hit.sample.stack.locations()[call.index].line().is_some();
        let lines = hits.iter().map(|it| {
            (
                it.1.line,
                excess(it) * if has_line(it) { 1.0 } else { 0.01 },
            )
        });
        let (line, _) = heaviest(lines)?;

        hits.retain(|(_, call)| call.line == line || self.unusual(call.line) > 0.5);
        let scales = [(false, measured.running), (true, measured.blocked)].map(|it| self.scale(it));
        let scaled = |hit: &Hit| hit.seconds * scales[usize::from(hit.sample.wait.is_some())];
        let seconds: f64 = hits.iter().map(|(hit, _)| scaled(hit)).sum();

        // Where a function has several callers, the stack to show is that of the unusual one.
        let weight = |hit: &Hit| {
            hit.calls
                .iter()
                .map(|it| self.unusual(it.line))
                .fold(1.0, f64::min)
                * hit.seconds
        };
        hits.retain(|(_, call)| call.line == line);
        keep_heaviest(&mut hits, |(hit, _)| (key(hit.sample.wait), weight(hit)));
        keep_heaviest(&mut hits, |(hit, call)| {
            (
                key(&hit.sample.stack.locations()[call.index..]),
                weight(hit),
            )
        });
        let share = keep_heaviest(&mut hits, |(hit, call)| {
            (key(hit.callee(call).map(Location::function)), weight(hit))
        });
        keep_heaviest(&mut hits, |(hit, _)| (key(&hit.sample.stack), weight(hit)));
        let (hit, call) = hits.first()?;
        Some(Code {
            location: hit.sample.stack.locations()[call.index].clone(),
            duration: duration(seconds).min(measured.running + measured.blocked),
            callee: hit.callee(call).filter(|_| share > 0.5).cloned(),
            wait: hit.sample.wait,
            stack: hit.sample.stack.clone(),
            other_threads: Vec::new(),
        })
    }

    /// The factor that brings the samples of running, or of waiting, to the time that was measured.
    fn scale(&self, (is_wait, measured): (bool, Duration)) -> f64 {
        let hits = self
            .hits
            .iter()
            .filter(|hit| hit.sample.wait.is_some() == is_wait);
        let sampled: f64 = hits.map(|hit| hit.seconds).sum();
        let factor = measured.as_secs_f64() / sampled;
        if (0.5..=2.0).contains(&factor) {
            factor
        } else {
            1.0
        }
    }
}

/// The key whose weights add up to the most, and its share of all the weight.
fn heaviest(weights: impl Iterator<Item = (u64, f64)>) -> Option<(u64, f64)> {
    let mut sums = BTreeMap::<u64, f64>::new();
    weights.for_each(|(key, weight)| *sums.entry(key).or_default() += weight);
    let total: f64 = sums.values().sum();
    let (key, most) = sums.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some((key, most / total))
}

/// Keeps the items of the heaviest key, and returns its share.
fn keep_heaviest<T>(items: &mut Vec<T>, weigh: impl Fn(&T) -> (u64, f64)) -> f64 {
    let (key, share) = heaviest(items.iter().map(&weigh)).unwrap_or_default();
    items.retain(|item| weigh(item).0 == key);
    share
}

/// One sample for each thread. Those in the user's code come first, and of them the running ones.
fn other_threads<'a>(samples: impl Iterator<Item = &'a StackSample>) -> Vec<StackSample> {
    let mut samples: Vec<_> = samples.filter(|it| it.thread.is_some()).collect();
    samples.sort_by_key(|it| (it.stack.innermost_own().is_none(), it.wait.is_some()));
    let mut others: Vec<StackSample> = Vec::new();
    for sample in samples {
        let says_less = sample.stack.innermost_own().is_none() && !others.is_empty();
        let is_new = others.iter().all(|other| other.thread != sample.thread);
        if is_new && !says_less && others.len() < MAX_OTHER_THREADS {
            others.push(sample.clone());
        }
    }
    others
}
