//! A window manager, and the API of the shell that is in charge of it.
//!
//! Under a [`WindowManager`] every app is a window, with no change to the app. One [`Shell`], in
//! this process or another, hears of windows, and arranges them with [`Transaction`]s.
//! `docs/windows.md` is the manual.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::compositor::{Compositor, HeadlessOptions};
//! use frameloop::looper::LooperThread;
//! use frameloop::wm::{Edge, Shell, ShellEvent, Transaction, Transition, WindowManager};
//!
//! # let simulation = frameloop::time::Simulation::new();
//! let compositor = Compositor::headless(HeadlessOptions::new())?;
//! let manager = WindowManager::start(&compositor)?;
//! let _shell = LooperThread::spawn("shell", move |local| {
//!     Ok(Shell::connect(&manager, local, |shell, event| {
//!         if let ShellEvent::WindowAdded(window) = event && let Some(task) = window.task {
//!             let slide = Transition::slide(Edge::Right);
//!             let _ = shell.apply(Transaction::new().show(task).transition(slide));
//!         }
//!     })?)
//! })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// What the shell and the manager say to each other.
mod error;
mod event;
mod fields;
mod interface;
mod transaction;
mod transition;

// State machines that are told the time, and the driver on the compositor's thread.
mod manager;
mod policy;

mod handle;
mod shell;

pub use error::ShellError;
pub use event::{ShellEvent, Swipe, WindowInfo};
pub use handle::{WindowManager, WindowManagerOptions};
pub use shell::{Animator, Shell};
pub use transaction::{Mode, TaskStyle, Transaction, TransactionId};
pub use transition::{Pose, Transition};

pub use crate::compositor::window::{
    Edge, Insets, Permit, TaskId, WindowAttributes, WindowId, WindowKind, WindowState,
};
pub use crate::view::window::Window;
