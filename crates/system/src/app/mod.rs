//! An app's side: its components, the way to the system, and the main loop of its process.

mod activity;
mod context;
mod program;
mod provider;
mod registration;
mod runtime;
mod service;
mod zygote;

pub use self::activity::{Activity, ActivityContext};
pub use self::context::Context;
pub use self::program::Program;
pub use self::provider::{Provider, ProviderClient};
pub use self::registration::{Bind, Broadcast, Connection, Observe, Registration};
pub(crate) use self::runtime::Attachment;
pub use self::service::{Service, ServiceContext};
