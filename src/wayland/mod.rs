//! A Wayland server, whose clients share a compositor with views.
//!
//! ```no_run
//! use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
//! use frameloop::wayland::{Server, ServerOptions};
//!
//! let options = CompositorOptions::new().keep_alive(true);
//! let compositor = Compositor::headless(HeadlessOptions::new().compositor(options))?;
//! let server = Server::start(&compositor, ServerOptions::new().socket("/run/kiosk/wayland-0"))?;
//! std::process::Command::new("foot").env("WAYLAND_DISPLAY", "/run/kiosk/wayland-0").status()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each client has a looper and a connection to the compositor, as any app does. A surface is a
//! layer, a commit is a transaction, and a frame callback is a vsync. `docs/wayland.md` has the
//! protocols and the limits.

#[cfg_attr(not(feature = "stacks"), allow(dead_code))]
mod activity;
mod client;
mod clipboard;
mod frame_callbacks;
mod layers;
mod layout;
mod loans;
mod options;
mod output;
mod presentation;
mod relay;
mod seat;
mod server;
mod shell;
mod shm;
mod state;
mod surface;

#[cfg(feature = "stacks")]
pub(crate) use activity::{Activity, Commits, Pinger};
pub use options::ServerOptions;
pub use server::{ClientId, Server};
