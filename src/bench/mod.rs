//! Runs an app with no window, and reports on its frames.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::bench::Bench;
//! use frameloop::jank::ClockKind;
//! use frameloop::surface::Canvas;
//! use frameloop::time::Clock;
//! use frameloop::view::{View, ViewContext};
//! use frameloop::vsync::Frame;
//!
//! struct Spinner;
//!
//! impl View for Spinner {
//!     fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
//!         cx.invalidate();
//!     }
//!
//!     fn draw(&mut self, _: &mut Canvas) {
//!         Clock::current().work(Duration::from_millis(3));
//!     }
//! }
//!
//! let bench = Bench::new().clock(ClockKind::Simulated).size((64, 64)).refresh(120.0);
//! let report = bench.frames(100).run(|app| app.show(Spinner))?;
//! assert_eq!((report.frames, report.janky), (100, 0), "{report}");
//! # Ok::<(), frameloop::bench::BenchError>(())
//! ```

mod error;
mod options;
mod runner;
mod script;
mod stall;

pub use error::BenchError;
pub use options::Bench;
pub(crate) use script::Progress;
pub use script::{Script, ScriptError};
