//! Which simulated thread runs next, and when the clock jumps.

use std::mem;
use std::os::fd::RawFd;
use std::panic::Location;
use std::sync::Arc;

use parking_lot::Condvar;

use super::{SimulationError, Timestamp};
use crate::sys::poll::ReadableSet;

pub(super) type ThreadId = u64;

/// The thread that made the simulation.
pub(super) const OWNER: ThreadId = 0;

/// How a wait for a deadline ranks against the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    Normal,
    /// It does not keep the simulation from being idle.
    Background,
    /// It ends only when no other thread can run. With no deadline, that is when none ever will.
    Last,
}

/// What a thread waits for, besides being woken.
#[derive(Clone, Copy, Debug)]
pub(super) struct Await {
    pub(super) deadline: Timestamp,
    pub(super) fd: Option<RawFd>,
    pub(super) rank: Rank,
}

impl Await {
    pub(super) fn until(deadline: Timestamp) -> Self {
        Self {
            deadline,
            fd: None,
            rank: Rank::Normal,
        }
    }
}

pub(super) struct Seat {
    id: ThreadId,
    name: String,
    pub(super) turn: Arc<Condvar>,
    pub(super) waits: Await,
    pub(super) woken: bool,
    pub(super) site: Option<&'static Location<'static>>,
    steps: u64,
}

impl Seat {
    pub(super) fn describe(&self) -> String {
        match self.site {
            Some(site) => format!("thread '{}' at {}:{}", self.name, site.file(), site.line()),
            None => format!("thread '{}'", self.name),
        }
    }
}

pub(super) struct Schedule {
    /// In order of creation, which is the order of their turns.
    pub(super) seats: Vec<Seat>,
    pub(super) now: Timestamp,
    pub(super) running: ThreadId,
    /// Rises with every step, so that a stall can be told from a long run.
    pub(super) progress: u64,
    /// Steps are counted afresh whenever the clock jumps to a time before this.
    horizon: Timestamp,
    /// Whether the simulation's own thread has run since the clock last jumped.
    owner_ran: bool,
    step_limit: u64,
    next_id: ThreadId,
    readable: ReadableSet,
}

impl Schedule {
    pub(super) fn new(now: Timestamp, step_limit: u64) -> Self {
        Self {
            seats: Vec::new(),
            now,
            running: 0,
            progress: 0,
            horizon: Timestamp::MAX,
            owner_ran: false,
            step_limit,
            next_id: 0,
            readable: ReadableSet::default(),
        }
    }

    /// Adds a thread that is ready to run.
    pub(super) fn add(&mut self, name: &str) -> ThreadId {
        let id = self.next_id;
        self.next_id += 1;
        self.seats.push(Seat {
            id,
            name: name.to_owned(),
            turn: Arc::default(),
            waits: Await::until(Timestamp::ZERO),
            woken: false,
            site: None,
            steps: 0,
        });
        id
    }

    pub(super) fn remove(&mut self, id: ThreadId) {
        self.seats.retain(|seat| seat.id != id);
    }

    pub(super) fn seat(&mut self, id: ThreadId) -> Option<&mut Seat> {
        self.seats.iter_mut().find(|seat| seat.id == id)
    }

    /// Begins a run whose steps count against the limit once the clock is past `horizon`.
    pub(super) fn begin_run(&mut self, horizon: Timestamp) {
        self.horizon = horizon;
        self.forget_steps();
    }

    fn forget_steps(&mut self) {
        self.seats.iter_mut().for_each(|seat| seat.steps = 0);
    }

    /// Counts a step of the running thread.
    pub(super) fn step(&mut self) -> Result<(), SimulationError> {
        self.progress += 1;
        let limit = self.step_limit;
        let Some(seat) = self.seat(self.running) else {
            return Ok(());
        };
        seat.steps += u64::from(seat.waits.rank != Rank::Background);
        if seat.steps > limit {
            return Err(SimulationError::Unsettled(seat.describe()));
        }
        Ok(())
    }

    /// With every thread waiting, chooses one to run, moving the clock if it must.
    pub(super) fn pass_turn(&mut self) -> Result<(), SimulationError> {
        loop {
            let next = self.ready().or_else(|| {
                self.poll_fds();
                self.ready()
            });
            if let Some(id) = next.or_else(|| self.settled()) {
                self.running = id;
                self.owner_ran |= id == OWNER;
                return self.step();
            }
            if self.is_idle() {
                let threads = self.seats.iter().map(Seat::describe).collect();
                return Err(SimulationError::Deadlock(threads));
            }
            let deadlines = self.seats.iter().map(|seat| seat.waits.deadline);
            self.now = deadlines.min().unwrap_or(self.now);
            let owner_ran = mem::take(&mut self.owner_ran);
            if self.now <= self.horizon && (owner_ran || !self.owner_waits_for_ever()) {
                self.forget_steps();
            }
        }
    }

    /// A timer that repeats elsewhere would hide a deadlock of the owner's.
    fn owner_waits_for_ever(&self) -> bool {
        (self.seats.first()).is_some_and(|it| it.id == OWNER && it.waits.deadline == Timestamp::MAX)
    }

    fn ready(&self) -> Option<ThreadId> {
        let after = self.seats.partition_point(|seat| seat.id <= self.running);
        let (earlier, later) = self.seats.split_at(after);
        let is_due = |waits: Await| waits.rank != Rank::Last && waits.deadline <= self.now;
        let mut seats = later.iter().chain(earlier);
        Some(seats.find(|seat| seat.woken || is_due(seat.waits))?.id)
    }

    fn poll_fds(&mut self) {
        let fds = self.seats.iter().map(|seat| seat.waits.fd);
        for (index, readable) in self.readable.poll(fds).enumerate() {
            self.seats[index].woken |= readable;
        }
    }

    fn settled(&self) -> Option<ThreadId> {
        let last = self
            .seats
            .iter()
            .find(|seat| seat.waits.rank == Rank::Last)?;
        (last.waits.deadline <= self.now || self.is_idle()).then_some(last.id)
    }

    fn is_idle(&self) -> bool {
        let mut waits = self.seats.iter().map(|seat| seat.waits);
        waits.all(|waits| waits.rank == Rank::Background || waits.deadline == Timestamp::MAX)
    }
}
