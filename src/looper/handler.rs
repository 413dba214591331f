//! Posting to a looper from any thread.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::PostError;
use super::core::Core;
use super::posting::scope::Members;
use super::running::Activity;
use super::shared::{Shared, System, without_aborting};
use crate::message_queue::{
    Callback, Cancel, Inbox, Kind, Owner, Post, Refusal, Run, Snapshot, Ticket, When,
};
use crate::record::{CallbackKind, InternedSite, Label, Origin, Site, intern};
use crate::time::{Clock, Timestamp};

/// Names one posted message. No other message of any looper ever has the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MessageId {
    looper: u64,
    pub(super) ticket: Ticket,
    /// Its closure must be dropped on the looper's thread.
    local: bool,
}

/// Posts closures to one looper, from any thread, whether or not it has started to run.
///
/// No post or cancel waits for another thread. A closure of up to three words is stored without
/// allocating. A refused one is dropped. A handler keeps the looper's three fds open, but not the
/// looper or its callbacks.
#[derive(Clone)]
pub struct Handler {
    pub(super) shared: Arc<Shared>,
    /// These three are copies from `shared`, which save each post some dependent loads.
    inbox: Arc<Inbox<Callback, System>>,
    looper: u64,
    charges_threads: bool,
    pub(super) scope: Option<Arc<Members>>,
    label: Option<Label>,
    is_bounded: bool,
    asynchronous: bool,
}

impl Handler {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            inbox: Arc::clone(&shared.inbox),
            looper: shared.id,
            charges_threads: shared.clock().charges_threads(),
            shared,
            scope: None,
            label: None,
            is_bounded: true,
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
        if id.looper != self.looper {
            return false;
        }
        match self.inbox.cancel(id.ticket) {
            Cancel::Missed => return false,
            Cancel::Done(Some(payload)) if id.local && !self.is_current() => {
                self.inbox.discard_later(payload);
            }
            Cancel::Done(payload) => without_aborting(|| drop(payload)),
        }
        true
    }

    /// Whether a message is still waiting to run.
    pub fn is_pending(&self, id: MessageId) -> bool {
        id.looper == self.looper && self.inbox.is_pending(id.ticket)
    }

    /// How many messages are waiting to run on the looper, due or not.
    pub fn pending(&self) -> usize {
        self.inbox.pending()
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

    /// A handler whose messages and barriers have this call site, until it is given a label.
    #[must_use]
    pub fn at(&self, site: InternedSite) -> Self {
        Self {
            label: Some(site.0),
            ..self.clone()
        }
    }

    /// Drops every pending message, and ends the loop after the running callback.
    ///
    /// Later posts are refused. It cuts short the drain of [`quit_safely`](Self::quit_safely).
    pub fn quit(&self) {
        self.drop_messages(self.inbox.quit(false));
    }

    /// Ends the loop once the messages that are due by now have run, and drops the rest.
    ///
    /// Barriers are lifted, and later posts are refused, those of the draining messages too.
    pub fn quit_safely(&self) {
        self.drop_messages(self.inbox.quit(true));
    }

    /// A panic of a closure's drop belongs to the looper, so another thread leaves it for that.
    fn drop_messages(&self, payloads: Vec<Callback>) {
        if self.shared.drop_all(payloads) && self.is_current() {
            self.shared.resume_drop_panic();
        }
    }

    /// Whether the looper has been told to quit, or has been dropped.
    pub fn has_quit(&self) -> bool {
        !self.inbox.is_open()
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

    /// The Binder call that the looper's thread is asleep in.
    pub(crate) fn awaited(&self) -> Option<Site> {
        self.shared.awaited.lock().clone()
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
        self.inbox.snapshot(limit)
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
            is_bounded: false,
            ..self.clone()
        }
    }

    #[inline]
    #[track_caller]
    pub(crate) fn origin(&self) -> Origin {
        Origin::caller(self.label)
    }

    #[inline]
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
            When::Now if self.charges_threads => When::At(self.clock().now()),
            when => when,
        }
    }

    #[inline(always)]
    pub(crate) fn post_from(
        &self,
        origin: Origin,
        when: When,
        f: impl FnOnce() + Send + 'static,
    ) -> Result<MessageId, PostError> {
        (self.enqueue(origin, when, Owner::NONE, f)).map_err(|(refusal, _dropped)| refusal.into())
    }

    /// The one way into the queue. A refused callback comes back.
    #[inline(always)]
    pub(super) fn enqueue(
        &self,
        origin: Origin,
        when: When,
        owner: Owner,
        value: impl Run + Send,
    ) -> Result<MessageId, (Refusal, Callback)> {
        let mut callback = Callback::new(value, !matches!(when, When::At(_)));
        let is_usual = !(self.charges_threads | self.asynchronous) && self.scope.is_none();
        if matches!(when, When::Now) && is_usual {
            callback = match self.inbox.post_leased(origin, owner, callback) {
                Ok(ticket) => return Ok(self.id(ticket)),
                Err(callback) => callback,
            };
        }
        let ticket = self.enqueue_callback(origin, when, owner, callback)?;
        Ok(self.id(ticket))
    }

    #[inline(never)]
    fn enqueue_callback(
        &self,
        origin: Origin,
        when: When,
        owner: Owner,
        callback: Callback,
    ) -> Result<Ticket, (Refusal, Callback)> {
        let post = Post {
            when: self.resolve(when),
            origin,
            kind: match self.asynchronous {
                true => Kind::Asynchronous,
                false => Kind::Ordinary,
            },
            owner,
            is_bounded: self.is_bounded,
        };
        let join_scopes = (self.scope.as_ref()).map(|it| |ticket| it.add(&self.shared, ticket));
        (self.inbox).post(post, join_scopes.as_ref().map(|it| it as _), callback)
    }

    #[inline(always)]
    fn id(&self, ticket: Ticket) -> MessageId {
        MessageId {
            looper: self.looper,
            ticket,
            local: false,
        }
    }
}

impl MessageId {
    /// Two words that stand for it in this process, as for a caller in C. They are never both 0.
    pub fn to_bits(self) -> [u64; 2] {
        [
            self.looper * 2 + u64::from(self.local),
            self.ticket.to_bits(),
        ]
    }

    /// The id that [`to_bits`](Self::to_bits) gave these for. Other words may name any message, or none.
    pub fn from_bits([looper, ticket]: [u64; 2]) -> Option<Self> {
        Some(Self {
            looper: looper / 2,
            ticket: Ticket::from_bits(ticket)?,
            local: looper % 2 == 1,
        })
    }

    /// For a message that stands for a closure which the looper's thread keeps.
    pub(super) fn local(self) -> Self {
        Self {
            local: true,
            ..self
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
