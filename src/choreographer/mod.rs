//! Callbacks that run once a frame, in four phases, in step with the display.
//!
//! ```
//! use frameloop::choreographer::{Choreographer, Phase};
//! use frameloop::looper::{Looper, Repeat};
//!
//! let looper = Looper::new()?;
//! let handler = looper.handler();
//! let mut frames = 0;
//! let _animation = Choreographer::of(&looper.local()).every_frame(Phase::Animation, move |frame| {
//!     println!("draw the world as it will be at {:?}", frame.present_time());
//!     frames += 1;
//!     if frames == 3 {
//!         handler.quit();
//!     }
//!     Repeat::Again
//! });
//! looper.run()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Views alone connect to a compositor and raise barriers.
#![cfg_attr(not(feature = "graphics"), allow(dead_code))]

mod driver;
mod future;
mod handle;
mod phases;
mod queue;
mod records;
mod repeater;
#[cfg(feature = "stacks")]
mod sampling;
#[cfg(all(test, feature = "graphics"))]
mod tests;
#[cfg(feature = "stacks")]
mod time_map;

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use slab::Slab;

use self::driver::State;
use self::handle::Shared;
use self::queue::Body;
use self::records::Records;
use crate::looper::Local;
use crate::record::{Label, Origin, intern};
use crate::time::Timestamp;
use crate::vsync::{Pacing, VsyncSource};

pub use self::future::NextFrame;
pub use self::handle::ChoreographerHandle;
pub use self::queue::{CallbackId, Phase};
use crate::vsync::Frame;

/// Runs callbacks once a frame, on a looper's thread. Each looper has one.
///
/// It asks for a vsync only while a callback is waiting, so a still scene wakes nothing. In an app
/// the vsync comes from the compositor. Elsewhere it is a 60 Hz timer until you give it a
/// [period](Self::set_period), [timestamps](Self::feed_vsync) or a window.
///
/// Clones share everything. It is not `Send`: other threads use a [`handle`](Self::handle).
#[derive(Clone)]
pub struct Choreographer {
    inner: Rc<Inner>,
    label: Option<Label>,
}

struct Inner {
    /// Its messages pass barriers, and any bound on the queue.
    local: Local,
    shared: Arc<Shared>,
    /// The callbacks that cannot leave this thread. The shared queue holds their keys.
    callbacks: RefCell<Slab<Callback>>,
    state: RefCell<State>,
    records: RefCell<Records>,
}

type SharedCallback = dyn Fn(&Frame);

enum Callback {
    Once(Box<dyn FnOnce(&Frame)>),
    Shared(Rc<SharedCallback>),
}

/// The looper's hold on its choreographer. Callbacks often hold one too, so without this they
/// would keep each other alive.
struct Owner(Rc<Inner>);

impl Drop for Owner {
    fn drop(&mut self) {
        let queued = self.0.shared.queue.lock().close();
        let callbacks = self.0.callbacks.take();
        let records = self.0.records.take();
        let state = self.0.state.take();
        drop((queued, callbacks, records, state));
    }
}

impl Choreographer {
    /// The choreographer of this looper. The first call makes it.
    pub fn of(local: &Local) -> Self {
        let owner = local.extension::<Owner>().unwrap_or_else(|| {
            let local = local.unbounded().asynchronous().labelled("choreographer");
            let owner = Rc::new(Owner(Rc::new(Inner {
                shared: Arc::new(Shared::new(local.handler().clone())),
                local: local.clone(),
                callbacks: RefCell::default(),
                state: RefCell::default(),
                records: RefCell::default(),
            })));
            local.set_extension(Rc::clone(&owner));
            owner
        });
        Self {
            inner: Rc::clone(&owner.0),
            label: None,
        }
    }

    /// The same choreographer, whose callbacks carry `label` in reports.
    #[must_use]
    pub fn labelled(&self, label: &'static str) -> Self {
        Self {
            inner: Rc::clone(&self.inner),
            label: Some(intern(label)),
        }
    }

    /// A handle for other threads.
    pub fn handle(&self) -> ChoreographerHandle {
        ChoreographerHandle::new(Arc::clone(&self.inner.shared), self.label)
    }

    /// Runs `callback` once, the next time that `phase` begins. From an earlier phase, that is in
    /// the same frame. Once the looper has quit, it never runs.
    #[track_caller]
    pub fn post(&self, phase: Phase, callback: impl FnOnce(&Frame) + 'static) -> CallbackId {
        self.post_delayed(phase, Duration::ZERO, callback)
    }

