//! The queue as threads share it: posting, claiming, cancelling and waking.

use std::mem;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::time::Duration;

use super::order::{Candidate, Order};
use super::state::{Phase, State};
use super::{
    Host, Key, Lock, Message, Next, Post, Reader, Refusal, Rest, Snapshot, Ticket, When, Word,
};
use crate::record::Origin;
use crate::time::Timestamp;

/// The cursor's lowest bit: the looper must take the lock before it runs anything more.
const ATTENTION: u64 = 1;

/// Posters and the looper each write to one of these, so they must not share a cache line.
#[repr(align(128))]
struct Apart<T>(T);

pub(crate) struct Inbox<T, H: Host> {
    state: Apart<H::Lock<State<T>>>,
    /// Twice the place of the next plain message, plus [`ATTENTION`]. The looper claims a message
    /// by stepping it, and a canceller stops that by setting the bit, so exactly one of them wins.
    cursor: Apart<H::Word>,
    /// How long before a timer the looper stops sleeping.
    timer_spin: Duration,
    pub(crate) host: H,
}

impl<T, H: Host> Inbox<T, H> {
    pub(crate) fn new(host: H, timer_spin: Duration) -> Self {
        let state = State::new(host.now());
        Self {
            state: Apart(H::Lock::new(state)),
            cursor: Apart(H::Word::default()),
            timer_spin,
            host,
        }
    }

    /// Changes the state, and then rouses the looper if it now has work.
    #[inline]
    fn change<R>(&self, f: impl FnOnce(&mut State<T>) -> R) -> R {
        let (result, wake) = self.state.0.with(|state| {
            let result = f(state);
            (result, state.rest.is_some() && self.rouse(state))
        });
        if wake {
            self.host.wake();
        }
        result
    }

    /// Returns whether the resting looper must be woken.
    fn rouse(&self, state: &mut State<T>) -> bool {
        let spinning = state.rest == Some(Rest::Spinning);
        let can_rest = !state.has_chores()
            && match state.order.candidate(&state.order.lane).0 {
                Candidate::Plain => false,
                Candidate::None => true,
                Candidate::Timed { when, .. } if when <= state.order.floor => false,
                // A spin is short, and is followed by another look.
                Candidate::Timed { .. } if spinning => true,
                Candidate::Timed { when, .. } => {
                    let alarm = self.alarm_for(when);
                    alarm >= state.alarm || self.set_alarm(state, alarm)
                }
            };
        if can_rest {
            return false;
        }
        state.rest = None;
        if spinning {
            self.interrupt();
        }
        !spinning
    }

    fn alarm_for(&self, when: Timestamp) -> Timestamp {
        if when == Timestamp::MAX {
            when
        } else {
            when - self.timer_spin
        }
    }

    fn set_alarm(&self, state: &mut State<T>, at: Timestamp) -> bool {
        state.alarm = at;
        self.host.set_alarm(at)
    }

    /// Sends the looper to the lock, and returns the place of its next plain message.
    fn interrupt(&self) -> u64 {
        self.cursor.0.fetch_or(ATTENTION, AcqRel) / 2
    }

    /// How many plain messages the looper has passed.
    pub(crate) fn passed(&self) -> u64 {
        self.cursor.0.load(Acquire) / 2
    }

    /// Posts a plain message. `payload` is called under the lock, unless the post is refused.
    ///
    /// Inlined, a closure goes from registers straight to its place in the lane. Passing it down
    /// and back through a few calls, as [`post`](Self::post) does, takes several times as long.
    #[inline(always)]
    pub(crate) fn post_plain(
        &self,
        origin: Origin,
        bound: Option<usize>,
        payload: impl FnOnce() -> T,
    ) -> Result<Ticket, Refusal> {
        let mut state = self.state.0.lock_politely();
        self.admit(&state, bound)?;
        let key = state.order.plain_key(&self.host);
        let ticket = state.order.push_plain(key, origin, payload);
        let wake = state.rest.is_some() && self.rouse(&mut state);
        drop(state);
        if wake {
            self.host.wake();
        }
        Ok(ticket)
    }

    #[inline]
    fn admit(&self, state: &State<T>, bound: Option<usize>) -> Result<(), Refusal> {
        if state.phase != Phase::Open {
            Err(Refusal::Closed)
        } else if bound.is_some_and(|bound| state.pending(self.passed()) >= bound) {
            Err(Refusal::Full)
        } else {
            Ok(())
        }
    }

    /// Posts a message of any kind. A refused payload comes back.
    pub(crate) fn post(&self, post: Post, payload: T) -> Result<Ticket, (Refusal, T)> {
        self.change(|state| {
            if let Err(refusal) = self.admit(state, post.bound) {
                return Err((refusal, payload));
            }
            if matches!(post.when, When::Now) && !post.asynchronous {
                let key = state.order.plain_key(&self.host);
                return Ok(state.order.push_plain(key, post.origin, || payload));
            }
            let (ticket, key) = state.order.push_timed(post, payload, &self.host);
            // Only then can it come before a message that the looper has taken.
            if key.when <= state.order.floor {
                self.interrupt();
            }
            Ok(ticket)
        })
    }

