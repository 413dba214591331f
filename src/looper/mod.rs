//! An event loop for one thread: messages, timers, barriers, idle handlers, fds, signals and futures.
//!
//! A [`Looper`] runs the callbacks. A [`Handler`] posts them from any thread, and a [`Local`]
//! registers those that stay on the looper's own. [`LooperThread`] starts a looper with a state.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::looper::Looper;
//!
//! let looper = Looper::new()?;
//! let handler = looper.handler();
//! std::thread::spawn(move || {
//!     handler.post(|| println!("on the looper's thread"))?;
//!     let quitter = handler.clone();
//!     handler.post_delayed(Duration::from_millis(5), move || quitter.quit())
//! });
//! looper.run()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Order
//! Messages run one at a time, by due time and then in the order of posting, and never early. How
//! late they run is not promised. Ready fds are served between messages, at least after every 64 of
//! them or 100 µs.
//!
//! # What a drop does
//! A post returns a [`MessageId`], which may be ignored. Everything else that stays registered
//! returns a guard, which ends it when dropped unless it is detached. Every closure is dropped
//! exactly once, whether it ran or not, and never under a lock.

#[cfg(feature = "binder")]
mod awaited;
mod builder;
mod core;
mod driver;
mod dump;
mod error;
mod event_loop;
mod handler;
mod host_callback;
mod loans;
mod local;
mod observer;
mod posting;
mod registry;
mod running;
mod shared;
mod sources;
mod spin;
mod subscription;
mod threads;

#[cfg(feature = "binder")]
pub(crate) use awaited::Awaited;
pub use builder::LooperBuilder;
pub use dump::{Dump, PendingMessage, StandingBarrier};
pub use error::{CallError, LooperError, PostError, SendError, SpawnError, StateError, TaskError};
pub use event_loop::{Looper, Turn};
pub use handler::{Handler, MessageId};
pub use host_callback::HostCallback;
pub use local::Local;
pub use observer::Observer;
pub use posting::barrier::Barrier;
pub use posting::coalesced::Coalesced;
pub use posting::scope::Scope;
pub(crate) use sources::alarm::Alarm;
pub use sources::async_io::Async;
pub use sources::idle::{Idle, IdleHandler};
pub use sources::mailbox::Mailbox;
pub use sources::readiness::{Interest, Ready};
pub use sources::signal::{Signal, Signals};
pub use sources::sleep::{Readiness, Sleep};
pub use sources::task::Task;
pub use sources::timer::Timer;
pub use sources::watch::Watch;
#[cfg(feature = "binder")]
pub(crate) use spin::{SPIN, SpinPolicy};
pub use subscription::Subscription;
pub use threads::call::Call;
pub use threads::state::StateHandler;
pub use threads::thread::LooperThread;

/// A callback's answer to whether it wants to be called again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Repeat {
    /// Keep it registered.
    Again,
    /// Unregister it, and drop it.
    Stop,
}
