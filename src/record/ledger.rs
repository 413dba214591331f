//! Where a thread's time went between two frames, in bounded memory.

use std::mem;
use std::time::Duration;

use super::{CallbackKind, CallbackRecord, Work};
use crate::time::ThreadUsage;

/// A frame keeps this many entries, however many callbacks ran.
const MAX_ENTRIES: usize = 64;
/// A callback this long gets an entry of its own, and is worth a reading of the thread's usage.
const LONG: Duration = Duration::from_millis(1);
/// Calls from one site that are closer than this form a run.
const RUN_GAP: Duration = Duration::from_millis(1);
/// A run is taken to be evenly spread, so one that lasts longer than this must also be dense.
const SPARSE_RUN: Duration = Duration::from_millis(20);
/// A dense run holds the thread for at least one part in this many.
const DENSE: u32 = 16;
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
        let mut latest_first = self.entries.iter_mut().rev();
        if let Some(run) = latest_first.find(|run| run.kind == work.kind && run.site == work.site)
            && continues(run, &work, crowded)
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

/// Whether `work` joins `run`. Long calls do so only when entries are running out.
fn continues(run: &Work, work: &Work, crowded: bool) -> bool {
    let (gap, length) = (work.start - run.end, run.end - run.start);
    let usual = run.held / run.calls;
    let short = work.held < LONG && usual < LONG && gap < RUN_GAP;
    let alike = gap < usual * DENSE && work.held < usual * DENSE;
    (short || crowded && alike) && (length < SPARSE_RUN || run.held * DENSE >= length)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Site;
    use crate::time::Timestamp;

    const MS: Duration = Duration::from_millis(1);

    /// A ledger, with the thread that it keeps account of.
    #[derive(Default)]
    struct Thread {
        ledger: Ledger,
        now: Timestamp,
        usage: ThreadUsage,
    }

    impl Thread {
        fn end(&mut self, line: u32, start: Timestamp, depth: u32) {
            let callback = CallbackRecord {
                kind: CallbackKind::Message,
                site: Site::new("a.rs", line, None),
                due: None,
                start,
                end: self.now,
                depth,
                panicked: false,
            };
            self.ledger.add(&callback, || self.usage);
        }

        fn run(&mut self, line: u32, time: Duration) {
            self.now += time;
            self.usage.cpu += time;
            self.end(line, self.now - time, 0);
        }

        fn held_by(&self, line: u32) -> Duration {
            let entries = self.ledger.entries.iter();
            entries
                .filter(|work| work.site.line() == line)
                .map(|work| work.held)
                .sum()
        }
    }

    #[test]
    fn interleaved_floods_lose_no_time() {
        for each in [MS / 100, MS / 2, MS * 3] {
            let mut thread = Thread::default();
            (0..4000).for_each(|call| thread.run(call % 4, each));
            assert!(
                (0..4).all(|line| thread.held_by(line) == each * 1000),
                "{each:?}"
            );
            assert!(thread.ledger.entries.len() <= MAX_ENTRIES);
        }
    }

    #[test]
    fn a_long_call_outlasts_any_number_of_short_ones() {
        let mut thread = Thread::default();
        thread.run(0, MS * 40);
        (1..5000).for_each(|line| thread.run(line, MS / 1000));
        assert_eq!(
            (thread.held_by(0), thread.ledger.entries.len()),
            (MS * 40, MAX_ENTRIES)
        );
    }

    #[test]
    fn a_stall_is_not_diluted_by_the_ticks_before_it() {
        for (calls, each) in [(1, MS * 40), (1000, MS / 25)] {
            let mut thread = Thread::default();
            for _ in 0..10_000 {
                thread.now += MS / 2;
                thread.run(1, MS / 100);
            }
            (0..calls).for_each(|_| thread.run(1, each));
            let recent = thread
                .ledger
                .entries
                .iter()
                .filter(|w| thread.now - w.start < MS * 61);
            assert!(recent.map(|work| work.held).sum::<Duration>() >= MS * 40);
        }
    }

    #[test]
    fn a_nested_callback_is_not_charged_twice() {
        let mut thread = Thread::default();
        thread.now += MS * 10;
        thread.end(2, Timestamp::ZERO + MS * 3, 1);
        thread.end(1, Timestamp::ZERO, 0);
        assert_eq!((thread.held_by(1), thread.held_by(2)), (MS * 3, MS * 7));
    }

    #[test]
    fn time_off_the_cpu_is_blocked_only_if_the_thread_slept() {
        for (switches, blocked, preempted) in [(1, 25, 10), (0, 0, 35)] {
            let mut thread = Thread::default();
            thread.ledger.read(thread.usage);
            thread.now += MS * 40;
            thread.usage.cpu += MS * 5;
            thread.usage.run_queue += MS * 10;
            thread.usage.voluntary_switches += switches;
            thread.end(1, Timestamp::ZERO, 0);
            let work = &thread.ledger.entries[0];
            assert_eq!((work.running(), work.blocked), (MS * 5, MS * blocked));
            assert_eq!(work.preempted, MS * preempted);
        }
    }
}
