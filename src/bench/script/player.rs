//! Plays a script to a compositor.

use std::time::Duration;

use super::{Script, Step};
use crate::compositor::CompositorHandle;
use crate::time::{Clock, Timestamp};

/// How far a script has come.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Progress {
    /// When it reached its `measure`.
    pub(crate) measures_from: Option<Timestamp>,
    #[cfg_attr(
        not(all(feature = "stacks", feature = "wayland-server")),
        allow(dead_code)
    )]
    pub(crate) ended: Option<Timestamp>,
    pub(crate) has_quit: bool,
}

impl Script {
    /// `wait_until` is given a time from the script's start, and returns whether to go on.
    pub(crate) fn play(
        &self,
        compositor: &CompositorHandle,
        wait_until: impl Fn(Duration) -> bool,
        report: impl Fn(Progress),
    ) {
        let (clock, mut progress) = (Clock::current(), Progress::default());
        // A window may have opened in the background, where a script's keys are still meant for it.
        compositor.set_focused(true);
        for (time, step) in self.steps() {
            if !wait_until(time) {
                return;
            }
            match step {
                Step::Input(event) => compositor.inject(event.clone()),
                Step::Resize(size) => compositor.request_size(*size),
                Step::Measure => {
                    progress.measures_from.get_or_insert(clock.now());
                    report(progress);
                }
                Step::Quit => {
                    return report(Progress {
                        has_quit: true,
                        ..progress
                    });
                }
            }
        }
        if wait_until(self.length) {
            report(Progress {
                ended: Some(clock.now()),
                ..progress
            });
        }
    }
}
