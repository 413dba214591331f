//! A condition variable that works on either clock.

use std::fmt;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::schedule::{Await, Rank, ThreadId};
use super::world::World;
use super::{Clock, Timestamp, Wait};

/// Deadlines are on the waiting thread's [`Clock::current`].
#[derive(Default)]
pub(crate) struct Signal {
    real: Condvar,
    simulated: Mutex<Vec<(Arc<World>, ThreadId)>>,
}

impl Signal {
    pub(crate) fn new() -> Self {
        Self::default()
    }

    pub(crate) fn notify_all(&self) {
        self.real.notify_all();
        for (world, id) in self.simulated.lock().drain(..) {
            world.wake(id);
        }
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Timestamp) -> Wait {
        self.wait_as(Rank::Normal, guard, deadline)
    }

    /// Like `wait`, but a simulation counts as idle in spite of the deadline.
    pub(crate) fn wait_in_background<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Timestamp,
    ) -> Wait {
        self.wait_as(Rank::Background, guard, deadline)
    }

    /// Like `wait`, but for `limit` of real time at most, whatever the thread's clock.
    pub(super) fn wait_for_real<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        limit: std::time::Duration,
    ) -> Wait {
        match self.real.wait_for(guard, limit).timed_out() {
            true => Wait::TimedOut,
            false => Wait::Woken,
        }
    }

    fn wait_as<T>(&self, rank: Rank, guard: &mut MutexGuard<'_, T>, deadline: Timestamp) -> Wait {
        let clock = Clock::current();
        let Some(member) = clock.member() else {
            return match clock.failure() {
                Some(_) => Wait::Abandoned,
                None => self.wait_for_real(guard, deadline - clock.now()),
            };
        };
        self.simulated
            .lock()
            .push((Arc::clone(&member.world), member.id));
        let ended = MutexGuard::unlocked(guard, || {
            member.wait(Await {
                rank,
                ..Await::until(deadline)
            })
        });
        let is_mine = |world, id| id == member.id && Arc::ptr_eq(world, &member.world);
        let mut waiters = self.simulated.lock();
        if let Some(index) = waiters.iter().position(|(world, id)| is_mine(world, *id)) {
            waiters.remove(index);
        }
        ended
    }
}

impl fmt::Debug for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Signal")
    }
}
