//! Measures any Wayland program, unchanged.
//!
//! ```no_run
//! use std::process::Command;
//! use frameloop::bench::Script;
//! use frameloop::program::Program;
//!
//! let script: Script = "wait 500ms\nwheel 640 360 40 2s\nquit".parse()?;
//! let outcome = Program::new(Command::new("./my-app")).script(script).run()?;
//! outcome.report.check(1.0)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The program gets a private [Wayland server](crate::wayland), and its threads are sampled from
//! outside. `docs/wayland.md` has the rules for a verdict, and the limits.

mod child;
mod error;
mod frame_threads;
mod frames;
mod idle_probe;
mod input_recorder;
mod options;
mod player;
mod runner;
mod sampler;
mod source;
mod timeline;
mod warmup;

pub use error::{Failure, ProgramError};
pub use options::{Outcome, Program};