    /// Stops a pending message from running. Its payload comes back, unless the looper has it.
    pub(crate) fn cancel(&self, ticket: Ticket) -> Option<Option<T>> {
        self.state.0.with(|state| match ticket {
            Ticket::Timed { slot, order } => {
                let timed = &mut state.order.timed;
                timed
                    .contains(slot, order)
                    .then(|| Some(timed.remove(slot).payload))
            }
            Ticket::Plain(place) => {
                let first_untaken = state.first_untaken();
                let taken = place < first_untaken;
                if state.phase == Phase::Closed
                    || taken && place < self.interrupt()
                    || !state.cancelled.insert(place)
                {
                    None
                } else if taken {
                    state.to_discard.push(place);
                    Some(None)
                } else {
                    Some(
                        state.order.lane[(place - first_untaken) as usize]
                            .payload
                            .take(),
                    )
                }
            }
        })
    }

    pub(crate) fn is_pending(&self, ticket: Ticket) -> bool {
        self.state.0.with(|state| match ticket {
            Ticket::Timed { slot, order } => state.order.timed.contains(slot, order),
            Ticket::Plain(place) => {
                state.phase != Phase::Closed
                    && place >= self.passed()
                    && !state.cancelled.contains(&place)
            }
        })
    }

    /// Leaves a payload for the looper to drop on its own thread.
    pub(crate) fn discard_later(&self, payload: T) {
        self.change(|state| {
            state.trash.push(payload);
            self.interrupt();
        });
    }

    /// Makes a resting looper, or one that is about to rest, look around.
    pub(crate) fn nudge(&self) {
        self.change(|state| state.nudged = true);
    }

    pub(crate) fn raise_barrier(&self, when: When, origin: Origin) -> Result<Key, Refusal> {
        self.state.0.with(|state| match state.phase {
            Phase::Open => Ok(state.order.push_barrier(when, origin, &self.host)),
            _ => Err(Refusal::Closed),
        })
    }

    pub(crate) fn lift_barrier(&self, key: Key) {
        self.change(|state| {
            let stalled = |order: &Order<T>| order.candidate(&order.lane).1;
            let was_stalled = stalled(&state.order);
            state.order.remove_barrier(key);
            // An idle pass may have been waiting for this.
            state.nudged |= was_stalled && !stalled(&state.order);
        });
    }

    /// Refuses further posts, and returns the pending payloads that will not run: all of them, or
    /// those due after `keep_until`.
    pub(crate) fn quit(&self, keep_until: Option<Timestamp>) -> Vec<T> {
        self.change(|state| {
            self.interrupt();
            let order = &mut state.order;
            order.barriers.clear();
            match (keep_until, state.phase) {
                (Some(now), Phase::Open) => {
                    state.phase = Phase::Draining;
                    let now = now.max(order.floor);
                    order.timed.extract(|key| key.when > now)
                }
                (Some(_), _) => Vec::new(),
                (None, _) => {
                    state.phase = Phase::Closed;
                    let plain = mem::take(&mut order.lane).into_iter();
                    let plain = plain.filter_map(|message| message.payload);
                    plain.chain(order.timed.extract(|_| true)).collect()
                }
            }
        })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.state.0.with(|state| state.phase == Phase::Open)
    }

    /// Gives plain messages their true time from now on, or stops doing so.
    pub(crate) fn set_always_stamp(&self, always: bool) {
        self.state.0.with(|state| state.order.always_stamp = always);
    }

    /// The first `limit` entries, and figures about them all.
    pub(crate) fn snapshot(&self, limit: usize) -> Snapshot {
        self.state
            .0
            .with(|state| Snapshot::take(state, self.passed(), limit))
    }

    /// Claims the next message of the batch, if nothing can have come before it.
    #[inline(always)]
    pub(crate) fn next_in_batch(&self, reader: &mut Reader<T>) -> Option<Message<T>> {
        let first = reader.batch.front()?;
        let cursor = reader.place * 2;
        let claimed = first.key < reader.horizon
            && first.payload.is_some()
            && self.cursor.0.replace_if(cursor, cursor + 2, AcqRel);
        if claimed { reader.pop() } else { None }
    }

    /// Decides under the lock what the looper does next.
    pub(crate) fn next(&self, reader: &mut Reader<T>) -> Next<T> {
        self.state.0.with(|state| {
            (state.rest, state.nudged) = (None, false);
            let next = state.next(reader, &self.host);
            self.cursor.0.store(reader.place * 2, Release);
            next
        })
    }

    /// Begins a rest after [`Next::Wait`], to end by `limit`, and returns when it must end.
    /// Returns `None` instead if there is work.
    pub(crate) fn rest(
        &self,
        reader: &mut Reader<T>,
        rest: Rest,
        limit: Timestamp,
    ) -> Option<Timestamp> {
        self.state.0.with(|state| {
            let until = match state.order.candidate(&state.order.lane).0 {
                _ if state.has_chores() => return None,
                Candidate::Plain => return None,
                Candidate::Timed { when, .. } => self.alarm_for(when).min(limit),
                Candidate::None => limit,
            };
            if state.order.is_due(until, &self.host) {
                return None;
            }
            if rest == Rest::Asleep {
                if state.alarm != until {
                    // One that has gone off needs no disarming.
                    let spent = until == Timestamp::MAX && state.alarm <= state.order.floor;
                    state.alarm = until;
                    let _ = spent || self.host.set_alarm(until);
                }
                state.shrink(reader);
            }
            state.rest = Some(rest);
            Some(until)
        })
    }

    /// Ends a rest, so that the looper's own posts do not wake it. Returns whether it is open.
    pub(crate) fn stop_resting(&self) -> bool {
        self.state.0.with(|state| {
            state.rest = None;
            state.phase == Phase::Open
        })
    }

    #[inline]
    pub(crate) fn wants_attention(&self) -> bool {
        self.cursor.0.load(Acquire) & ATTENTION != 0
    }
}
