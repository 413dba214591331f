//! Makes frame records of a client's commits and its threads' timelines. It is told the time.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::idle_probe::can_be_idle;
use super::timeline::{Step, Stretch, Timeline};
use crate::record::{CallbackKind, FrameRecord, Shown, WaitKind};
use crate::stacks::{Look, Wait};
use crate::time::Timestamp;
use crate::vsync::{Budget, DEFAULT_PERIOD, Tick};
use crate::wayland::Commits;

/// A frame is judged when this many have followed it, or this much later, so that the program's usual
/// waits and its rate are known.
const LOOKAHEAD: usize = 6;
const PATIENCE: Duration = Duration::from_millis(2500);
/// A stall that held up a callback or input counts against a frame that begins this soon after it.
const PAUSE: Duration = Duration::from_millis(250);
const MAX_EVENTS: usize = 4096;
const MAX_PLACES: usize = 256;

/// A frame whose samples have yet to be named.
#[derive(Debug)]
pub(super) struct Draft {
    pub(super) record: FrameRecord,
    /// Each with the time at which it is to begin in the record.
    pub(super) work: Vec<(CallbackKind, Timestamp, Stretch)>,
    /// A wait that has just been found to be the loop's usual one.
    pub(super) new_idle: Vec<Look>,
}

/// What led to one frame.
#[derive(Debug, Default)]
struct Lead {
    /// The work that ended with the commit.
    last: Stretch,
    /// The longest work before that which held the frame up.
    stall: Option<Stretch>,
    idle: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Frames {
    main_thread: i32,
    pub(super) timelines: BTreeMap<i32, Timeline>,
    /// The places at which the loop answers pings.
    confirmed: HashSet<u64>,
    /// Those at which a loop that does not answer there waits in most frames.
    usual: HashSet<u64>,
    /// The threads that have been idle. Any other but the main one is a worker, whose time is its own.
    loops: HashSet<i32>,
    callbacks: VecDeque<(Tick, Timestamp)>,
    inputs: VecDeque<Timestamp>,
    pending: VecDeque<(Commits, Shown)>,
    last_commit: Option<Timestamp>,
    period: Option<Duration>,
    budget: Budget,
    divisor: u32,
    next_number: u64,
}

impl Frames {
    pub(super) fn new(main_thread: i32) -> Self {
        Self {
            main_thread,
            ..Self::default()
        }
    }

    pub(super) fn confirm(&mut self, place: u64) {
        if self.confirmed.len() < MAX_PLACES {
            self.confirmed.insert(place);
        }
    }

    pub(super) fn callback(&mut self, tick: Tick, sent: Timestamp) {
        push_bounded(&mut self.callbacks, (tick, sent));
    }

    pub(super) fn input(&mut self, time: Timestamp) {
        push_bounded(&mut self.inputs, time);
    }

    pub(super) fn shown(&mut self, commits: Commits, shown: Shown) {
        self.period = shown.composition.map(|it| it.period).or(self.period);
        self.pending.push_back((commits, shown));
    }

    /// The next frame that can be judged. With `is_last`, nothing more will be added.
    pub(super) fn pop(
        &mut self,
        source: &Arc<str>,
        now: Timestamp,
        is_last: bool,
    ) -> Option<Draft> {
        let &(commits, shown) = self.pending.front()?;
        if !is_last && self.pending.len() <= LOOKAHEAD && now - commits.last < PATIENCE {
            return None;
        }
        let new_idle = self.find_usual_waits();
        self.find_loops();
        self.find_rate();
        self.pending.pop_front();
        let draft = self.draft(source, commits, shown);
        self.last_commit = Some(commits.last);
        self.timelines
            .values_mut()
            .for_each(|it| it.forget_before(commits.last));
        self.callbacks.retain(|it| it.1 > commits.last);
        self.inputs.retain(|&it| it > commits.last);
        Some(Draft { new_idle, ..draft })
    }

    /// The frame that the program owes at `now`, if it has been stalled over a callback or input.
    pub(super) fn unfinished(&mut self, source: &Arc<str>, now: Timestamp) -> Option<Draft> {
        let (commits, most) = (
            Commits {
                first: now,
                last: now,
            },
            Budget::most(self.period(), self.divisor),
        );
        let busy = self.lead(self.last_commit?..now).last.time;
        let is_owed = self
            .events(busy.start - self.period()..now - most)
            .next()
            .is_some();
        let shown = Shown {
            presented: now,
            measured: false,
            composition: None,
            replaced: false,
            hidden: false,
        };
        // The looks lag a little behind, so a short stretch may be only that.
        (is_owed && now - busy.start > most * 4).then(|| self.draft(source, commits, shown))
    }

