//! The machinery behind Android's smooth UI, for Linux programs.

#[cfg(not(target_os = "linux"))]
compile_error!("frameloop needs Linux: it is built on epoll, eventfd and timerfd");

// Each module uses only the groups above its own.
mod sys;

pub mod time;

pub mod record;

mod message_queue;

pub mod looper;

pub mod vsync;
pub mod watchdog;

pub mod choreographer;

#[cfg(feature = "graphics")]
mod blend;
#[cfg(feature = "graphics")]
pub mod geometry;
#[cfg(feature = "jank")]
pub mod jank;

#[cfg(feature = "graphics")]
pub mod bufferqueue;
#[cfg(feature = "graphics")]
pub mod input;

#[cfg(feature = "graphics")]
pub mod render;
#[cfg(feature = "graphics")]
pub mod surface;

#[cfg(feature = "graphics")]
pub mod compositor;

#[cfg(feature = "remote")]
mod binder;
#[cfg(feature = "graphics")]
pub mod view;

#[cfg(all(feature = "graphics", feature = "jank"))]
pub mod bench;
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "window")]
pub mod window;

/// The version of tiny-skia that a [`surface::Canvas`] draws with.
#[cfg(feature = "tiny-skia-0_12")]
pub use tiny_skia as tiny_skia_0_12;
