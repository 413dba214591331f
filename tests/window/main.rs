//! A real window. The ignored tests start an Xvfb or a weston of their own, and need xdotool;
//! `.ci/window-tests` runs them.
//!
//! A process can open only one window, so each test runs itself again as a [`guest`].

#[cfg(feature = "raw-window-handle-0_6")]
mod foreign;
mod guest;
mod servers;
mod startup;
mod wayland;
mod x11;

use std::thread;
use std::time::{Duration, Instant};

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "never saw that {what}");
        thread::sleep(Duration::from_millis(20));
    }
}
