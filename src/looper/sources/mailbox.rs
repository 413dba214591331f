//! Typed messages with one receiving callback.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::rc::Rc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::looper::core::Core;
use crate::looper::registry::{Registry, Token};
use crate::looper::shared::Shared;
use crate::looper::{Handler, Local, MessageId, SendError};
use crate::message_queue::{Callback, Cancel, Counted, Owner, References, Run, Ticket, When};
use crate::record::Origin;
use crate::time::Timestamp;

#[derive(Default)]
pub(in crate::looper) struct Mailboxes {
    /// Each is a `Receiver<M>`.
    receivers: Registry<Rc<dyn Any>, ()>,
    /// The references that one mailbox's latest values held to it.
    delivered: References,
    /// The owner of the latest message. They are released before any other's is claimed, so no other
    /// code can tell that they were held.
    pub(in crate::looper) owner: Cell<Owner>,
}

impl Mailboxes {
    pub(in crate::looper) fn release_delivered(&self) {
        drop(self.delivered.take());
    }

    pub(in crate::looper) fn clear(&self, shared: &Shared) -> bool {
        let delivered = Some(self.delivered.take()).filter(|it| !it.is_empty());
        shared.drop_all(delivered) | self.receivers.clear(shared)
    }
}

type Receive<M> = dyn FnMut(M, &Mailbox<M>);

struct Receiver<M> {
    callback: RefCell<Box<Receive<M>>>,
    /// Values that fell due in a turn that the callback took.
    backlog: RefCell<VecDeque<M>>,
}

/// Sends values from any thread to a [callback](Local::mailbox) on a looper.
///
/// Each value is a message, in the same order as posted closures, and its site is the send. The
/// callback is dropped once no clone of this and no value is left.
pub struct Mailbox<M>(Counted<Inner<M>>);

struct Inner<M> {
    handler: Handler,
    token: Option<Token>,
    owner: Owner,
    /// Values go to one thread at a time, so they need only be `Send`.
    values: PhantomData<Mutex<M>>,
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
        let receiver = Rc::new(Receiver::<M> {
            callback: RefCell::new(Box::new(f)),
            backlog: RefCell::default(),
        });
        let core = self.core.upgrade();
        let token = core.map(|core| core.mailboxes.receivers.insert(receiver, ()));
        let inner = Inner {
            handler: self.handler.clone(),
            token,
            owner: Owner::new(token.map_or(0, |token| token.slot() as u64)),
            values: PhantomData,
        };
        Mailbox(Counted::new(inner))
    }
}

impl<M: Send + 'static> Mailbox<M> {
    /// Like [`Handler::post`].
    ///
    /// # Errors
    /// If the looper has quit or its queue is full, the value comes back.
    #[inline]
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
        let inbox = &self.0.handler.shared.inbox;
        let remove = |&ticket: &Ticket| {
            self.test(ticket, &mut matches) && matches!(inbox.cancel(ticket), Cancel::Done(_))
        };
        inbox
            .owned_by(self.0.owner)
            .into_iter()
            .filter(remove)
            .count()
    }

    /// Whether a pending value matches. `matches` is called as for [`remove_if`](Self::remove_if).
    pub fn contains(&self, mut matches: impl FnMut(&M) -> bool) -> bool {
        let tickets = self.0.handler.shared.inbox.owned_by(self.0.owner);
        (tickets.into_iter()).any(|ticket| self.test(ticket, &mut matches))
    }

    fn test(&self, ticket: Ticket, matches: impl FnOnce(&M) -> bool) -> bool {
        let shared = &self.0.handler.shared;
        shared.loans.test(&shared.inbox, ticket, |callback| {
            let delivery = callback.downcast_ref::<Delivery<M>>();
            delivery.is_some_and(|it| it.mailbox.0.is_same(&self.0) && matches(&it.value))
        })
    }

    /// The handler that it sends through, for cancelling one value by its id.
    pub fn handler(&self) -> &Handler {
        &self.0.handler
    }

    #[inline(always)]
    #[track_caller]
    fn enqueue(&self, when: When, value: M) -> Result<MessageId, SendError<M>> {
        let (handler, mailbox) = (&self.0.handler, self.clone());
        let delivery = Delivery { value, mailbox };
        let sent = handler.enqueue(handler.origin(), when, self.0.owner, delivery);
        sent.map_err(|(refusal, callback)| SendError {
            value: Delivery::from_callback(callback).value,
            reason: refusal.into(),
        })
    }
}

