//! The part of a looper that stays on its thread, and ends with it.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::ffi::c_int;
use std::rc::Rc;
use std::sync::Arc;

use frameloop::looper::{HostCallback, Looper, Timer};
use frameloop::record::Span;

use crate::call::{Result, invalid};
use crate::recording::Recording;
use crate::shared::ALooper;
use crate::watches::Watch;

thread_local! {
    static THREAD: OnceCell<Rc<Thread>> = const { OnceCell::new() };
}

pub(crate) struct Thread {
    pub(crate) shared: Arc<ALooper>,
    /// What the last poll found ready, with its events, and has yet to deliver.
    pub(crate) callbacks: RefCell<VecDeque<(Watch, c_int)>>,
    pub(crate) idents: RefCell<VecDeque<(Watch, c_int)>>,
    /// The program's handling of the ident that the last poll returned. It lasts until the next poll.
    pub(crate) handling: Cell<Option<HostCallback>>,
    pub(crate) is_in_turn: Cell<bool>,
    /// The process that last polled.
    pub(crate) pid: Cell<u32>,
    pub(crate) timers: RefCell<HashMap<i64, Timer>>,
    /// The open sections. One that began with no recording has no span.
    pub(crate) sections: RefCell<Vec<Option<Span>>>,
    pub(crate) recording: RefCell<Option<Recording>>,
    pub(crate) looper: Looper,
}

impl Thread {
    pub(crate) fn current() -> Option<Rc<Self>> {
        THREAD.try_with(|thread| thread.get().cloned()).ok()?
    }

    pub(crate) fn required() -> Result<Rc<Self>> {
        Self::current().ok_or_else(|| invalid("this thread has no looper; call ALooper_prepare"))
    }

    pub(crate) fn prepare(allows_idents: bool) -> Result<Rc<Self>> {
        if let Some(thread) = Self::current() {
            return Ok(thread);
        }
        let looper = Looper::new()?;
        let thread = Rc::new(Self {
            shared: Arc::new(ALooper::new(&looper, allows_idents)?),
            callbacks: RefCell::default(),
            idents: RefCell::default(),
            handling: Cell::new(None),
            is_in_turn: Cell::new(false),
            pid: Cell::new(std::process::id()),
            timers: RefCell::default(),
            sections: RefCell::default(),
            recording: RefCell::default(),
            looper,
        });
        (THREAD.try_with(|current| Rc::clone(current.get_or_init(|| thread))))
            .map_err(|_| invalid("this thread is ending"))
    }
}
