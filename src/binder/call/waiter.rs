//! A thread that waits for replies, and meanwhile runs the calls that come back to it.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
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
    static THIS: RefCell<Option<Rc<ThisThread>>> = const { RefCell::new(None) };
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
}

enum Sleep {
    Signal,
    /// On a futex word of this peer's link.
    Futex(Arc<Peer>),
}

/// A thread's waiter, which is registered for as long as this lives, and its source of tokens.
struct ThisThread {
    waiter: Arc<Waiter>,
    keys: RandomState,
    tokens_made: Cell<u64>,
    next_token: Cell<Option<u64>>,
}

impl ThisThread {
    fn new() -> Rc<Self> {
        let waiter = Waiter::new();
        WAITERS.lock().insert(waiter.thread, Arc::clone(&waiter));
        Rc::new(Self {
            waiter,
            keys: RandomState::new(),
            tokens_made: Cell::new(0),
            next_token: Cell::new(None),
        })
    }

    #[inline]
    fn get() -> Rc<Self> {
        let kept = THIS.try_with(|this| match &mut *this.borrow_mut() {
            Some(this) if this.waiter.process.is_current() => Rc::clone(this),
            this => Rc::clone(this.insert(Self::new())),
        });
        kept.unwrap_or_else(|_| Self::new())
    }

    #[inline]
    fn take_token(&self) -> u64 {
        self.next_token.take().unwrap_or_else(|| {
            self.tokens_made.update(|count| count + 1);
            self.keys.hash_one(self.tokens_made.get())
        })
    }

    /// Makes the next call's token while this one is under way, and the thread has time.
    fn prepare_token(&self) {
        self.next_token.set(Some(self.take_token()));
    }
}

impl Drop for ThisThread {
    fn drop(&mut self) {
        if self.waiter.process.is_current() {
            WAITERS.lock().remove(&self.waiter.thread);
        }
    }
}

/// Makes a chain this thread's, until it is dropped. It holds the one from before.
pub(super) struct Chain(Option<Vec<WaitingThread>>);

impl Chain {
    #[inline]
    pub(super) fn enter(chain: Vec<WaitingThread>) -> Self {
        Self(CHAIN.try_with(|outer| outer.replace(chain)).ok())
    }

    /// Gives the chain back, for its memory.
    #[inline]
    pub(super) fn leave(mut self) -> Vec<WaitingThread> {
        self.restore().unwrap_or_default()
    }

    #[inline]
    fn restore(&mut self) -> Option<Vec<WaitingThread>> {
        let outer = self.0.take()?;
        CHAIN.try_with(|chain| chain.replace(outer)).ok()
    }
}

impl Drop for Chain {
    #[inline]
    fn drop(&mut self) {
        self.restore();
    }
}

/// A call that this thread is waiting for.
pub(super) struct OpenCall {
    this: Rc<ThisThread>,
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

    /// Notes that this thread serves a host's objects.
    pub(crate) fn join_host(host: u32) {
        ThisThread::get().waiter.host.store(host, Relaxed);
    }

    /// Begins a call, and gives the threads that are waiting for this one.
    #[inline]
    pub(super) fn open() -> Result<(OpenCall, Vec<WaitingThread>)> {
        let this = ThisThread::get();
        let token = this.take_token();
        let mut chain = Vec::new();
        let _ = CHAIN.try_with(|outer| chain.extend_from_slice(&outer.borrow()));
        let mut inbox = this.waiter.inbox.lock();
        for (depth, limit) in [
            (chain.len(), limits::CHAIN),
            (inbox.open.len(), limits::NESTED),
        ] {
            if depth >= limit {
                return Err(Error::TooLarge(format!("calls are nested {limit} deep")));
            }
        }
        inbox.open.push((token, None));
        drop(inbox);
        Ok((OpenCall { this, token }, chain))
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
    #[inline]
    pub(super) fn waiter(&self) -> &Arc<Waiter> {
        &self.this.waiter
    }

    #[inline]
    pub(super) fn thread(&self) -> WaitingThread {
        WaitingThread {
            pid: self.waiter().pid,
            thread: self.waiter().thread,
            token: self.token,
        }
    }

    /// With a `peer` and the call's number there, this thread reads that link itself, and sleeps where the peer can wake it.
    #[inline]
    pub(super) fn wait(
        &self,
        link: Option<(&Arc<Peer>, u64)>,
        clock: &Clock,
        (start, deadline): (Timestamp, Timestamp),
        site: &Site,
        parcel: &mut Parcel,
    ) -> (Result<()>, Timestamp) {
        let body = parcel.clear();
        self.this.prepare_token();
        let spun_for = link
            .filter(|_| self.waiter().may_spin && SPIN.with_borrow_mut(|it| it.should_spin(start)));
        let until = deadline.min(start + LONGEST_SPIN);
        let (reply, end) = if spun_for.is_some_and(|link| self.spin(link, clock, until, body)) {
            (Ok(()), clock.now())
        } else {
            std::mem::take(parcel).recycle();
            let (reply, end) = self.wait_asleep(link.map(|link| link.0), clock, deadline, site);
            (reply.map(|reply| *parcel = reply), end)
        };
        SPIN.with_borrow_mut(|it| it.ended(spun_for.is_some(), start, end));
        (reply, end)
    }

    #[inline(never)]
    fn wait_asleep(
        &self,
        peer: Option<&Arc<Peer>>,
        clock: &Clock,
        deadline: Timestamp,
        site: &Site,
    ) -> (Result<Parcel>, Timestamp) {
        let waiter = &**self.waiter();
        loop {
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
                Some(mut request) => {
                    request.run();
                    now < deadline
                }
                None => now < deadline && self.sleep(peer, deadline - now, deadline, site),
            };
            if !goes_on {
                break (Err(Error::TimedOut), now);
            }
        }
    }

    /// Returns true if it has put a small reply in `body`. Any other is left in the inbox.
    #[inline]
    fn spin(
        &self,
        (peer, number): (&Arc<Peer>, u64),
        clock: &Clock,
        until: Timestamp,
        body: &mut Vec<u8>,
    ) -> bool {
        loop {
            for _ in 0..64 {
                if peer.link.has_entry() {
                    if peer.take_small_reply(number, body) {
                        return true;
                    }
                    peer.read(false);
                }
                if self.waiter().has_news.load(Acquire) {
                    return false;
                }
                std::hint::spin_loop();
            }
            if clock.now() >= until {
                return false;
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
        let (waiter, _awaited) = (&**self.waiter(), Awaited::at(|| site.clone()));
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
        let mut inbox = self.waiter().inbox.lock();
        let _late_reply = inbox.open.pop();
        if inbox.nested.is_empty() {
            return drop(inbox);
        }
        let nested = std::mem::take(&mut inbox.nested);
        drop(inbox);
        nested
            .into_iter()
            .filter_map(Waiter::nest)
            .for_each(Request::enqueue);
    }
}
