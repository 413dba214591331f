//! A thread that reports stuck callbacks, old barriers, backlogs and locks that cannot be taken.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::looper::LooperThread;
//! use frameloop::watchdog::Watchdog;
//!
//! let worker = LooperThread::spawn("worker", |_| Ok(()))?;
//! let watchdog = Watchdog::spawn(|alert| eprintln!("{alert}"))?;
//! watchdog.watch(worker.handler(), Duration::from_secs(5)).detach();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The watchdog looks at each subject twenty times in its timeout, and posts nothing to it. An
//! alert is never early, and is late by a tenth of the timeout at most on a quiet machine. Time
//! during which the whole process was stopped does not count.

mod alert;
mod episode;
mod monitor;
mod subject;
mod thread;

pub use alert::{Alert, Problem, Stage};
pub use thread::{Paused, Watchdog, Watched};
