//! Plays a script on a thread of its own.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::bench::{Progress, Script};
use crate::compositor::CompositorHandle;
use crate::time::{Clock, Signal, Thread, Timestamp, Wait};

#[derive(Default)]
struct Shared {
    /// With whether the player has been dropped.
    state: Mutex<(Progress, bool)>,
    changed: Signal,
}

/// Dropping this stops the script.
pub(super) struct Player {
    shared: Arc<Shared>,
    thread: Option<Thread<()>>,
}

impl Player {
    /// The script's times count from `start`.
    pub(super) fn start(
        script: Script,
        compositor: CompositorHandle,
        start: Timestamp,
    ) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let theirs = Arc::clone(&shared);
        let thread = Clock::current().spawn_own("script", move || {
            let wait_until = |time| theirs.wait_until(start + time);
            script.play(&compositor, wait_until, |progress| {
                theirs.state.lock().0 = progress
            });
        });
        Ok(Self {
            shared,
            thread: Some(thread?),
        })
    }

    pub(super) fn progress(&self) -> Progress {
        self.shared.state.lock().0
    }
}

impl Shared {
    fn wait_until(&self, due: Timestamp) -> bool {
        let mut state = self.state.lock();
        while !state.1 && Clock::current().now() < due {
            if self.changed.wait(&mut state, due) == Wait::Abandoned {
                return false;
            }
        }
        !state.1
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        self.shared.state.lock().1 = true;
        self.shared.changed.notify_all();
        let _ = self.thread.take().map(Thread::join);
    }
}
