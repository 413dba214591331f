//! Where a thread's time went between two frames, in bounded memory.

use std::mem;
use std::time::Duration;

use super::{CallbackKind, CallbackRecord, ThreadUsage, Work};

/// A frame keeps this many entries, however many callbacks ran.
const MAX_ENTRIES: usize = 64;
/// A callback this long gets an entry of its own, and is worth a reading of the thread's usage.
const LONG: Duration = Duration::from_millis(1);
/// Calls from one site that are closer than this form a run.
const RUN_GAP: Duration = Duration::from_millis(1);
/// Callbacks nested deeper than this are left to the one around them.
const MAX_DEPTH: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    entries: Vec<Work>,
    /// For each depth, the time of the callbacks that have ended inside the one still running.
    nested: [Duration; MAX_DEPTH + 1],
    last_reading: Option<ThreadUsage>,
    /// The time of the short callbacks since that reading. They are taken to have been running.
    unread: Duration,
}

impl Ledger {
    pub(super) fn add(&mut self, callback: &CallbackRecord, usage: impl FnOnce() -> ThreadUsage) {
        let depth = callback.depth as usize;
        if depth >= MAX_DEPTH {
            return;
        }
        let inside = mem::take(&mut self.nested[depth + 1]);
        if depth > 0 {
            self.nested[depth] += callback.duration();
        }
        let held = callback.duration().saturating_sub(inside);
        if held.is_zero() || callback.kind == CallbackKind::Frame {
            return;
        }
        let site = callback.site.clone();
        let mut work = Work::new(callback.kind, site, callback.start, callback.end);
        work.held = held;
        if held < LONG {
            self.unread += held;
        } else {
            self.split(&mut work, usage());
        }
        self.insert(work);
    }

    /// Takes a reading, and returns how long the thread has waited for a CPU since the last.
    pub(super) fn read(&mut self, usage: ThreadUsage) -> Duration {
        self.unread = Duration::ZERO;
        let waited = usage.run_queue;
        let before = self.last_reading.replace(usage);
        before.map_or(Duration::ZERO, |before| {
            waited.saturating_sub(before.run_queue)
        })
    }

    /// Moves the entries to `work`.
    pub(super) fn take(&mut self, work: &mut Vec<Work>) {
        work.append(&mut self.entries);
    }

    /// Divides the time that `work` spent off the CPU into blocked and preempted.
    fn split(&mut self, work: &mut Work, usage: ThreadUsage) {
        if let Some(before) = &self.last_reading {
            let cpu = usage.cpu.saturating_sub(before.cpu);
            let off_cpu = work.held.saturating_sub(cpu.saturating_sub(self.unread));
            // A thread that never slept was not blocked, whatever the run queue's count says: a
            // hypervisor's stolen time, for one, is missing from it.
            if usage.voluntary_switches > before.voluntary_switches {
                let waited = usage.run_queue.saturating_sub(before.run_queue);
                work.blocked = off_cpu.saturating_sub(waited);
            }
            work.preempted = off_cpu - work.blocked;
        }
        self.read(usage);
    }

    fn insert(&mut self, work: Work) {
        let crowded = self.entries.len() >= MAX_ENTRIES / 2;
        let is_short = |work: &Work| work.held < LONG * work.calls;
        let mut latest_first = self.entries.iter_mut().rev();
        if let Some(run) = latest_first.find(|run| run.kind == work.kind && run.site == work.site)
            && work.start - run.end < RUN_GAP
            && (crowded || is_short(run) && is_short(&work))
        {
            run.end = work.end;
            run.calls = run.calls.saturating_add(1);
            run.held += work.held;
            run.blocked += work.blocked;
            run.preempted += work.preempted;
            return;
        }
        if self.entries.len() == MAX_ENTRIES {
            // What is short or long past is least likely to delay the coming frame.
            let weight = |old: &Work| old.held.div_duration_f32(work.end - old.end + RUN_GAP);
            let weights = self.entries.iter().map(weight).enumerate();
            if let Some((lightest, _)) = weights.min_by(|a, b| a.1.total_cmp(&b.1)) {
                self.entries.remove(lightest);
            }
        }
        self.entries.push(work);
    }
}
