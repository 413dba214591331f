//! An app's side: its components, the way to the system, and the main loop of its process.

mod activity;
mod context;
mod program;
mod provider;
mod runtime;
mod service;
pub(crate) mod zygote;

pub use self::activity::{Activity, ActivityContext};
pub use self::context::{Broadcast, Connection, Context, Registration};
pub use self::program::Program;
pub use self::provider::{Provider, ProviderClient};
pub(crate) use self::runtime::start as start_runtime;
pub use self::service::{Service, ServiceContext};
pub(crate) use self::{context::socket_folder, program::variables};
