//! Apps in processes of their own, so that one's crash or stall costs the others nothing.
//!
//! A [`Server`] lets other processes of the same user join a compositor. In each of those, [`run`]
//! hosts an [`App`](crate::view::App), whose views are the same as anywhere else. Pixels are
//! drawn into shared memory, and never copied.
//!
//! ```no_run
//! use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
//! use frameloop::remote::{Server, ServerOptions};
//!
//! let options = CompositorOptions::new().keep_alive(true);
//! let compositor = Compositor::headless(HeadlessOptions::new().compositor(options))?;
//! let _server = Server::start(&compositor, ServerOptions::new())?;
//! compositor.wait();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//! ```no_run
//! use frameloop::geometry::Color;
//! use frameloop::remote::{self, ClientOptions};
//! use frameloop::view::LayerOptions;
//!
//! let backdrop = LayerOptions::new().color(Color::hex(0x203040));
//! remote::run(ClientOptions::new("backdrop"), |app| app.add_layer(backdrop))?;
//! # Ok::<(), remote::RemoteError>(())
//! ```

mod address;
mod buffers;
mod channel;
mod client;
mod error;
mod events;
mod first_version;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod intake;
mod options;
mod requests;
mod served_app;
mod server;
#[cfg(test)]
mod tests;
mod wire;

pub use address::Address;
pub use client::run;
pub use error::RemoteError;
pub use options::{ClientOptions, ServerOptions};
pub use server::Server;