    /// Runs `callback` once, the first time that `phase` begins after `delay`. No frame is asked
    /// for until then.
    #[track_caller]
    pub fn post_delayed(
        &self,
        phase: Phase,
        delay: Duration,
        callback: impl FnOnce(&Frame) + 'static,
    ) -> CallbackId {
        let callback = Callback::Once(Box::new(callback));
        self.inner
            .post(phase, delay, Origin::caller(self.label), callback)
    }

    /// Cancels a callback. Returns `true` if it had not begun, and so never will.
    pub fn cancel(&self, id: CallbackId) -> bool {
        self.inner.cancel(id)
    }

    /// The frame that is running, if one is.
    pub fn frame(&self) -> Option<Frame> {
        self.inner.state.borrow().frame()
    }

    /// Runs frames at every `divisor`th vsync, from 1 to 1,000.
    pub fn set_divisor(&self, divisor: u32) {
        self.inner.state.borrow_mut().cadence.set_divisor(divisor);
    }

    /// The display's refresh period.
    pub fn period(&self) -> Duration {
        self.inner.state.borrow().period()
    }

    /// Where the vsync comes from.
    pub fn vsync_source(&self) -> VsyncSource {
        self.inner.state.borrow().source()
    }

    /// Sets the refresh period. In an app this has no effect: the compositor knows it.
    pub fn set_period(&self, period: Duration) {
        self.inner.state.borrow_mut().solo.set_nominal(period);
    }

    /// Sets how early frames begin. In an app this has no effect: the compositor decides.
    pub fn set_pacing(&self, pacing: Pacing) {
        self.inner.state.borrow_mut().solo.set_pacing(pacing);
    }

    /// Puts each deadline this long before its vsync, as
    /// [`Pacer::set_display_margin`](crate::vsync::Pacer::set_display_margin) does. In an app this
    /// has no effect.
    pub fn set_display_margin(&self, margin: Duration) {
        self.inner
            .state
            .borrow_mut()
            .solo
            .set_display_margin(margin);
    }

    /// Takes the time of one of the display's vsyncs, to fit the period and the phase to. In an
    /// app this has no effect.
    pub fn feed_vsync(&self, time: impl Into<Timestamp>) {
        self.inner.state.borrow_mut().solo.feed(time.into());
    }

    #[cfg(feature = "raw-window-handle-0_6")]
    pub(crate) fn timeline(&self, change: impl FnOnce(&mut crate::vsync::SoloTimeline)) {
        change(&mut self.inner.state.borrow_mut().solo);
    }

    #[cfg(feature = "raw-window-handle-0_6")]
    pub(crate) fn last_frame_end(&self) -> Timestamp {
        self.inner.state.borrow().cadence.last_end()
    }

    /// As [`post`](Self::post), but it allocates nothing and blames `origin`.
    pub(crate) fn post_shared(
        &self,
        phase: Phase,
        origin: Origin,
        callback: Rc<SharedCallback>,
    ) -> CallbackId {
        self.inner
            .post(phase, Duration::ZERO, origin, Callback::Shared(callback))
    }
}

impl Inner {
    fn now(&self) -> Timestamp {
        self.local.clock().now()
    }

    fn post(
        self: &Rc<Self>,
        phase: Phase,
        delay: Duration,
        origin: Origin,
        callback: Callback,
    ) -> CallbackId {
        let id = CallbackId::new(phase, self.now() + delay);
        let key = self.callbacks.borrow_mut().insert(callback);
        let refused = self.shared.queue.lock().push(id, origin, Body::Local(key));
        match refused {
            Ok(()) => self.update(),
            Err(_) => drop(self.take_callback(key)),
        }
        id
    }

    fn cancel(self: &Rc<Self>, id: CallbackId) -> bool {
        let Some(body) = self.shared.queue.lock().remove(id) else {
            return false;
        };
        if let Body::Local(key) = body {
            drop(self.take_callback(key));
        }
        self.update();
        true
    }

    fn take_callback(&self, key: usize) -> Option<Callback> {
        self.callbacks.borrow_mut().try_remove(key)
    }
}

impl fmt::Debug for Choreographer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Choreographer")
            .field("period", &self.period())
            .field("vsync_source", &self.vsync_source())
            .field("frame", &self.frame())
            .finish_non_exhaustive()
    }
}