    fn period(&self) -> Duration {
        self.period.unwrap_or(DEFAULT_PERIOD)
    }

    /// The times of the callbacks and the input that were sent in `time`.
    fn events(&self, time: Range<Timestamp>) -> impl Iterator<Item = Timestamp> {
        let all = self
            .callbacks
            .iter()
            .map(|it| it.1)
            .chain(self.inputs.iter().copied());
        all.filter(move |it| time.contains(it))
    }

    /// The times between the commits of the frames that are not yet judged.
    fn intervals(&self) -> impl Iterator<Item = Range<Timestamp>> {
        let commits = || {
            self.last_commit
                .into_iter()
                .chain(self.pending.iter().map(|it| it.0.last))
        };
        commits()
            .zip(commits().skip(1))
            .map(|(start, end)| start..end)
            .take(LOOKAHEAD)
    }

    fn is_idle(&self, tid: i32, step: &Step, wait: Wait) -> bool {
        match wait.place {
            Some(place) => {
                self.confirmed.contains(&place)
                    || self.usual.contains(&place) && self.is_voluntary(tid, step, wait)
            }
            None => can_be_idle(wait.kind),
        }
    }

    /// A loop that sleeps for its pace answers no ping meanwhile. It is known by a wait that comes in
    /// most frames, while no idle one does. Of several, a sleep wins, and then the nearest to the loop.
    fn find_usual_waits(&mut self) -> Vec<Look> {
        let (intervals, mut found) = (Vec::from_iter(self.intervals()), Vec::new());
        for (&tid, timeline) in &self.timelines {
            let is_usual = |test: &dyn Fn(&Step, Wait) -> bool| {
                let has_one = |it: &&Range<Timestamp>| {
                    timeline
                        .waits((*it).clone())
                        .any(|(step, wait)| test(step, wait))
                };
                let count = intervals.iter().filter(has_one).count();
                count >= 2 && count * 2 > intervals.len()
            };
            let Some(first) = intervals
                .first()
                .filter(|_| !is_usual(&|step, wait| self.is_idle(tid, step, wait)))
            else {
                continue;
            };
            let mut waits = Vec::from_iter(timeline.waits(first.clone()));
            waits.sort_by_key(|(step, wait)| {
                (
                    wait.kind != WaitKind::Sleep,
                    step.look.addresses.len(),
                    wait.place,
                )
            });
            waits.dedup_by_key(|it| it.1.place);
            let usual = waits.into_iter().find(|(_, one)| {
                is_usual(&|step, wait| {
                    wait.place == one.place && self.is_voluntary(tid, step, wait)
                })
            });
            found.extend(usual.map(|(step, _)| (tid, step.look.clone())));
        }
        found.retain(|(tid, look)| {
            let place = look
                .wait
                .and_then(|it| it.place)
                .filter(|it| !self.confirmed.contains(it));
            let is_new =
                self.usual.len() < MAX_PLACES && place.is_some_and(|it| self.usual.insert(it));
            // That a helper waits between frames is no news.
            is_new && *tid == self.main_thread
        });
        found.into_iter().map(|it| it.1).collect()
    }

    fn find_loops(&mut self) {
        let is_loop = |tid, timeline: &Timeline| {
            let mut waits = timeline.waits(Timestamp::ZERO..Timestamp::MAX);
            self.loops.contains(&tid) || waits.any(|(step, wait)| self.is_idle(tid, step, wait))
        };
        let loops = self
            .timelines
            .iter()
            .filter(|(tid, timeline)| is_loop(**tid, timeline));
        self.loops = loops.map(|it| *it.0).collect();
    }

    /// A main thread that waits for others to draw, as it does for Mesa's, is at work.
    fn is_voluntary(&self, tid: i32, step: &Step, wait: Wait) -> bool {
        let awaits_drawing =
            tid == self.main_thread && wait.kind == WaitKind::Thread && step.awaits_work();
        can_be_idle(wait.kind) && !wait.is_like_lock && !awaits_drawing
    }

    /// A program that idles between frames which nothing prompts, at a steady rate, has chosen that
    /// rate. Its frames may take as many periods as they usually do.
    fn find_rate(&mut self) {
        let period = self.period();
        let sample = |time: Range<Timestamp>| {
            let (interval, lead) = (time.end - time.start, self.lead(time));
            let start = lead.last.time.start;
            let is_chosen = !lead.idle.is_zero()
                && self
                    .events(start - period / 4..start + period / 8)
                    .next()
                    .is_none();
            (interval, lead.last.length(), is_chosen)
        };
        let mut samples = Vec::from_iter(self.intervals().map(sample));
        if samples.len() < 3 {
            return;
        }
        let (count, middle) = (samples.len(), samples.len() / 2);
        let interval = samples.select_nth_unstable_by_key(middle, |it| it.0).1.0;
        let work = samples.select_nth_unstable_by_key(middle, |it| it.1).1.1;
        let steady = samples
            .iter()
            .filter(|it| it.2 && it.0.abs_diff(interval) <= period.max(interval / 8));
        let periods = |time: Duration| time.div_duration_f64(period);
        self.divisor = match steady.count() * 2 >= count {
            true => (periods(interval).round() as u32).min((periods(work) + 0.5).ceil() as u32),
            false => 1,
        };
    }

