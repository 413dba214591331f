//! An object that lives in this process.

use std::any::Any;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::panic::Location;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{Description, Object, Target};
use crate::binder::call::method::Interface;
use crate::binder::call::{Outcome, Request};
use crate::binder::host::{Host, Job, LOCAL_LANE};

/// The objects that have ever been sent, by id, for a process that was handed one by a third.
static SENT: Mutex<BTreeMap<u64, Weak<Hosted>>> = Mutex::new(BTreeMap::new());

/// A number that only those who are told it can know. It is never 0, and takes 9 bytes as a varint.
pub(crate) fn random_id() -> u64 {
    let mut bytes = [0; 8];
    let random = match rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty()) {
        Ok(8) => u64::from_ne_bytes(bytes),
        // A forked child has its parent's keys.
        _ => RandomState::new().hash_one(std::process::id()),
    };
    random >> 2 | 1 << 62
}

pub(crate) struct Hosted {
    pub(crate) id: u64,
    pub(crate) pid: u32,
    pub(crate) host: Host,
    pub(crate) interface: &'static Interface,
    /// Where it was made, which gets the blame for the time that its methods take.
    pub(crate) location: &'static Location<'static>,
    /// `None` for a service that its looper keeps.
    pub(crate) shared: Option<SharedService>,
    /// Whether its calls run on the thread that reads them, without waiting in its host's queue.
    pub(crate) is_inline: bool,
    holds: AtomicUsize,
    was_sent: AtomicBool,
}

type Serve = dyn Fn(&mut Request) -> Outcome + Send + Sync;

/// A service that any thread may run.
pub(crate) struct SharedService {
    pub(crate) state: Arc<dyn Any + Send + Sync>,
    pub(crate) serve: Box<Serve>,
}

impl SharedService {
    pub(crate) fn new<T: Send + Sync + 'static>(
        state: T,
        serve: fn(&T, &mut Request) -> Outcome,
    ) -> Self {
        let state = Arc::new(state);
        let theirs = Arc::clone(&state);
        let serve = Box::new(move |request: &mut Request| serve(&theirs, request));
        Self { state, serve }
    }
}

impl Hosted {
    #[track_caller]
    pub(crate) fn new(
        host: Host,
        interface: &'static Interface,
        shared: Option<SharedService>,
    ) -> Self {
        Self {
            id: random_id(),
            pid: std::process::id(),
            host,
            interface,
            location: Location::caller(),
            shared,
            is_inline: false,
            holds: AtomicUsize::new(0),
            was_sent: AtomicBool::new(false),
        }
    }

    /// The object with this id, if another process or a message in flight holds it.
    pub(crate) fn find(id: u64) -> Option<Arc<Self>> {
        let found = SENT.lock().get(&id).and_then(Weak::upgrade);
        found.filter(|hosted| hosted.holders() > 0)
    }

    pub(crate) fn holders(&self) -> usize {
        self.holds.load(SeqCst)
    }

    pub(crate) fn describe(&self) -> Description {
        Description {
            interface: self.interface.name.into(),
            version: self.interface.version,
            methods: self
                .interface
                .methods
                .iter()
                .map(|it| it.name().into())
                .collect(),
            holders: self.holders(),
        }
    }
}

impl From<Hosted> for Object {
    fn from(hosted: Hosted) -> Self {
        Target::Local(Arc::new(hosted)).into()
    }
}

/// The service is dropped where it is served, since the last reference can go on any thread.
impl Drop for Hosted {
    fn drop(&mut self) {
        if *self.was_sent.get_mut() && self.pid == std::process::id() {
            SENT.lock().remove(&self.id);
        }
        if !self.is_inline || self.shared.is_none() {
            self.host
                .push(LOCAL_LANE, Job::Drop(self.id, self.shared.take()));
        }
    }
}

/// Keeps an object alive for another process. It must not be dropped under a lock.
pub(crate) struct Hold(pub(crate) Arc<Hosted>);

impl Hold {
    pub(crate) fn new(hosted: &Arc<Hosted>) -> Self {
        if !hosted.was_sent.load(SeqCst) {
            SENT.lock().insert(hosted.id, Arc::downgrade(hosted));
            hosted.was_sent.store(true, SeqCst);
        }
        hosted.holds.fetch_add(1, SeqCst);
        Self(Arc::clone(hosted))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.holds.fetch_sub(1, SeqCst);
    }
}
