//! Typed messages with one receiving callback.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::core::Core;
use super::letters::{Letter, Letters};
use super::registry::{Registry, Token};
use super::{Handler, Local, MessageId, SendError};
use crate::message_queue::{SendCell, When};
use crate::record::Origin;
use crate::time::Timestamp;

/// Each holds a `Receiver<M>`.
pub(super) type Mailboxes = Registry<(), Box<dyn Any>>;

type Receiver<M> = Box<dyn FnMut(M, &Mailbox<M>)>;

/// Sends values from any thread to a [callback](Local::mailbox) on a looper.
///
/// Each value is a message, in the same order as posted closures, and its site is the send. The
/// callback is dropped once no clone of this and no value is left.
pub struct Mailbox<M>(Arc<Inner<M>>);

struct Inner<M> {
    handler: Handler,
    token: Option<Token>,
    letters: Letters<M>,
}

impl Local {
    /// Makes a mailbox whose values go to `f`, which may send to it again.
    ///
    /// ```
    /// use frameloop::looper::Looper;
    ///
    /// let looper = Looper::new()?;
    /// let handler = looper.handler();
    /// let countdown = looper.local().mailbox(move |n: u32, mailbox| match n {
    ///     0 => handler.quit(),
    ///     _ => drop(mailbox.send(n - 1)),
    /// });
    /// countdown.send(3)?;
    /// looper.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn mailbox<M: Send + 'static>(
        &self,
        f: impl FnMut(M, &Mailbox<M>) + 'static,
    ) -> Mailbox<M> {
        let receiver: Receiver<M> = Box::new(f);
        Mailbox(Arc::new(Inner {
            handler: self.handler.clone(),
            token: self
                .core
                .upgrade()
                .map(|core| core.mailboxes.insert((), Box::new(receiver))),
            letters: Letters::default(),
        }))
    }
}

impl<M: Send + 'static> Mailbox<M> {
    /// Like [`Handler::post`].
    ///
    /// # Errors
    /// If the looper has quit or its queue is full, the value comes back.
    #[track_caller]
    pub fn send(&self, value: M) -> Result<MessageId, SendError<M>> {
        self.enqueue(When::Now, value)
    }

    /// Like [`Handler::post_delayed`].
    ///
    /// # Errors
    /// If the looper has quit or its queue is full, the value comes back.
    #[track_caller]
    pub fn send_delayed(&self, delay: Duration, value: M) -> Result<MessageId, SendError<M>> {
        self.enqueue(self.0.handler.after(delay), value)
    }

    /// Like [`Handler::post_at`].
    ///
    /// # Errors
    /// If the looper has quit or its queue is full, the value comes back.
    #[track_caller]
    pub fn send_at(&self, time: impl Into<Timestamp>, value: M) -> Result<MessageId, SendError<M>> {
        self.enqueue(When::At(time.into()), value)
    }

    /// Like [`Handler::post_front`].
    ///
    /// # Errors
    /// If the looper has quit or its queue is full, the value comes back.
    #[track_caller]
    pub fn send_front(&self, value: M) -> Result<MessageId, SendError<M>> {
        self.enqueue(When::Front, value)
    }

    /// Drops the pending values that match, and returns how many there were.
    ///
    /// `matches` sees them in no particular order. The delivery of the one that it is looking at
    /// waits for it, so it should be quick.
    pub fn remove_if(&self, mut matches: impl FnMut(&M) -> bool) -> usize {
        let mut removed = 0;
        for loan in self.0.letters.pending() {
            let (handler, message) = (&self.0.handler, loan.message());
            if handler.is_pending(message) && loan.test(&mut matches) && handler.cancel(message) {
                removed += 1;
            }
        }
        removed
    }

    /// Whether a pending value matches. `matches` is called as for [`remove_if`](Self::remove_if).
    pub fn contains(&self, mut matches: impl FnMut(&M) -> bool) -> bool {
        let mut pending = self.0.letters.pending();
        pending.any(|loan| self.0.handler.is_pending(loan.message()) && loan.test(&mut matches))
    }

    /// The handler that it sends through, for cancelling one value by its id.
    pub fn handler(&self) -> &Handler {
        &self.0.handler
    }

    #[track_caller]
    fn enqueue(&self, when: When, value: M) -> Result<MessageId, SendError<M>> {
        let (handler, origin) = (&self.0.handler, self.0.handler.origin());
        let sent = self.0.letters.send(value, |letter| {
            let envelope = Envelope {
                mailbox: self.clone(),
                letter: Some(letter),
            };
            handler.enqueue(
                origin,
                when,
                false,
                SendCell::new(move || envelope.deliver()),
            )
        });
        sent.map_err(|(value, (reason, _envelope))| SendError { value, reason })
    }
}

/// The message that stands for a value. Dropping it drops the value.
struct Envelope<M> {
    mailbox: Mailbox<M>,
    letter: Option<Letter>,
}

impl<M: 'static> Envelope<M> {
    fn deliver(mut self) {
        let inner = &self.mailbox.0;
        let value = self
            .letter
            .take()
            .and_then(|letter| inner.letters.collect(letter));
        if let (Some(value), Some(token), Some(core)) = (value, inner.token, Core::current()) {
            core.mailboxes.call(token, |receiver| {
                receiver
                    .downcast_mut::<Receiver<M>>()
                    .map(|f| f(value, &self.mailbox))
            });
        }
    }
}

impl<M> Drop for Envelope<M> {
    fn drop(&mut self) {
        if let Some(letter) = self.letter {
            self.mailbox.0.letters.discard(letter);
        }
    }
}

impl<M> Drop for Inner<M> {
    fn drop(&mut self) {
        let Some(token) = self.token else {
            return;
        };
        let remove = move || {
            Core::current()
                .into_iter()
                .for_each(|core| drop(core.mailboxes.remove(token)))
        };
        if self.handler.is_current() {
            remove();
        } else {
            let handler = self.handler.unbounded();
            // A refusal means that the looper has quit, and will drop the callback.
            let _ = handler.post_from(Origin::caller(None), When::Now, remove);
        }
    }
}

impl<M> Clone for Mailbox<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M> fmt::Debug for Mailbox<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mailbox").field(&self.0.handler).finish()
    }
}
