//! Where an object's methods run: on a looper, or on a pool.

mod direct;
mod doorbell;
mod looper;
mod pool;
mod pool_queue;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};

#[cfg(any(test, fuzzing))]
pub(crate) use self::direct::run_small_calls;
pub(crate) use self::looper::LooperHost;
use self::looper::LooperQueue;
pub use self::pool::{Pool, PoolOptions};
use super::call::Request;
use super::node::Peer;
use super::object::SharedService;
use crate::sys::fork::Process;

/// Each other process's jobs wait in a lane of their own. This lane is for local jobs.
pub(crate) const LOCAL_LANE: u64 = 0;
/// What a link calls the host of its root object.
pub(crate) const ROOT_HOST: u32 = 1;

#[derive(Clone)]
pub(crate) enum Host {
    Looper(Arc<LooperQueue>),
    Pool(Arc<pool::Shared>),
}

pub(crate) enum Job {
    Call(Request),
    /// Nothing refers to this object any more.
    Drop(u64, Option<SharedService>),
    /// Let a peer wake the looper directly, with this word, for the host that it knows by this id.
    Doorbell(Arc<Peer>, u32, u8),
    /// The link with this key has ended.
    DropDoorbells(u64),
}

/// What both kinds of host have.
struct Life {
    id: u32,
    process: Process,
    is_closed: AtomicBool,
}

impl Life {
    fn new() -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(ROOT_HOST + 1);
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            process: Process::current(),
            is_closed: AtomicBool::new(false),
        }
    }

    /// Tells every process that holds one of its objects. Returns false if it was not open.
    fn close(&self) -> bool {
        let was_open = !self.is_closed.swap(true, SeqCst) && self.process.is_current();
        if was_open {
            Peer::announce_closed_host(self.id);
        }
        was_open
    }
}

impl Host {
    #[inline]
    fn life(&self) -> &Life {
        match self {
            Self::Looper(queue) => &queue.life,
            Self::Pool(pool) => &pool.life,
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> u32 {
        self.life().id
    }

    #[inline]
    pub(crate) fn process(&self) -> &Process {
        &self.life().process
    }

    /// Whether its objects are dead.
    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.life().is_closed.load(SeqCst)
    }

    /// Drops those of a peer's waiting calls that are unwanted. Hold no lock.
    pub(crate) fn discard_calls(&self, lane: u64, is_unwanted: &dyn Fn(&Request) -> bool) {
        let is_unwanted = |job: &Job| matches!(job, Job::Call(call) if is_unwanted(call));
        let _jobs = match self {
            Self::Looper(queue) => queue.extract(lane, is_unwanted),
            Self::Pool(pool) => pool.extract(lane, is_unwanted),
        };
    }

    /// A closed host drops the job, which fails a call. Hold no lock.
    pub(crate) fn push(&self, lane: u64, job: Job) {
        match self {
            _ if !self.process().is_current() => {}
            Self::Looper(queue) => queue.push(lane, job),
            Self::Pool(pool) => pool.push(lane, job),
        }
    }
}