    /// Of the threads that are watched, the one that was busy for longest led to the frame.
    fn lead(&self, time: Range<Timestamp>) -> Lead {
        let mut events = Vec::from_iter(self.events(time.clone()));
        events.sort();
        let (period, most) = (self.period(), Budget::most(self.period(), self.divisor));
        let of_thread = |(&tid, timeline): (&i32, &Timeline)| {
            let mut stretches = timeline.stretches(time.clone(), &events, |step, wait| {
                self.is_idle(tid, step, wait)
            });
            let busy: Duration = stretches.iter().map(Stretch::length).sum();
            let last = stretches.pop()?;
            let holds_up = |it: &Stretch| {
                let is_prompted = self
                    .events(it.time.start - period..it.time.end)
                    .next()
                    .is_some();
                it.length() > most
                    && last.time.start - it.time.end < if is_prompted { PAUSE } else { period * 2 }
            };
            let stall = stretches
                .into_iter()
                .filter(holds_up)
                .max_by_key(Stretch::length);
            let idle = (last.time.end - time.start).saturating_sub(busy);
            Some(Lead { last, stall, idle })
        };
        let length = |it: &Lead| {
            it.last.length() + it.stall.as_ref().map_or(Duration::ZERO, Stretch::length)
        };
        let is_watched =
            |(tid, _): &(&i32, _)| **tid == self.main_thread || self.loops.contains(tid);
        let longest = self
            .timelines
            .iter()
            .filter(is_watched)
            .filter_map(of_thread)
            .max_by_key(length);
        longest.unwrap_or_else(|| Lead::at(time.end))
    }

    fn draft(&mut self, source: &Arc<str>, commits: Commits, shown: Shown) -> Draft {
        // The time before the first frame is the program's start, which has a figure of its own.
        let lead = self
            .last_commit
            .map_or(Lead::at(commits.last), |last| self.lead(last..commits.last));
        let (period, Range { start, end }) = (self.period(), lead.last.time.clone());
        let mut record = FrameRecord::new(
            Arc::clone(source),
            self.next_number,
            period,
            start,
            shown.presented,
        );
        self.next_number += 1;
        (record.queued, record.ended) = (Some(end), end);
        let since = lead.stall.as_ref().map_or(start, |it| it.time.start) - period * 2;
        record.input = self
            .inputs
            .iter()
            .copied()
            .find(|it| (since..end).contains(it));
        if let Some(composition) = shown.composition {
            (record.latched, record.composed) =
                (Some(composition.latched), Some(composition.composed));
            record.compositor_preempted = composition.preempted;
        }

        let callback = self
            .callbacks
            .iter()
            .rfind(|it| it.1 <= commits.first.min(end));
        let mut work = vec![(CallbackKind::Traversal, start, lead.last)];
        match (callback, lead.stall) {
            (Some(&(tick, sent)), None)
                if start - sent <= period / 4 && self.last_commit.is_some() =>
            {
                (record.due, record.deadline, record.expected_present) =
                    (tick.due, tick.deadline, tick.present);
                (record.woke, record.wake_preempted) = (sent, sent - tick.due);
                record.presented = Some(shown.presented);
            }
            // The frame has no deadline of the display's, so it gets its periods from when it began.
            (_, stall) => {
                record.woke = start - stall.as_ref().map_or(Duration::ZERO, Stretch::length);
                work.splice(
                    ..0,
                    stall.map(|it| (CallbackKind::Message, record.woke, it)),
                );
                record.divisor = self.divisor.max(1);
                self.budget.apply(record.woke, &mut record);
                Budget::shown(&mut record, shown.presented);
            }
        }
        (record.present_measured, record.dropped) = (shown.measured, shown.hidden);
        let new_idle = Vec::new();
        Draft {
            record,
            work,
            new_idle,
        }
    }
}

impl Lead {
    /// No work at all.
    fn at(time: Timestamp) -> Self {
        let mut lead = Self::default();
        lead.last.time = time..time;
        lead
    }
}

fn push_bounded<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == MAX_EVENTS {
        list.pop_front();
    }
    list.push_back(item);
}

#[cfg(test)]
mod tests;
