//! Running one frame.

use std::iter;
use std::rc::Rc;

use super::driver::Stage;
use super::queue::Body;
use super::{Callback, CallbackId, Frame, Inner, Phase};
use crate::record::{CallbackKind, Origin};
use crate::vsync::Tick;

/// Ends the frame, even one that a panic cuts short, so that the next can be asked for.
struct Running<'a>(&'a Rc<Inner>, Frame);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let Self(inner, frame) = *self;
        let now = inner.now();
        let mut state = inner.state.borrow_mut();
        state.stage = Stage::Idle;
        state.cadence.end(now);
        let alone = state.status().is_none();
        let presented = alone.then(|| state.solo.modelled_present(frame.present_time(), now));
        drop(state);
        inner.records.borrow_mut().end(now, presented);
        inner.update();
    }
}

impl Inner {
    pub(super) fn run_frame(self: &Rc<Self>, tick: Tick) {
        self.local
            .traced(CallbackKind::Frame, Origin::caller(None), || {
                let running = self.begin(tick);
                let hook = self.state.borrow().hook.clone();
                hook.inspect(|hook| hook());
                for phase in Phase::ALL {
                    self.run_phase(phase, running.1);
                }
            });
        self.deliver_records(false);
    }

    fn begin(self: &Rc<Self>, mut tick: Tick) -> Running<'_> {
        let now = self.now();
        let mut state = self.state.borrow_mut();
        let requested = state.requested.take();
        // The vsync may answer an older request, which was cancelled and then lay unread.
        tick = tick.later_by(tick.periods_late(requested.unwrap_or(now)));
        let frame = state.cadence.begin(tick, now);
        state.stage = Stage::Running(frame);
        let plan = tick.plan(requested, state.cadence.request().divisor);
        self.records
            .borrow_mut()
            .begin(plan, now, self.local.clock());
        Running(self, frame)
    }

    fn run_phase(&self, phase: Phase, mut frame: Frame) {
        let now = self.now();
        let mut state = self.state.borrow_mut();
        if phase == Phase::Commit {
            frame = state.cadence.commit(frame, now);
            state.stage = Stage::Running(frame);
        }
        let lifted = state.barrier.take_if(|_| phase == Phase::Traversal);
        drop(state);
        drop(lifted);
        self.records.borrow_mut().recorder.phase(phase.kind(), now);

        // Each is taken only as its turn comes, so it can be cancelled until then.
        let mark = CallbackId::new(phase, now);
        for entry in iter::from_fn(|| self.shared.queue.lock().pop_before(mark)) {
            self.local
                .traced(phase.kind(), entry.origin, || match entry.body {
                    Body::Sent(callback) => callback(&frame),
                    Body::Local(key) => match self.take_callback(key) {
                        Some(Callback::Once(callback)) => callback(&frame),
                        Some(Callback::Shared(callback)) => callback(&frame),
                        None => {}
                    },
                });
        }
    }
}
