//! Getting one vsync whenever a callback is due: from a compositor's tube, or from a timer.

use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::time::Duration;
use std::{io, iter, mem};

use super::{Choreographer, Frame, Inner};
use crate::looper::{Alarm, Barrier, Interest, Repeat, Watch};
use crate::time::Timestamp;
use crate::vsync::{
    AppEnd, Cadence, DEFAULT_PERIOD, Event, SoloTimeline, Status, Tick, VsyncSource,
};

/// A vsync that is this much later than it could rightly be is taken as lost, and made up.
const LOST_AFTER: Duration = Duration::from_millis(100);
/// The most events to read at a time.
const MAX_EVENTS: usize = 32;

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Idle,
    /// The compositor has had a request since this time.
    Asked(Timestamp),
    Planned(Tick),
    Running(Frame),
}

struct Tube {
    end: Rc<AppEnd>,
    serial: u64,
    status: Status,
    _watch: Watch,
}

pub(super) struct State {
    pub(super) cadence: Cadence,
    pub(super) solo: SoloTimeline,
    pub(super) stage: Stage,
    pub(super) barrier: Option<Barrier>,
    /// Since when a frame has been wanted.
    pub(super) requested: Option<Timestamp>,
    /// Called as each frame begins.
    pub(super) hook: Option<Rc<dyn Fn()>>,
    tube: Option<Tube>,
    alarm: Alarm,
}

impl Default for State {
    fn default() -> Self {
        Self {
            cadence: Cadence::default(),
            solo: SoloTimeline::new(DEFAULT_PERIOD),
            stage: Stage::Idle,
            barrier: None,
            requested: None,
            hook: None,
            tube: None,
            alarm: Alarm::default(),
        }
    }
}

impl State {
    pub(super) fn frame(&self) -> Option<Frame> {
        match self.stage {
            Stage::Running(frame) => Some(frame),
            _ => None,
        }
    }

    pub(super) fn period(&self) -> Duration {
        self.status()
            .map_or(self.solo.period(), |status| status.period)
    }

    pub(super) fn source(&self) -> VsyncSource {
        self.status()
            .map_or(self.solo.source(), |status| status.source)
    }

    pub(super) fn status(&self) -> Option<Status> {
        self.tube.as_ref().map(|tube| tube.status)
    }

    fn is_paused(&self) -> bool {
        self.status().is_some_and(|status| status.paused)
    }

    fn ask(&mut self, now: Timestamp) {
        let request = self.cadence.request();
        if let Some(tube) = &mut self.tube {
            tube.serial += 1;
            // A request that finds the socket full is lost, and times out as any other would.
            match tube.end.send(tube.serial, request) {
                Ok(_) => return self.stage = Stage::Asked(now),
                Err(error) => self.disconnect(&error),
            }
        }
        self.stage = Stage::Planned(self.solo.plan(request, now));
    }

    fn lost_at(&self, asked: Timestamp) -> Timestamp {
        let periods = self.cadence.request().divisor + 4;
        asked + self.period().saturating_mul(periods) + LOST_AFTER
    }

    /// When the frame that is wanted will begin, as far as can be told.
    fn expected_wake(&self) -> Option<Timestamp> {
        match self.stage {
            Stage::Planned(tick) => Some(tick.due),
            Stage::Asked(asked) if self.requested.is_some() && !self.is_paused() => {
                let last = self.cadence.request();
                let next = last.due + self.period().saturating_mul(last.divisor);
                Some(if next < asked {
                    asked + self.period() / 2
                } else {
                    next
                })
            }
            _ => None,
        }
    }

    /// Reads the tube. Returns whether frames were paused in the meantime.
    fn receive(&mut self, now: Timestamp) -> bool {
        let mut paused = false;
        for _ in 0..MAX_EVENTS {
            let Some(tube) = &mut self.tube else { break };
            let asked = matches!(self.stage, Stage::Asked(_));
            match tube.end.receive() {
                Ok(Some(Event::Vsync { serial, mut tick })) if asked && serial == tube.serial => {
                    tube.status.period = tick.period;
                    tick.due = tick.due.min(now);
                    self.stage = Stage::Planned(tick);
                    break;
                }
                Ok(Some(Event::Vsync { .. })) => {}
                Ok(Some(Event::Status(status))) => {
                    paused |= mem::replace(&mut tube.status, status).paused || status.paused;
                    if asked {
                        self.stage = Stage::Asked(now);
                    }
                }
                Ok(None) => break,
                Err(error) => self.disconnect(&error),
            }
        }
        paused
    }

    fn disconnect(&mut self, error: &io::Error) {
        log::debug!("the compositor's vsync has ended, and a timer stands in: {error}");
        self.solo.set_nominal(self.period());
        self.tube = None;
        if let Stage::Asked(_) = self.stage {
            self.stage = Stage::Idle;
        }
    }
}

