//! Which waits of a loop are idle. A system call does not tell: a frame limiter sleeps, and so does
//! a bug; an event loop polls, and so does a blocking request. The place in the code does tell.
//!
//! - A lock, the disk and a child process are never idle.
//! - A toolkit's own poll is idle, and so is a known function for awaiting input.
//! - Any other wait is idle if it is the loop's usual one: it comes in most frames, and no wait
//!   nearer to the loop does.
//! - Once that is known, another wait is idle only if the same function makes it in its place for
//!   several frames in a row, as when a game changes to a menu's slower rate.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::{Event, Waits};
use crate::record::{Location, Stack, WaitKind};
use crate::stacks::observation::Observation;

/// A wait that is new is decided when this many frames have followed it.
const LOOKAHEAD: usize = 8;
/// Or when this many events have.
const MAX_EVENTS: usize = 8192;
const MAX_PLACES: usize = 32;
/// Parts of the names of functions, or of their files, that do nothing but await input.
const INPUT_WAITS: [&str; 6] = [
    "crossterm::event",
    "termion::input",
    "termwiz::terminal",
    "SDL_WaitEvent",
    "glfwWaitEvents",
    "XNextEvent",
];

/// Where a thread waits.
#[derive(Clone, Debug)]
struct Place {
    /// The same for all waits from one line, reached in one way.
    key: u64,
    /// The innermost of the user's functions, unless the wait is a toolkit's own.
    caller: Option<Location>,
    /// How many of the user's functions it is inside; 0 for a toolkit's own wait.
    depth: usize,
}

#[derive(Debug, Default)]
pub(super) struct IdleWaits {
    /// The events from the oldest wait that is not decided.
    pending: VecDeque<(Event, Option<Place>)>,
    /// The last mark that was added, and the last that was taken.
    added: Option<Waits>,
    taken: Option<Waits>,
    /// How many frames begin in `pending`.
    frames: usize,
    /// The stack at the start of a frame.
    origin: Option<Stack>,
    idle: Vec<Place>,
    addresses: Vec<u64>,
    /// The places found to be work in the current frame.
    work: Vec<u64>,
    /// Whether the current frame has had an idle wait.
    has_idled: bool,
    notes: Vec<String>,
}

impl IdleWaits {
    pub(super) fn set_origin(&mut self, origin: Stack) {
        self.origin = Some(origin);
    }

    /// The hashes of the addresses of the waits that have been idle.
    pub(super) fn addresses(&self) -> &[u64] {
        &self.addresses
    }

    pub(super) fn take_notes(&mut self, notes: &mut Vec<String>) {
        notes.append(&mut self.notes);
    }

    pub(super) fn add(&mut self, event: Event) {
        let place = match &event {
            Event::Mark(mark) => {
                self.added = Some(mark.then);
                self.frames += usize::from(mark.is_frame);
                None
            }
            Event::Seen(seen) if self.added == Some(Waits::ByStack) => self.place(seen),
            Event::Seen(_) | Event::Restart => None,
        };
        self.pending.push_back((event, place));
    }

    /// The next event that is decided, and whether it is an idle wait.
    pub(super) fn pop(&mut self, is_last: bool) -> Option<(Event, bool)> {
        let is_idle = match self.pending.front()? {
            (Event::Seen(seen), Some(place)) => {
                let must_decide =
                    is_last || self.frames >= LOOKAHEAD || self.pending.len() >= MAX_EVENTS;
                let is_idle = self.decide(seen, place, must_decide)?;
                self.learn(seen.clone(), place.clone(), is_idle);
                is_idle
            }
            (Event::Seen(seen), None) => {
                let is_own_wait = seen.sample.wait.is_some() && seen.sample.thread.is_none();
                let is_idle = is_own_wait && self.taken == Some(Waits::Idle);
                if is_idle {
                    remember(&mut self.addresses, seen.addresses);
                }
                is_idle
            }
            (Event::Restart, _) => false,
            (Event::Mark(mark), _) => {
                self.taken = Some(mark.then);
                if mark.is_frame {
                    self.frames -= 1;
                    self.work.clear();
                    self.has_idled = false;
                }
                false
            }
        };
        self.pending.pop_front().map(|(event, _)| (event, is_idle))
    }

    /// The place of a wait that could be idle.
    fn place(&self, seen: &Observation) -> Option<Place> {
        use WaitKind::{Disk, Lock, Process};
        let (sample, mut hasher) = (&seen.sample, DefaultHasher::new());
        if sample.thread.is_some() || matches!(sample.wait?, Lock | Disk | Process) {
            return None;
        }
        // A toolkit's own wait is inside the very call that also leads to the frames.
        let is_in_toolkit = |caller: &&Location| {
            let mut outer = self.origin.iter().flat_map(|origin| origin.own().skip(1));
            caller.line().is_some() && outer.any(|it| it == *caller)
                || self.calls_toolkit(caller, &sample.stack)
        };
        let caller = sample.stack.innermost_own().filter(|it| !is_in_toolkit(it));
        match caller.and_then(Location::line) {
            Some(_) => sample.stack.own().for_each(|it| it.hash(&mut hasher)),
            None => seen.addresses.hash(&mut hasher),
        }
        Some(Place {
            key: hasher.finish(),
            caller: caller.cloned(),
            depth: caller.map_or(0, |_| sample.stack.own().count()),
        })
    }