/// The message that carries a value.
struct Delivery<M> {
    value: M,
    mailbox: Mailbox<M>,
}

impl<M: Send + 'static> Delivery<M> {
    #[inline(always)]
    fn from_callback(callback: Callback) -> Self {
        callback.downcast().expect("it was this mailbox's message")
    }
}

impl<M: Send + 'static> Run for Delivery<M> {
    #[inline]
    fn run(self) {
        let (Self { value, mailbox }, Some(core)) = (self, Core::current()) else {
            return;
        };
        let mailboxes = &core.mailboxes;
        // A batch has one owner, so the rest of it is this mailbox's, and needs no search for the receiver.
        let next = || {
            let next = Self::from_callback(core.next_of_batch()?);
            mailboxes.delivered.add(next.mailbox.0);
            Some(next.value)
        };
        mailbox.with_receiver(mailboxes, |receiver| {
            receiver.receive(Some(value), &mailbox, next)
        });
        // A turn that the callback took may have changed it.
        mailboxes.owner.set(mailbox.0.owner);
        mailboxes.delivered.add(mailbox.0);
    }
}

impl<M: Send + 'static> Mailbox<M> {
    #[inline]
    fn with_receiver(&self, mailboxes: &Mailboxes, f: impl FnOnce(&Receiver<M>)) {
        let find = |token| mailboxes.receivers.with(token, |it| Rc::clone(it));
        let receiver = self.0.token.and_then(find);
        if let Some(receiver) = receiver.as_deref().and_then(<dyn Any>::downcast_ref) {
            f(receiver);
        }
    }

    #[cold]
    fn post_backlog(&self) {
        let own = self.clone();
        // A refusal means that the looper has quit, and will drop the values.
        let _ = self.0.handler.unbounded().post_front(move || {
            if let Some(core) = Core::current() {
                own.with_receiver(&core.mailboxes, |receiver| {
                    receiver.receive(None, &own, || None)
                });
            }
        });
    }
}

impl<M: Send + 'static> Receiver<M> {
    /// Delivers the backlog and then `value`. If there was no backlog, it goes on with what `next` gives.
    #[inline]
    fn receive(&self, mut value: Option<M>, mailbox: &Mailbox<M>, next: impl Fn() -> Option<M>) {
        /// A backlog that a panic leaves gets a message of its own.
        struct Resume<'a, M: Send + 'static>(&'a Receiver<M>, &'a Mailbox<M>);
        impl<M: Send> Drop for Resume<'_, M> {
            #[inline]
            fn drop(&mut self) {
                if !self.0.backlog.borrow().is_empty() {
                    self.1.post_backlog();
                }
            }
        }
        let Ok(mut callback) = self.callback.try_borrow_mut() else {
            return self.backlog.borrow_mut().extend(value);
        };
        if !self.backlog.borrow().is_empty() {
            self.backlog.borrow_mut().extend(value.take());
        }
        let _resume = Resume(self, mailbox);
        let earlier = || self.backlog.borrow_mut().pop_front();
        while let Some(current) = value {
            callback(current, mailbox);
            // Only a turn adds to the backlog, and a turn ends the batch.
            value = next();
        }
        while let Some(current) = earlier() {
            callback(current, mailbox);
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
                .for_each(|core| drop(core.mailboxes.receivers.remove(token)))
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
        Self(self.0.clone())
    }
}

impl<M> fmt::Debug for Mailbox<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mailbox").field(&self.0.handler).finish()
    }
}
