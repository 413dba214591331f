//! Posting to a looper from any thread.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::PostError;
use super::core::Core;
use super::running::Activity;
use super::scope::Members;
use super::shared::Shared;
use crate::message_queue::{Post, SendCell, Snapshot, Ticket, When};
use crate::record::{CallbackKind, Label, Origin, Site, intern};
use crate::time::{Clock, Timestamp};

/// Names one posted message. No other message of any looper ever has the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MessageId {
    looper: u64,
    ticket: Ticket,
    /// Its closure must be dropped on the looper's thread.
    local: bool,
}

/// Posts closures to one looper, from any thread, whether or not it has started to run.
///
/// A closure of up to three words is stored without allocating. A refused one is dropped. A handler
/// keeps the looper's three fds open, but not the looper or its callbacks.
#[derive(Clone)]
pub struct Handler {
    pub(super) shared: Arc<Shared>,
    pub(super) scope: Option<Arc<Members>>,
    label: Option<Label>,
    bound: Option<usize>,
    asynchronous: bool,
}

impl Handler {
    pub(super) fn new(shared: Arc<Shared>, bound: Option<usize>) -> Self {
        Self {
            shared,
            scope: None,
            label: None,
            bound,
            asynchronous: false,
        }
    }

    /// Runs `f` after the messages that are already due.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[inline]
    #[track_caller]
    pub fn post(&self, f: impl FnOnce() + Send + 'static) -> Result<MessageId, PostError> {
        self.post_from(self.origin(), When::Now, f)
    }

