//! The two ends of a loop's sampling. The loop's thread only makes marks, and any thread reads.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Event, LoopAnalysis, Mark, Stretch, Waits};
use crate::stacks::{SampledThread, Scope, StackOptions};
use crate::time::{Clock, Timestamp};

/// Past this many marks that nobody has read, they are all dropped.
const MAX_UNREAD: usize = 1 << 16;

#[derive(Debug)]
enum Message {
    Mark(Mark),
    /// The marks that follow are of this thread, and have nothing to do with those before.
    Thread(Option<Arc<SampledThread>>),
    Note(String),
}

/// The end for the loop's thread.
#[derive(Debug)]
pub(crate) struct Marker {
    options: Option<StackOptions>,
    /// The thread of the last mark.
    tid: Option<i32>,
    thread: Option<Arc<SampledThread>>,
    unread: Arc<Mutex<VecDeque<Message>>>,
}

impl Marker {
    /// Marks the present point in the loop. The thread that calls this is the one sampled.
    /// Returns the mark's time.
    pub(crate) fn mark(
        &mut self,
        clock: &Clock,
        period: Duration,
        is_frame: bool,
        then: Waits,
    ) -> Timestamp {
        let tid = crate::sys::thread_id();
        if self.tid.replace(tid) != Some(tid) {
            self.sample_this_thread();
        }
        if let (Some(thread), true) = (&self.thread, is_frame) {
            thread.set_period(period);
            thread.begin();
        }
        let mark = Mark::now(clock, is_frame, then);
        let mut unread = self.unread.lock();
        if unread.len() >= MAX_UNREAD {
            let note = "Some frames were not measured: their records were not taken in time.";
            *unread = [
                Message::Note(note.into()),
                Message::Thread(self.thread.clone()),
            ]
            .into();
        }
        unread.push_back(Message::Mark(mark));
        mark.time
    }

    fn sample_this_thread(&mut self) {
        let start = |options| SampledThread::start(Scope::Loop, options).map(Arc::new);
        let started = self.options.as_ref().map(start).transpose();
        let mut unread = self.unread.lock();
        self.thread = started.unwrap_or_else(|note| {
            unread.push_back(Message::Note(note));
            None
        });
        unread.push_back(Message::Thread(self.thread.clone()));
    }
}

/// The end that turns marks and samples into stretches of work.
#[derive(Debug)]
pub(crate) struct SampledLoop {
    unread: Arc<Mutex<VecDeque<Message>>>,
    /// Those that wait for the samples before them.
    waiting: VecDeque<Message>,
    thread: Option<Arc<SampledThread>>,
    analysis: LoopAnalysis,
    notes: Vec<String>,
}

impl SampledLoop {
    /// With no `options` nothing is sampled, and only the marks are read.
    pub(crate) fn new(options: Option<StackOptions>) -> (Marker, Self) {
        let unread = Arc::default();
        let marker = Marker {
            options,
            tid: None,
            thread: None,
            unread: Arc::clone(&unread),
        };
        let reader = Self {
            unread,
            waiting: VecDeque::new(),
            thread: None,
            analysis: LoopAnalysis::default(),
            notes: Vec::new(),
        };
        (marker, reader)
    }

    /// Whether the thread's waits can be seen.
    pub(crate) fn is_sampled(&self) -> bool {
        self.thread.is_some()
    }

    /// Passes on what the sampler has found. With `flush`, it waits for all that it has taken.
    pub(crate) fn advance(&mut self, flush: bool) {
        loop {
            // This is read first, so that every mark before it has been sent.
            let until = match &self.thread {
                Some(thread) if flush => thread.flush(),
                Some(thread) => thread.complete_until(),
                None => Timestamp::MAX,
            };
            if self.waiting.len() < MAX_UNREAD {
                self.waiting.append(&mut self.unread.lock());
            }
            self.merge(until);
            match (self.waiting).pop_front_if(|message| !matches!(message, Message::Mark(_))) {
                Some(Message::Thread(thread)) => {
                    self.thread = thread;
                    self.analysis.idle.add(Event::Restart);
                }
                Some(Message::Note(note)) => self.notes.push(note),
                _ => return,
            }
        }
    }

    /// Gives the analysis the marks and the samples up to `until`, in order.
    fn merge(&mut self, until: Timestamp) {
        let (idle, mut seen) = (&mut self.analysis.idle, Vec::new());
        if let Some(thread) = &self.thread {
            seen = thread.take_until(until);
            thread.take_notes(&mut self.notes);
            thread.set_idle_waits(idle.addresses());
            if let Some(origin) = thread.take_origin() {
                idle.set_origin(origin);
            }
        }
        let mut seen = seen.into_iter().peekable();
        let is_due = |it: &mut Message| matches!(it, Message::Mark(mark) if mark.time <= until);
        while let Some(Message::Mark(mark)) = self.waiting.pop_front_if(is_due) {
            let before = std::iter::from_fn(|| seen.next_if(|it| it.sample.start < mark.time));
            before.for_each(|it| idle.add(Event::Seen(it)));
            idle.add(Event::Mark(mark));
        }
        seen.for_each(|it| idle.add(Event::Seen(it)));
    }

    /// The next stretch that is known to have ended. With `is_last`, nothing more will be added, so
    /// every wait is decided on what is known.
    pub(crate) fn pop(&mut self, is_last: bool) -> Option<Stretch> {
        self.analysis.pop(is_last)
    }

    pub(crate) fn take_notes(&mut self, notes: &mut Vec<String>) {
        notes.append(&mut self.notes);
        self.analysis.idle.take_notes(notes);
    }
}
