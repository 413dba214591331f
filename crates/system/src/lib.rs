//! The rest of Android's framework, for an appliance that is several programs: packages, a zygote,
//! and the life cycles of activities, services, broadcasts and providers.
//!
//! A [`Program`] is a package's code, and a [`System`] runs packages on a compositor. A [`Context`]
//! is the way to the system, from an app or from outside. `docs/system.md` is the manual.
//!
//! ```
//! use frameloop_system::{Activity, ActivityContext, Bundle, Intent, Program, System, SystemOptions};
//!
//! struct Hello;
//!
//! impl Activity for Hello {
//!     fn create(&mut self, cx: &ActivityContext, _saved: Option<&Bundle>) {
//!         println!("{:?}", cx.intent());
//!     }
//! }
//!
//! let simulation = frameloop::time::Simulation::new();
//! let manifest = "name = 'hello'\n[[activity]]\nname = 'Hello'".parse()?;
//! let options = SystemOptions::temporary().on_thread(manifest, Program::new().activity("Hello", || Hello));
//! let system = System::headless(options, Default::default())?;
//! system.context().start_activity(&Intent::to("hello", "Hello"))?;
//! simulation.advance(std::time::Duration::from_secs(1))?;
//! assert_eq!(system.context().dump()?.focus.as_deref(), Some("hello"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only the groups above its own.
mod dump;
mod error;

mod intent;

mod package;
mod protocol;

mod environment;
mod zygote_protocol;

mod app;
mod manager;

mod server;

pub use app::{
    Activity, ActivityContext, Bind, Broadcast, Connection, Context, Observe, Program, Provider,
    ProviderClient, Registration, Service, ServiceContext,
};
pub use dump::{ActivityInfo, ActivityState, Dump, PackageInfo, ProcessInfo, ServiceInfo};
pub use error::{Error, Result};
pub use intent::{Bundle, Filter, Flag, Grade, Intent, Pattern};
pub use package::Manifest;
pub use protocol::{BroadcastResult, Restart};
pub use server::{Phase, System, SystemOptions, SystemService};

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/system.md")]
struct Manual;
