//! Being told that an object has died.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use super::{Hosted, Object, SharedService, Target};
use crate::binder::call::Request;
use crate::binder::call::method::DEATH_NOTICES;
use crate::binder::host::{Host, Job, LooperHost};
use crate::binder::{Error, Pool, Result};
use crate::looper::Local;

/// Those who are to be told of one object's death, in the order of their asking.
#[derive(Default)]
pub(super) struct Recipients {
    waiting: Vec<Recipient>,
    was_announced: bool,
}

impl Recipients {
    pub(super) fn announce(&mut self) -> Vec<Recipient> {
        self.was_announced |= !self.waiting.is_empty();
        std::mem::take(&mut self.waiting)
    }
}

/// A callback is an object with one method, so it is queued, run and dropped as any other.
pub(super) struct Recipient {
    callback: Arc<Hosted>,
    claim: Claim,
    /// A detached notice's hold on the object that it watches.
    watched: Option<Object>,
}

impl Recipient {
    pub(super) fn tell(self, lane: u64) {
        let host = self.callback.host.clone();
        host.push(lane, Job::Call(Request::notice(self.callback)));
    }
}

/// Won either by the notice or by its cancellation.
#[derive(Clone, Default)]
struct Claim(Arc<AtomicBool>);

impl Claim {
    fn win(&self) -> bool {
        !self.0.swap(true, SeqCst)
    }
}

/// A request to be [told of a death](Object::on_death). It holds the object, and dropping it
/// cancels the request.
#[must_use = "the notice is cancelled when this is dropped"]
pub struct DeathNotice {
    /// `None` once it is detached.
    watched: Option<Object>,
    claim: Claim,
}

impl Object {
    /// Runs `f` on this looper when the object has died, because its process, its looper, its pool
    /// or its [`Binder`](crate::binder::Binder) has ended. For a local object it never runs.
    ///
    /// `f` runs after the one-way calls that the dead process had sent to this looper, and never
    /// inside this call, even if the object is dead already.
    ///
    /// # Errors
    /// [`Error::Dead`], if this process has already been given a notice of its death.
    #[track_caller]
    pub fn on_death(&self, local: &Local, f: impl FnOnce() + 'static) -> Result<DeathNotice> {
        let claim = Claim::default();
        let state = (claim.clone(), Cell::new(Some(f)));
        let callback = LooperHost::of(local).bind(&DEATH_NOTICES, state, |state, _| {
            let (claim, f) = &*state.borrow();
            f.take()
                .filter(|_| claim.win())
                .into_iter()
                .for_each(|f| f());
            Ok(())
        });
        self.add_recipient(callback, claim)
    }

    /// Like [`Object::on_death`], but `f` runs on a pool.
    ///
    /// # Errors
    /// As for that.
    #[track_caller]
    pub fn on_death_in(
        &self,
        pool: &Pool,
        f: impl FnOnce() + Send + 'static,
    ) -> Result<DeathNotice> {
        self.on_death_at(pool.host(), f)
    }

    #[track_caller]
    pub(super) fn on_death_at(
        &self,
        host: Host,
        f: impl FnOnce() + Send + 'static,
    ) -> Result<DeathNotice> {
        let claim = Claim::default();
        let service = SharedService::new((claim.clone(), Mutex::new(Some(f))), |(claim, f), _| {
            let f = f.lock().take();
            f.filter(|_| claim.win()).into_iter().for_each(|f| f());
            Ok(())
        });
        self.add_recipient(Hosted::new(host, &DEATH_NOTICES, Some(service)), claim)
    }

    fn add_recipient(&self, callback: Hosted, claim: Claim) -> Result<DeathNotice> {
        if let Target::Remote(import) = &self.target {
            if import
                .peer
                .as_ref()
                .is_some_and(|peer| !peer.link.process.is_current())
            {
                return Err(Error::Forked);
            }
            let mut recipients = import.recipients.lock();
            if recipients.was_announced {
                drop(recipients);
                return Err(Error::Dead);
            }
            let (callback, claim) = (Arc::new(callback), claim.clone());
            recipients.waiting.push(Recipient {
                callback,
                claim,
                watched: None,
            });
            drop(recipients);
            if import.has_died() {
                import.die();
            }
        }
        let watched = Some(self.clone());
        Ok(DeathNotice { watched, claim })
    }
}

impl DeathNotice {
    /// Returns true if the callback will never run, and false if it has run or is running.
    pub fn cancel(self) -> bool {
        self.claim.win()
    }

    /// Keeps the request, and so the object, until the object dies.
    pub fn detach(mut self) {
        let watched = self.watched.take();
        if let Some(Target::Remote(import)) = watched.as_ref().map(|it| &it.target)
            && let Some(recipient) = import
                .recipients
                .lock()
                .waiting
                .iter_mut()
                .find(|it| self.is(it))
        {
            recipient.watched.clone_from(&watched);
        }
    }

    fn is(&self, recipient: &Recipient) -> bool {
        Arc::ptr_eq(&self.claim.0, &recipient.claim.0)
    }
}

impl Drop for DeathNotice {
    fn drop(&mut self) {
        let Some(watched) = &self.watched else {
            return;
        };
        self.claim.win();
        if let Target::Remote(import) = &watched.target {
            let mut recipients = import.recipients.lock();
            let index = recipients.waiting.iter().position(|it| self.is(it));
            let _recipient = index.map(|index| recipients.waiting.remove(index));
            drop(recipients);
        }
    }
}

impl fmt::Debug for DeathNotice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DeathNotice").field(&self.watched).finish()
    }
}