    /// Runs `f` once `delay` has passed. `Duration::MAX` never does.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_delayed(
        &self,
        delay: Duration,
        f: impl FnOnce() + Send + 'static,
    ) -> Result<MessageId, PostError> {
        self.post_from(self.origin(), self.after(delay), f)
    }

    /// Runs `f` at `time`.
    ///
    /// For a time in the past, it still runs after whatever was posted with no delay before that
    /// time, and before whatever is posted from now on. It goes ahead of a barrier that was raised
    /// since that time. It may or may not go ahead of messages posted with no delay since then, as
    /// those rarely read the clock; in a simulation, it does.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_at(
        &self,
        time: impl Into<Timestamp>,
        f: impl FnOnce() + Send + 'static,
    ) -> Result<MessageId, PostError> {
        self.post_from(self.origin(), When::At(time.into()), f)
    }

    /// Runs `f` before everything else, barriers and earlier front posts included.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_front(&self, f: impl FnOnce() + Send + 'static) -> Result<MessageId, PostError> {
        self.post_from(self.origin(), When::Front, f)
    }

    /// Stops a message from running, and returns whether this call did.
    ///
    /// `false` means that it has run or is running, was cancelled before or dropped by a quit, or
    /// is another looper's. The closure is dropped here, or by the looper before its next message.
    pub fn cancel(&self, id: MessageId) -> bool {
        if id.looper != self.shared.id {
            return false;
        }
        let Some(payload) = self.shared.inbox.cancel(id.ticket) else {
            return false;
        };
        if id.local && !self.is_current() {
            payload
                .into_iter()
                .for_each(|payload| self.shared.inbox.discard_later(payload));
        }
        true
    }

    /// Whether a message is still waiting to run.
    pub fn is_pending(&self, id: MessageId) -> bool {
        id.looper == self.shared.id && self.shared.inbox.is_pending(id.ticket)
    }

    /// How many messages are waiting to run on the looper, due or not.
    pub fn pending(&self) -> usize {
        self.snapshot(0).pending
    }

    /// A handler whose messages pass [barriers](Self::sync_barrier). They have no other priority.
    #[must_use]
    pub fn asynchronous(&self) -> Self {
        Self {
            asynchronous: true,
            ..self.clone()
        }
    }

    /// A handler whose call sites carry a label, which keeps their identity when lines move.
    #[must_use]
    pub fn labelled(&self, label: &'static str) -> Self {
        Self {
            label: Some(intern(label)),
            ..self.clone()
        }
    }

    /// Drops every pending message, and ends the loop after the running callback.
    ///
    /// Later posts are refused. It cuts short the drain of [`quit_safely`](Self::quit_safely).
    pub fn quit(&self) {
        // The looper drops its local closures itself.
        drop(self.shared.inbox.quit(None));
    }

    /// Ends the loop once the messages that are due by now have run, and drops the rest.
    ///
    /// Barriers are lifted, and later posts are refused, those of the draining messages too.
    pub fn quit_safely(&self) {
        drop(self.shared.inbox.quit(Some(self.clock().now())));
    }

    /// Whether the looper has been told to quit, or has been dropped.
    pub fn has_quit(&self) -> bool {
        !self.shared.inbox.is_open()
    }

    /// Whether this is the looper's thread.
    pub fn is_current(&self) -> bool {
        Core::of(&self.shared).is_some()
    }

    /// The looper's clock.
    #[inline]
    pub fn clock(&self) -> &Clock {
        self.shared.clock()
    }

    /// The innermost callback that the looper is running, and where it was registered.
    pub(crate) fn running(&self) -> Option<(CallbackKind, Site)> {
        self.activity()
            .map(|activity| (activity.kind, activity.origin.into()))
    }

    pub(crate) fn activity(&self) -> Option<Activity> {
        self.shared.running.get()
    }

    /// The kernel's id for the looper's thread.
    #[cfg(feature = "stacks")]
    pub(crate) fn thread_id(&self) -> i32 {
        self.shared.thread_id
    }

    /// Where the looper's thread is, if its stack is being sampled.
    pub(crate) fn sampled_stack(&self) -> Option<crate::record::Stack> {
        #[cfg(feature = "stacks")]
        return crate::stacks::latest_stack(self.thread_id());
        #[cfg(not(feature = "stacks"))]
        None
    }

    pub(crate) fn thread_name(&self) -> &str {
        &self.shared.thread_name
    }

    pub(crate) fn snapshot(&self, limit: usize) -> Snapshot {
        self.shared.inbox.snapshot(limit)
    }

    /// For the library's own messages, which no bound may refuse and no scope may cancel.
    pub(crate) fn unbounded(&self) -> Self {
        Self {
            scope: None,
            ..self.past_bound()
        }
    }

    pub(super) fn past_bound(&self) -> Self {
        Self {
            bound: None,
            ..self.clone()
        }
    }

    #[inline]
    #[track_caller]
    pub(crate) fn origin(&self) -> Origin {
        Origin::caller(self.label)
    }

    pub(super) fn after(&self, delay: Duration) -> When {
        if delay.is_zero() {
            When::Now
        } else {
            When::At(self.clock().now() + delay)
        }
    }

    /// A thread that is charged its CPU time is ahead of the others, so "now" is a time to come.
    #[inline]
    pub(super) fn resolve(&self, when: When) -> When {
        match when {
            When::Now | When::NowUnbatched if self.clock().charges_threads() => {
                When::At(self.clock().now())
            }
            when => when,
        }
    }

    #[inline(always)]
    pub(crate) fn post_from<F: FnOnce() + Send + 'static>(
        &self,
        origin: Origin,
        when: When,
        f: F,
    ) -> Result<MessageId, PostError> {
        self.post_as(origin, when, false, f)
    }

    /// With `local`, `f` stands for a closure that the looper's thread keeps.
    #[inline(always)]
    pub(super) fn post_as<F: FnOnce() + Send + 'static>(
        &self,
        origin: Origin,
        when: When,
        local: bool,
        f: F,
    ) -> Result<MessageId, PostError> {
        let plain = matches!(when, When::Now) && !self.asynchronous && self.scope.is_none();
        if !plain || self.clock().is_simulated() {
            return self
                .enqueue(origin, when, local, SendCell::new(f))
                .map_err(|(error, _)| error);
        }
        let inbox = &self.shared.inbox;
        let ticket = if SendCell::fits::<F>() {
            inbox.post_plain(origin, self.bound, || SendCell::new(f))
        } else {
            let boxed = Box::new(f);
            inbox.post_plain(origin, self.bound, || SendCell::new(boxed))
        };
        Ok(MessageId {
            looper: self.shared.id,
            ticket: ticket?,
            local,
        })
    }

    /// A refused closure comes back, for the caller to drop when it holds no lock.
    pub(super) fn enqueue(
        &self,
        origin: Origin,
        when: When,
        local: bool,
        payload: SendCell,
    ) -> Result<MessageId, (PostError, SendCell)> {
        let enqueue = |payload| {
            let post = Post {
                when: self.resolve(when),
                origin,
                asynchronous: self.asynchronous,
                bound: self.bound,
            };
            match self.shared.inbox.post(post, payload) {
                Ok(ticket) => Ok(MessageId {
                    looper: self.shared.id,
                    ticket,
                    local,
                }),
                Err((refusal, payload)) => Err((refusal.into(), payload)),
            }
        };
        match &self.scope {
            None => enqueue(payload),
            Some(scope) => scope.admit(self, payload, &enqueue),
        }
    }
}

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler")
            .field("thread", &self.thread_name())
            .field("asynchronous", &self.asynchronous)
            .field("label", &self.label)
            .finish_non_exhaustive()
    }
}
