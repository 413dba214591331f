//! Finding services by name. A `Manager` keeps a `table` of them, and a `Binder` talks to it through
//! the `registry` interface, with a `session` that makes its entries again for a new manager.

mod address;
mod binder;
mod manager;
mod registry;
mod session;
mod table;

pub use binder::{Binder, BinderOptions, Subscription};
pub use manager::{Access, Manager, ManagerOptions};
