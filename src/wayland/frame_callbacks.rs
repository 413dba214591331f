//! Frame callbacks, each of which is one of the compositor's vsyncs.

use std::rc::Rc;
use std::time::Duration;

use wayland_server::protocol::wl_callback::WlCallback;

use super::activity::Activity;
use super::state::{State, dispatch, millis};
use crate::looper::Repeat;
use crate::time::Timestamp;
use crate::vsync::{AppEnd, DEFAULT_PERIOD, Event, Request, Tick};

/// A commit that comes more than this many periods after a callback is no answer to it.
const ANSWER_PERIODS: u32 = 4;

pub(super) struct FrameCallbacks {
    vsync: Rc<AppEnd>,
    /// Those that have been committed.
    pub(super) waiting: Vec<WlCallback>,
    serial: u64,
    is_requested: bool,
    /// A vsync that has come, until its callbacks are sent.
    due: Option<Tick>,
    last_tick: Option<Tick>,
    /// How long the client last took to answer. The pacing wakes it that much sooner.
    work: Duration,
}

impl FrameCallbacks {
    pub(super) fn new(vsync: Rc<AppEnd>) -> Self {
        Self {
            vsync,
            waiting: Vec::new(),
            serial: 0,
            is_requested: false,
            due: None,
            last_tick: None,
            work: DEFAULT_PERIOD / 2,
        }
    }

    /// Asks for a vsync after the one that will show what has just been committed.
    pub(super) fn request(&mut self, now: Timestamp) {
        if self.waiting.is_empty() || self.is_requested {
            return;
        }
        let answered = self.last_tick.take();
        let answered = answered.filter(|tick| now - tick.due <= tick.period * ANSWER_PERIODS);
        self.work = answered.map_or(self.work, |tick| now - tick.due);
        let request = Request {
            divisor: 1,
            due: now - self.work,
            finished: now,
            present: answered.map_or(now, |tick| tick.present),
        };
        self.serial += 1;
        self.is_requested = self.vsync.send(self.serial, request).unwrap_or(false);
    }
}

impl State {
    /// A client with two buffers expects one to be free by its callback, so that waits for the release.
    pub(super) fn send_due_callbacks(&mut self) {
        let are_released = || {
            self.loans.held().all(|it| self.surfaces.show(it)) || !self.presentation.is_awaiting()
        };
        let Some(tick) = self.callbacks.due.filter(|_| are_released()) else {
            return;
        };
        let callbacks = &mut self.callbacks;
        (callbacks.due, callbacks.is_requested, callbacks.last_tick) = (None, false, Some(tick));
        for callback in callbacks.waiting.drain(..) {
            callback.done(millis(tick.due));
        }
        self.report(Activity::Callback(tick, self.now()));
    }

    pub(super) fn read_vsync(&mut self) -> Repeat {
        match self.callbacks.vsync.receive() {
            Ok(Some(Event::Vsync { tick, .. })) => self.callbacks.due = Some(tick),
            Ok(Some(Event::Status(status))) => self.output.set_period(status.period),
            Ok(None) => {}
            Err(_) => return Repeat::Stop,
        }
        Repeat::Again
    }
}

dispatch!(WlCallback, ());
