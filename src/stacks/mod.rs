//! Samples of a thread's stack, from which a verdict names the line to fix.
//!
//! | to sample | call |
//! |---|---|
//! | a benchmark's app | [`Bench::stacks`](crate::bench::Bench::stacks) |
//! | a running app | [`App::sample_stacks`](crate::view::App::sample_stacks) |
//! | any looper with frames | [`Choreographer::sample_stacks`](crate::choreographer::Choreographer::sample_stacks) |
//! | a loop that a `Pacer` paces | [`Pacer::sample_stacks`](crate::vsync::Pacer::sample_stacks) |
//! | a loop that a toolkit owns | [`Meter`](crate::meter::Meter) |
//! | a looper that is stuck | [`Watchdog::sample_stacks`](crate::watchdog::Watchdog::sample_stacks) |
//!
//! The first of these calls starts two threads, which last as long as the process and sleep while
//! nothing is sampled. It also takes `SIGURG`, or another signal if the program handles that one.
//! `docs/stacks.md` has the method, its cost and its limits.

mod interrupts;
pub(crate) mod loops;
mod maps;
mod names;
mod observation;
mod options;
#[cfg(feature = "wayland-server")]
mod other_process;
mod other_threads;
mod proc;
mod sampled;
mod sampler;
mod service;
mod target;
mod unwind;

pub(crate) use observation::{Observation, into_samples};
pub use options::StackOptions;
#[cfg(feature = "wayland-server")]
pub(crate) use other_process::{Look, Names, OtherProcess, Wait};
pub(crate) use sampled::{SampledThread, Scope};
pub(crate) use service::{latest_stack, take_stack};
