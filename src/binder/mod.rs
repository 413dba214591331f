//! Typed calls between processes, after Android's Binder, with no kernel driver and no runtime.
//!
//! An [`interface`] is a trait. A service implements it, and is bound to a looper or a [`Pool`].
//! A [`Binder`] gives it a name, and finds it from another process. `docs/binder.md` is the manual.
//!
//! ```
//! use frameloop::binder::{self, Binder};
//! use frameloop::looper::LooperThread;
//!
//! #[binder::interface]
//! trait Counter {
//!     fn add(&mut self, amount: u32) -> u32;
//! }
//!
//! impl Counter for u32 {
//!     fn add(&mut self, amount: u32) -> u32 {
//!         *self += amount;
//!         *self
//!     }
//! }
//!
//! # let _simulation = frameloop::time::Simulation::new();
//! let _server = LooperThread::spawn("server", |local| {
//!     let binder = Binder::start()?;
//!     binder.add("counter", &CounterProxy::on_looper(local, 40))?;
//!     Ok(binder)
//! })?;
//!
//! // In any process of the same user:
//! let binder = Binder::start()?;
//! let counter: CounterProxy = binder.get("counter")?;
//! assert_eq!(counter.add(2)?, 42);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The transport, and the limits and the errors that it shares with the rest.
mod error;
mod limits;
pub(crate) mod link;
pub(crate) mod place;

// Objects and calls. These refer to one another, for a call holds objects and an object makes calls.
pub(crate) mod call;
mod host;
pub(crate) mod node;
mod object;
pub(crate) mod value;

// What is built on objects.
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
#[doc(hidden)]
pub mod generated;
mod names;
#[cfg(feature = "remote")]
pub(crate) mod raw;
#[cfg(test)]
mod tests;

pub use call::{Caller, Pending, Reply};
pub use error::{Error, Result, Status, StatusKind};
pub use frameloop_macros::interface;
pub use host::{Pool, PoolOptions};
pub use names::{Access, Binder, BinderOptions, Manager, ManagerOptions, Subscription};
pub use node::LinkStats;
#[cfg(feature = "wm")]
pub(crate) use object::random_id;
pub use object::{CallbackList, DeathNotice, Description, Object, ObjectId, WeakObject};
pub use value::{Fd, SharedMemory, SharedWords};
