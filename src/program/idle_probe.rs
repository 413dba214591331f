//! Finds where a program's loop waits for events, by pinging it.
//!
//! A blocking request and an idle loop both sit in `poll`. Only the loop wakes for a ping, answers
//! it, and goes back to the same wait without drawing.

use std::collections::HashMap;
use std::time::Duration;

use crate::record::WaitKind;
use crate::stacks::Look;

/// A place is idle after this many such answers, since one could be chance.
const ANSWERS: u32 = 2;
/// A place gets this many pings. After that only its waits that have lasted this long get one.
const EARLY_PINGS: u32 = 8;
const LONG_WAIT: Duration = Duration::from_millis(20);
const MAX_PLACES: usize = 1024;

#[derive(Clone, Copy, Debug, Default)]
struct Place {
    pings: u32,
    answers: u32,
}

#[derive(Debug)]
struct Ping {
    /// The wait in which it was sent, until the thread does anything that shows it not to be idle.
    wait: Option<Look>,
    is_answered: bool,
}

/// One thread's probe. It is told of each look at the thread.
#[derive(Debug, Default)]
pub(super) struct IdleProbe {
    places: HashMap<u64, Place>,
    ping: Option<Ping>,
    /// The first look at the wait that the thread is in.
    wait: Option<Look>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Ping,
    /// Waits at this place are idle.
    Confirm(u64),
}

/// Whether a loop could wait for its events in this way.
pub(super) fn can_be_idle(kind: WaitKind) -> bool {
    !matches!(kind, WaitKind::Lock | WaitKind::Disk | WaitKind::Process)
}

impl IdleProbe {
    pub(super) fn is_idle(&self, place: u64) -> bool {
        self.places
            .get(&place)
            .is_some_and(|it| it.answers >= ANSWERS)
    }

    /// How long the thread has been in the wait that `look` found.
    pub(super) fn waited(&self, look: &Look) -> Duration {
        self.wait
            .as_ref()
            .map_or(Duration::ZERO, |first| look.time - first.time)
    }

    pub(super) fn pong(&mut self) {
        self.ping.iter_mut().for_each(|it| it.is_answered = true);
    }

    pub(super) fn commit(&mut self) {
        self.ping.iter_mut().for_each(|it| it.wait = None);
    }

    pub(super) fn look(&mut self, look: &Look) -> Option<Action> {
        if !self.wait.as_ref().is_some_and(|it| it.is_same_wait(look)) {
            self.wait = look.wait.map(|_| look.clone());
        }
        let wait = look.wait?;
        let place = wait.place?;
        if let Some(ping) = &mut self.ping {
            ping.wait.take_if(|it| it.wait != look.wait);
            if !ping.is_answered {
                return None;
            }
            let has_returned = self
                .ping
                .take()?
                .wait
                .is_some_and(|it| !it.is_same_wait(look));
            let known = self.places.get_mut(&place).filter(|_| has_returned)?;
            known.answers += 1;
            return (known.answers == ANSWERS).then_some(Action::Confirm(place));
        }
        if self.places.len() == MAX_PLACES {
            self.places.retain(|_, it| it.answers > 0);
        }
        let (waited, known) = (self.waited(look), self.places.entry(place).or_default());
        let is_due = if known.pings < EARLY_PINGS {
            !waited.is_zero()
        } else {
            waited >= LONG_WAIT
        };
        (is_due && known.answers < ANSWERS && can_be_idle(wait.kind)).then(|| {
            known.pings += 1;
            let wait = Some(look.clone());
            self.ping = Some(Ping {
                wait,
                is_answered: false,
            });
            Action::Ping
        })
    }
}
