//! The machinery behind Android's smooth UI, for Linux programs: a Looper, a Choreographer, buffer
//! queues and a software compositor. When a frame is late, it names the line of code to blame.
//!
//! | to | start at | features |
//! |---|---|---|
//! | run or embed an event loop | [`looper`], [`watchdog`] | none |
//! | test on simulated time | [`time::Simulation`] | none |
//! | call other processes | [`binder`] | `binder` |
//! | pace frames to a display | [`choreographer`], or [`vsync::Pacer`] with no looper | none |
//! | pass buffers between threads | [`bufferqueue`], [`surface`] | `graphics` |
//! | show views in a window | [`window`], [`view`] | `window`, and `tiny-skia-0_12` for paths |
//! | show them in memory, or on a display of your own | [`compositor`] | `graphics` |
//! | show them on a screen with no window system | [`device`] | `device` |
//! | show them from another process | [`remote`] | `remote` |
//! | arrange apps as windows, under a shell | [`wm`] | `wm` |
//! | fork from a zygote, and end process groups | [`process`] | `process` |
//! | judge frames, and report on them | [`jank`], [`record`] | `jank` |
//! | benchmark a view | [`mod@bench`] | `jank`, `graphics` |
//! | name the line behind a late frame | [`stacks`] | `stacks` |
//! | measure a loop that a toolkit owns | [`meter`] | `stacks` |
//! | measure any Wayland program | [`program`] | `wayland-server`, `stacks` |
//! | show Wayland programs beside views | [`wayland`] | `wayland-server` |
//!
//! All but `binder`, `device`, `process`, `remote`, `stacks`, `wayland-server` and `wm` are on by
//! default, and so is `raw-window-handle-0_6`, for following the vsync of a window of your own. `tracing-subscriber-0_3` adds the spans of
//! `tracing` to frames. The manual is in the package's `docs` folder.
//!
//! The library starts no thread that was not asked for, and logs through the `log` crate.

#![cfg_attr(
    not(all(
        feature = "window",
        feature = "device",
        feature = "jank",
        feature = "process",
        feature = "remote",
        feature = "stacks",
        feature = "wayland-server",
        feature = "wm"
    )),
    allow(
        rustdoc::broken_intra_doc_links,
        reason = "they lead to features that are off"
    )
)]

#[cfg(not(target_os = "linux"))]
compile_error!("frameloop needs Linux: it is built on epoll, eventfd and timerfd");

// The code that `binder::interface` writes names this crate as its users do.
#[cfg(feature = "binder")]
extern crate self as frameloop;

// Each module uses only the groups above its own.
mod sys;

pub mod time;

pub mod record;

mod message_queue;
#[cfg(feature = "stacks")]
pub mod stacks;

pub mod looper;

#[cfg(feature = "binder")]
pub mod binder;
#[cfg(feature = "process")]
pub mod process;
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
#[cfg(feature = "stacks")]
pub mod meter;

#[cfg(feature = "graphics")]
pub mod render;
#[cfg(feature = "graphics")]
pub mod surface;

#[cfg(feature = "graphics")]
pub mod compositor;

#[cfg(feature = "graphics")]
pub mod view;

#[cfg(all(feature = "graphics", feature = "jank"))]
pub mod bench;
#[cfg(feature = "device")]
pub mod device;
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "wayland-server")]
pub mod wayland;
#[cfg(feature = "window")]
pub mod window;
#[cfg(feature = "wm")]
pub mod wm;

#[cfg(all(feature = "wayland-server", feature = "stacks"))]
pub mod program;

/// The version of tiny-skia that a [`surface::Canvas`] draws with.
#[cfg(feature = "tiny-skia-0_12")]
pub use tiny_skia as tiny_skia_0_12;

/// Compiles and runs the examples in the manual.
#[cfg(all(
    doctest,
    feature = "window",
    feature = "jank",
    feature = "tiny-skia-0_12"
))]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[cfg(feature = "binder")]
    #[doc = include_str!("../docs/binder.md")]
    struct Binder;
    #[doc = include_str!("../docs/captures.md")]
    struct Captures;
    #[doc = include_str!("../docs/displays.md")]
    struct Displays;
    #[doc = include_str!("../docs/drawing.md")]
    struct Drawing;
    #[doc = include_str!("../docs/embedding.md")]
    struct Embedding;
    #[doc = include_str!("../docs/frames.md")]
    struct Frames;
    #[doc = include_str!("../docs/jank.md")]
    struct Jank;
    #[doc = include_str!("../docs/pacing.md")]
    struct Pacing;
    #[cfg(feature = "remote")]
    #[doc = include_str!("../docs/processes.md")]
    struct Processes;
    #[cfg(feature = "stacks")]
    #[doc = include_str!("../docs/stacks.md")]
    struct Stacks;
    #[doc = include_str!("../docs/scripts.md")]
    struct Scripts;
    #[cfg(all(feature = "stacks", feature = "wayland-server"))]
    #[doc = include_str!("../docs/wayland.md")]
    struct Wayland;
    #[cfg(all(feature = "remote", feature = "wayland-server", feature = "wm"))]
    #[doc = include_str!("../docs/windows.md")]
    struct Windows;
}