impl Choreographer {
    /// Takes its vsync from the server at the other end of this tube.
    pub(crate) fn connect(&self, end: OwnedFd) -> io::Result<()> {
        let end = Rc::new(AppEnd(end));
        let inner = Rc::downgrade(&self.inner);
        let on_ready = move |_: &mut _, _| {
            if let Some(inner) = inner.upgrade() {
                inner.receive();
                inner.update();
            }
            Repeat::Again
        };
        let watch = self
            .inner
            .local
            .watch(Rc::clone(&end), Interest::Read, on_ready)?;
        let mut state = self.inner.state.borrow_mut();
        let status = Status {
            paused: false,
            period: state.period(),
            source: state.source(),
        };
        state.tube = Some(Tube {
            end,
            serial: 0,
            status,
            _watch: watch,
        });
        if state.frame().is_none() {
            state.stage = Stage::Idle;
        }
        drop(state);
        self.inner.receive();
        self.inner.update();
        Ok(())
    }

    /// Holds back synchronous messages until the next traversal phase begins. Call it after
    /// posting to that phase. There is one barrier at most, and none while no frame is coming.
    #[track_caller]
    pub(crate) fn raise_barrier(&self) {
        let state = self.inner.state.borrow();
        if state.barrier.is_none() && !state.is_paused() {
            drop(state);
            let barrier = self.inner.local.handler().sync_barrier().ok();
            self.inner.state.borrow_mut().barrier = barrier;
        }
    }

    /// Calls `hook`, in place of any other, as each frame begins. It asks for no frames itself.
    #[cfg(feature = "raw-window-handle-0_6")]
    pub(crate) fn on_frame_start(&self, hook: Rc<dyn Fn()>) -> crate::looper::Subscription {
        let (inner, own) = (Rc::downgrade(&self.inner), Rc::downgrade(&hook));
        let replaced = self.inner.state.borrow_mut().hook.replace(hook);
        drop(replaced);
        crate::looper::Subscription::new(move || {
            // While the hook lives, it has not been replaced.
            if let Some((inner, _own)) = inner.upgrade().zip(own.upgrade()) {
                inner.state.borrow_mut().hook = None;
            }
        })
    }
}

impl Inner {
    /// Brings the request for a vsync, and the timer, into line with the waiting callbacks.
    pub(super) fn update(self: &Rc<Self>) {
        for key in iter::from_fn(|| self.shared.queue.lock().cancelled.pop()) {
            drop(self.take_callback(key));
        }
        if self.state.borrow().frame().is_some() {
            return;
        }
        self.local.clock().settle();
        let next_due = self.shared.queue.lock().next_due();
        let now = self.now();
        let wanted = next_due.filter(|&due| due <= now);

        let mut state = self.state.borrow_mut();
        state.requested = wanted.map(|due| state.requested.unwrap_or(due));
        match state.stage {
            Stage::Idle if wanted.is_some() => state.ask(now),
            Stage::Planned(tick) if wanted.is_none() && tick.due > now => state.stage = Stage::Idle,
            _ => {}
        }
        let wake = match state.stage {
            Stage::Planned(tick) => Some(tick.due),
            _ if wanted.is_none() => next_due,
            Stage::Asked(asked) if !state.is_paused() => Some(state.lost_at(asked)),
            _ => None,
        };
        // A frame is a message timed at its vsync, so older messages that can run go first.
        let inner = Rc::downgrade(self);
        state.alarm.set(&self.local, wake, move || {
            if let Some(inner) = inner.upgrade() {
                inner.wake();
            }
        });
        self.local.set_next_frame(state.expected_wake());
        let no_frame_coming = wanted.is_none() || state.is_paused();
        let lifted = state.barrier.take_if(|_| no_frame_coming);
        drop(state);
        drop(lifted);
    }

    fn receive(&self) {
        let paused = self.state.borrow_mut().receive(self.now());
        if paused {
            self.records.borrow_mut().recorder.pause();
        }
    }

    fn wake(self: &Rc<Self>) {
        // After a long message the timeout can be due while the vsync lies unread.
        if matches!(self.state.borrow().stage, Stage::Asked(_)) {
            self.receive();
        }
        let next_due = self.shared.queue.lock().next_due();
        let now = self.now();
        let mut state = self.state.borrow_mut();
        let tick = match state.stage {
            Stage::Planned(tick) if tick.due <= now => Some(tick),
            // The whole process may have been stopped, and the compositor with it.
            Stage::Asked(asked) if state.lost_at(asked) + LOST_AFTER < now => {
                state.stage = Stage::Asked(now);
                None
            }
            Stage::Asked(asked) if state.lost_at(asked) <= now && !state.is_paused() => {
                let period = state.period();
                log::warn!("no vsync came for {:.0?}, so one is made up", now - asked);
                let deadline = now + period;
                Some(Tick {
                    due: now,
                    deadline,
                    present: deadline + period,
                    period,
                })
            }
            _ => None,
        };
        if tick.is_some() {
            state.stage = Stage::Idle;
        }
        drop(state);
        match tick {
            Some(tick) if next_due.is_some_and(|due| due <= now) => self.run_frame(tick),
            _ => self.update(),
        }
    }
}
