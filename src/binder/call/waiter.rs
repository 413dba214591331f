//! A thread that waits for replies, and meanwhile runs the calls that come back to it.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use parking_lot::Mutex;

use super::Request;
use super::spin::{CallerSpin, LONGEST_SPIN};
use crate::binder::host::Host;
use crate::binder::link::{FUTEXES, WaitingThread};
use crate::binder::node::Peer;
use crate::binder::value::Parcel;
use crate::binder::{Error, Result, limits};
use crate::looper::Awaited;
use crate::record::Site;
use crate::sys::fork::Process;
use crate::sys::{self, poll};
use crate::time::{Clock, Signal, Timestamp, Wait};

static WAITERS: Mutex<BTreeMap<u32, Arc<Waiter>>> = Mutex::new(BTreeMap::new());

thread_local! {
    static THIS: RefCell<Option<Registration>> = const { RefCell::new(None) };
    /// The threads that wait for the call that this one is running.
    static CHAIN: RefCell<Vec<WaitingThread>> = const { RefCell::new(Vec::new()) };
    static SPIN: RefCell<CallerSpin> = RefCell::default();
}

pub(crate) struct Waiter {
    pid: u32,
    thread: u32,
    process: Process,
    may_spin: bool,
    /// The looper or the pool that this thread belongs to, or 0.
    host: AtomicU32,
    inbox: Mutex<Inbox>,
    has_news: AtomicBool,
    signal: Signal,
}

#[derive(Default)]
struct Inbox {
    /// The calls that it has made, the innermost last, each with its token and its reply.
    open: Vec<(u64, Option<Result<Parcel>>)>,
    nested: VecDeque<Request>,
    sleep: Option<Sleep>,
    tokens: (RandomState, u64),
}

enum Sleep {
    Signal,
    /// On a futex word of this peer's link.
    Futex(Arc<Peer>),
}

struct Registration(Arc<Waiter>);

impl Drop for Registration {
    fn drop(&mut self) {
        if self.0.process.is_current() {
            WAITERS.lock().remove(&self.0.thread);
        }
    }
}

/// Makes a chain this thread's, until it is dropped.
pub(super) struct Chain(Vec<WaitingThread>);

impl Chain {
    pub(super) fn enter(chain: Vec<WaitingThread>) -> Self {
        Self(
            CHAIN
                .try_with(|outer| outer.replace(chain))
                .unwrap_or_default(),
        )
    }
}

impl Drop for Chain {
    fn drop(&mut self) {
        let _ = CHAIN.try_with(|chain| chain.replace(std::mem::take(&mut self.0)));
    }
}

/// A call that this thread is waiting for.
pub(super) struct OpenCall {
    pub(super) waiter: Arc<Waiter>,
    pub(super) token: u64,
}

impl Waiter {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            pid: std::process::id(),
            thread: sys::thread_id().cast_unsigned(),
            process: Process::current(),
            may_spin: poll::has_several_cpus(),
            host: AtomicU32::new(0),
            inbox: Mutex::default(),
            has_news: AtomicBool::new(false),
            signal: Signal::new(),
        })
    }

    fn current() -> Arc<Self> {
        let registered = THIS.try_with(|this| match &mut *this.borrow_mut() {
            Some(Registration(waiter)) if waiter.process.is_current() => Arc::clone(waiter),
            this => {
                let waiter = Self::new();
                WAITERS.lock().insert(waiter.thread, Arc::clone(&waiter));
                *this = Some(Registration(Arc::clone(&waiter)));
                waiter
            }
        });
        registered.unwrap_or_else(|_| Self::new())
    }

    /// Notes that this thread serves a host's objects.
    pub(crate) fn join_host(host: u32) {
        Self::current().host.store(host, Relaxed);
    }

    /// Begins a call, and gives its chain.
    pub(super) fn open() -> Result<(OpenCall, Vec<WaitingThread>)> {
        let waiter = Self::current();
        let mut chain = Vec::with_capacity(1);
        let _ = CHAIN.try_with(|outer| chain.extend_from_slice(&outer.borrow()));
        let mut inbox = waiter.inbox.lock();
        for (depth, limit) in [
            (chain.len(), limits::CHAIN),
            (inbox.open.len(), limits::NESTED),
        ] {
            if depth >= limit {
                return Err(Error::TooLarge(format!("calls are nested {limit} deep")));
            }
        }
        inbox.tokens.1 += 1;
        let token = inbox.tokens.0.hash_one(inbox.tokens.1);
        inbox.open.push((token, None));
        drop(inbox);
        chain.push(WaitingThread {
            pid: waiter.pid,
            thread: waiter.thread,
            token,
        });
        Ok((OpenCall { waiter, token }, chain))
    }

    /// Gives a call to a thread that is waiting earlier in its chain, or else gives it back.
    ///
    /// A looper's object can run only on that looper's thread. A pool's can run on any, but a
    /// thread that calls it directly does not take the pool's place.
    pub(crate) fn nest(request: Request) -> Option<Request> {
        let (chain, target) = (&request.chain, &request.target);
        if chain.iter().all(|waiting| waiting.pid != target.pid) {
            return Some(request);
        }
        let is_pool = matches!(target.host, Host::Pool(_));
        let found = chain
            .iter()
            .rev()
            .enumerate()
            .find_map(|(distance, waiting)| {
                let waiter = WAITERS
                    .lock()
                    .get(&waiting.thread)
                    .cloned()
                    .filter(|it| it.pid == waiting.pid)?;
                let may_run =
                    waiter.host.load(Relaxed) == target.host.id() || is_pool && distance > 0;
                may_run.then_some((waiter, waiting.token))
            });
        let Some((waiter, token)) = found else {
            return Some(request);
        };
        let mut inbox = waiter.inbox.lock();
        if !inbox.open.iter().any(|open| open.0 == token) {
            return Some(request);
        }
        inbox.nested.push_back(request);
        waiter.wake(&mut inbox);
        None
    }

    /// A reply that comes after its call has ended is dropped.
    pub(super) fn deliver(&self, token: u64, reply: Result<Parcel>) {
        let mut inbox = self.inbox.lock();
        if let Some((_, slot @ None)) = inbox.open.iter_mut().rfind(|open| open.0 == token) {
            *slot = Some(reply);
            self.wake(&mut inbox);
        }
    }

    fn wake(&self, inbox: &mut Inbox) {
        self.has_news.store(true, Release);
        match &inbox.sleep {
            Some(Sleep::Signal) => self.signal.notify_all(),
            Some(Sleep::Futex(peer)) => peer
                .link
                .futex(self.futex())
                .into_iter()
                .for_each(|it| it.wake()),
            None => {}
        }
    }

    pub(super) fn futex(&self) -> u8 {
        (self.thread as usize % FUTEXES) as u8
    }
}