    /// Without lines, a call is known by its callee.
    fn calls_toolkit(&self, caller: &Location, stack: &Stack) -> bool {
        let callee = |stack: &'_ Stack| {
            let mut calls = stack.locations().windows(2);
            calls
                .find(|call| call[1] == *caller)
                .map(|call| call[0].clone())
        };
        let origin = self.origin.as_ref();
        let origin =
            origin.filter(|it| caller.line().is_none() && it.innermost_own() != Some(caller));
        origin
            .and_then(callee)
            .is_some_and(|it| Some(it) == callee(stack))
    }

    fn decide(&self, seen: &Observation, place: &Place, must_decide: bool) -> Option<bool> {
        if self.is_known(place) || awaits_input(seen, place) {
            return Some(true);
        } else if self.work.contains(&place.key) {
            return Some(false);
        }
        if self.idle.is_empty() || place.caller.is_none() {
            return must_decide.then(|| self.is_usual(place));
        }
        let function = |place: &Place| place.caller.as_ref().map(|it| it.function().to_owned());
        let is_in_loop =
            (self.idle.iter()).any(|it| it.depth == place.depth && function(it) == function(place));
        let mut ahead = self.frames_ahead().flat_map(|(_, waits)| waits);
        if !is_in_loop || self.has_idled || ahead.any(|(it, _)| self.is_known(it)) {
            return Some(false);
        }
        must_decide.then(|| self.tally(place).0 >= LOOKAHEAD - 1)
    }

    fn is_known(&self, place: &Place) -> bool {
        self.idle.iter().any(|idle| idle.key == place.key)
    }

    /// The waits of the current frame and of those that follow it, up to the lookahead.
    fn frames_ahead(&self) -> impl Iterator<Item = (usize, Option<(&Place, Duration)>)> {
        let events = self.pending.iter().scan(0, |frame, (event, place)| {
            let wait = match event {
                Event::Mark(mark) => {
                    *frame += usize::from(mark.is_frame);
                    None
                }
                Event::Restart => None,
                Event::Seen(seen) => place.as_ref().map(|place| (place, seen.sample.time)),
            };
            Some((*frame, wait))
        });
        events.take_while(|(frame, _)| *frame < LOOKAHEAD)
    }

    /// In how many of the frames ahead the thread waits at a place, and for how long.
    fn tally(&self, place: &Place) -> (usize, Duration) {
        let (mut frames, mut total) = ([false; LOOKAHEAD], Duration::ZERO);
        for (frame, wait) in self.frames_ahead() {
            if let Some((_, time)) = wait.filter(|(it, _)| it.key == place.key) {
                (frames[frame], total) = (true, total + time);
            }
        }
        (frames.iter().filter(|&&has_it| has_it).count(), total)
    }

    fn is_usual(&self, place: &Place) -> bool {
        let frames = self.frames.clamp(1, LOOKAHEAD);
        let rank = |place: &Place| {
            let (count, time) = self.tally(place);
            (count * 2 > frames && count > 1).then_some((std::cmp::Reverse(place.depth), time))
        };
        let mut rivals: Vec<_> = self
            .frames_ahead()
            .filter_map(|(_, it)| Some(it?.0))
            .collect();
        rivals.sort_by_key(|it| it.key);
        rivals.dedup_by_key(|it| it.key);
        // A toolkit may have several waits, such as one for the display and one for input.
        rank(place).is_some_and(|own| {
            place.depth == 0 || rivals.into_iter().all(|it| rank(it) <= Some(own))
        })
    }

    fn learn(&mut self, seen: Observation, place: Place, is_idle: bool) {
        self.has_idled |= is_idle;
        if !is_idle {
            return remember(&mut self.work, place.key);
        }
        remember(&mut self.addresses, seen.addresses);
        if self.is_known(&place) || self.idle.len() == MAX_PLACES {
            return;
        }
        if let (Some(caller), Some(wait)) = (&place.caller, seen.sample.wait)
            && !awaits_input(&seen, &place)
        {
            let how = wait.phrase();
            self.notes.push(format!(
                "The loop was taken to be idle while {how} in {caller}."
            ));
        }
        self.idle.push(place);
    }
}

fn remember(keys: &mut Vec<u64>, key: u64) {
    if !keys.contains(&key) {
        if keys.len() == MAX_PLACES {
            keys.remove(0);
        }
        keys.push(key);
    }
}

/// Whether a wait is idle the first time that it is seen.
fn awaits_input(seen: &Observation, place: &Place) -> bool {
    let stack = &seen.sample.stack;
    let is_toolkits = place.caller.is_none() && stack.innermost_own().is_some();
    let mut callees = stack.locations().iter().take_while(|it| !it.is_own());
    is_toolkits && seen.sample.wait == Some(WaitKind::Poll)
        || callees.any(|it| INPUT_WAITS.iter().any(|name| it.function().contains(name)))
}
