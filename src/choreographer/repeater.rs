//! Callbacks for every frame.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::Duration;

use super::{Callback, CallbackId, Choreographer, Frame, Inner, Phase, SharedCallback};
use crate::looper::{Repeat, Subscription};
use crate::record::Origin;

/// A callback that posts itself again. The queue owns it.
struct Repeater {
    inner: Weak<Inner>,
    phase: Phase,
    origin: Origin,
    /// The closure that runs it, which is posted each time.
    runner: RefCell<Option<Weak<SharedCallback>>>,
    posted: Cell<Option<CallbackId>>,
}

impl Repeater {
    fn post(&self) {
        let runner = self.runner.borrow().as_ref().and_then(Weak::upgrade);
        if let Some((inner, runner)) = self.inner.upgrade().zip(runner) {
            let callback = Callback::Shared(runner);
            let id = inner.post(self.phase, Duration::ZERO, self.origin, callback);
            self.posted.set(Some(id));
        }
    }

    fn end(&self) {
        self.runner.take();
        if let Some((inner, id)) = self.inner.upgrade().zip(self.posted.take()) {
            inner.cancel(id);
        }
    }
}

impl Choreographer {
    /// Runs `callback` in `phase` of every frame, until it says to stop or the guard is dropped.
    /// Unlike a callback that posts itself again, this allocates nothing for each frame.
    #[track_caller]
    pub fn every_frame(
        &self,
        phase: Phase,
        callback: impl FnMut(&Frame) -> Repeat + 'static,
    ) -> Subscription {
        let repeater = Rc::new(Repeater {
            inner: Rc::downgrade(&self.inner),
            phase,
            origin: Origin::caller(self.label),
            runner: RefCell::new(None),
            posted: Cell::new(None),
        });
        let (callback, again) = (RefCell::new(callback), Rc::clone(&repeater));
        let runner: Rc<SharedCallback> = Rc::new(move |frame: &Frame| {
            if callback.borrow_mut()(frame) == Repeat::Again {
                again.post();
            }
        });
        repeater.runner.replace(Some(Rc::downgrade(&runner)));
        repeater.post();
        Subscription::new(move || repeater.end())
    }
}
