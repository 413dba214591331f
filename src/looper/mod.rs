//! An event loop for one thread: messages, timers, barriers, idle handlers, fd watches and futures.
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

mod barrier;
mod builder;
mod call;
mod coalesced;
mod core;
mod driver;
mod dump;
mod error;
mod handler;
mod idle;
mod letters;
mod local;
mod mailbox;
mod observer;
mod readiness;
mod registry;
mod running;
mod scope;
mod shared;
mod sleep;
mod spin;
mod state;
mod subscription;
mod task;
mod thread;
mod timer;
mod wait_graph;
mod watch;

pub use barrier::Barrier;
pub use builder::LooperBuilder;
pub use call::Call;
pub use coalesced::Coalesced;
pub use driver::{Looper, Turn};
pub use dump::{Dump, PendingMessage, StandingBarrier};
pub use error::{CallError, LooperError, PostError, SendError, SpawnError, StateError, TaskError};
pub use handler::{Handler, MessageId};
pub use idle::{Idle, IdleHandler};
pub use local::Local;
pub use mailbox::Mailbox;
pub use observer::Observer;
pub use readiness::{Interest, Ready};
pub use scope::Scope;
pub use sleep::{Readiness, Sleep};
pub use state::StateHandler;
pub use subscription::Subscription;
pub use task::Task;
pub use thread::LooperThread;
pub use timer::Timer;
pub use watch::Watch;

/// A callback's answer to whether it wants to be called again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Repeat {
    /// Keep it registered.
    Again,
    /// Unregister it, and drop it.
    Stop,
}