impl OpenCall {
    /// With a `peer`, this thread reads that link itself, and sleeps where the peer can wake it.
    pub(super) fn wait(
        &self,
        peer: Option<&Arc<Peer>>,
        clock: &Clock,
        (start, deadline): (Timestamp, Timestamp),
        site: &Site,
    ) -> (Result<Parcel>, Timestamp) {
        let waiter = &*self.waiter;
        let spun_for =
            peer.filter(|_| waiter.may_spin && SPIN.with_borrow_mut(|it| it.should_spin(start)));
        if let Some(peer) = spun_for {
            self.spin(peer, clock, deadline.min(start + LONGEST_SPIN));
        }
        let (reply, end) = loop {
            let mut inbox = waiter.inbox.lock();
            waiter.has_news.store(false, Relaxed);
            let reply = inbox.open.last_mut().and_then(|open| open.1.take());
            let nested = reply.is_none().then(|| inbox.nested.pop_front()).flatten();
            drop(inbox);
            let now = clock.now();
            if let Some(reply) = reply {
                break (reply, now);
            }
            let goes_on = match nested {
                Some(request) => {
                    request.run();
                    now < deadline
                }
                None => now < deadline && self.sleep(peer, deadline - now, deadline, site),
            };
            if !goes_on {
                break (Err(Error::TimedOut), now);
            }
        };
        SPIN.with_borrow_mut(|it| it.ended(spun_for.is_some(), start, end));
        (reply, end)
    }

    fn spin(&self, peer: &Arc<Peer>, clock: &Clock, until: Timestamp) {
        loop {
            for _ in 0..64 {
                if peer.link.has_entry() {
                    peer.read(false);
                }
                if self.waiter.has_news.load(Acquire) {
                    return;
                }
                std::hint::spin_loop();
            }
            if clock.now() >= until {
                return;
            }
        }
    }

    /// Returns false if a simulation has failed.
    fn sleep(
        &self,
        peer: Option<&Arc<Peer>>,
        left: Duration,
        deadline: Timestamp,
        site: &Site,
    ) -> bool {
        let (waiter, _awaited) = (&*self.waiter, Awaited::at(|| site.clone()));
        let Some((peer, futex)) =
            peer.and_then(|peer| Some((peer, peer.link.futex(waiter.futex())?)))
        else {
            let mut inbox = waiter.inbox.lock();
            inbox.sleep = Some(Sleep::Signal);
            let is_over = waiter.has_news.load(Relaxed)
                || waiter.signal.wait(&mut inbox, deadline) != Wait::Abandoned;
            inbox.sleep = None;
            return is_over;
        };
        let prepared = futex.prepare();
        peer.read(false);
        let mut inbox = waiter.inbox.lock();
        if !waiter.has_news.load(Relaxed) {
            inbox.sleep = Some(Sleep::Futex(Arc::clone(peer)));
            drop(inbox);
            futex.sleep(prepared, left);
            waiter.inbox.lock().sleep = None;
            peer.read(false);
        }
        true
    }
}

/// Calls that came too late for this thread go to their hosts.
impl Drop for OpenCall {
    fn drop(&mut self) {
        let mut inbox = self.waiter.inbox.lock();
        let (_late_reply, nested) = (inbox.open.pop(), std::mem::take(&mut inbox.nested));
        drop(inbox);
        nested
            .into_iter()
            .filter_map(Waiter::nest)
            .for_each(Request::enqueue);
    }
}
