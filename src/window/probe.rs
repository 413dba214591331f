//! What the two window systems tell of a window beyond what winit does, and passing it on.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use crate::compositor::{DisplayEvent, DisplayFeed};
use crate::looper::{Local, Watch};
use crate::time::Timestamp;
use crate::vsync::{DEFAULT_PERIOD, VsyncSource};

/// After this many frames with no timestamp, the display is taken to give none.
const MAX_UNANSWERED: u32 = 30;

/// Something that a probe has learnt.
#[derive(Debug, PartialEq)]
pub(super) enum Report {
    Vsync(Timestamp),
    /// The frame's time on screen, or `None` if it was discarded.
    Presented(u64, Option<Timestamp>),
    /// The refresh period has changed.
    Period(Duration),
    Visible(bool),
    Lost(String),
}

/// Follows one window's timestamps and visibility. It asks for timestamps only while frames are
/// being presented, so an idle window wakes nothing.
pub(super) trait Probe: Send + Sync {
    fn source(&self) -> VsyncSource;

    /// How long before a vsync this window system is first assumed to need a frame.
    fn margin(&self, period: Duration) -> Duration;

    /// Has `local` pass what the window system says to `sink`.
    fn watch(self: Arc<Self>, local: &Local, sink: Box<dyn Fn(Report)>) -> io::Result<Watch>;

    /// `frame` is about to be handed over.
    fn before_present(&self, _frame: u64) {}

    /// `frame` has been handed over. Returns whether its time on screen will be reported.
    fn after_present(&self, frame: u64) -> bool;
}

/// Keeps the compositor told of the period, and of which source of vsync is really in use.
pub(super) struct Reporter {
    pub(super) feed: OnceLock<DisplayFeed>,
    /// The source while timestamps come, or `None` if they are to be ignored.
    timed: Option<VsyncSource>,
    state: Mutex<State>,
}

#[derive(Clone, Copy)]
struct State {
    /// What the monitor says of itself.
    nominal: Option<Duration>,
    period: Duration,
    /// The frames since the last timestamp.
    unanswered: u32,
}

impl Reporter {
    pub(super) fn new(
        probe: &dyn Probe,
        nominal: Option<Duration>,
        forced: Option<Duration>,
    ) -> Self {
        Self {
            feed: OnceLock::new(),
            timed: forced.is_none().then(|| probe.source()),
            state: Mutex::new(State {
                nominal: nominal.filter(|_| forced.is_none()),
                period: forced.or(nominal).unwrap_or(DEFAULT_PERIOD),
                unanswered: MAX_UNANSWERED,
            }),
        }
    }

    pub(super) fn refresh(&self) -> (Duration, VsyncSource) {
        self.describe(*self.state.lock())
    }

    pub(super) fn send(&self, event: DisplayEvent) {
        if let Some(feed) = self.feed.get() {
            feed.send(event);
        }
    }

    /// The window is on a monitor that states this period.
    pub(super) fn set_nominal(&self, nominal: Option<Duration>) {
        self.change(|state| {
            if self.timed.is_some() && nominal != state.nominal {
                state.nominal = nominal;
                state.period = nominal.unwrap_or(state.period);
            }
        });
    }

    /// Counts a frame, and returns whether timestamps are coming.
    pub(super) fn count_frame(&self) -> bool {
        let state =
            self.change(|state| state.unanswered = MAX_UNANSWERED.min(state.unanswered + 1));
        state.unanswered < MAX_UNANSWERED
    }

    pub(super) fn report(&self, report: Report) {
        match report {
            Report::Visible(visible) => self.send(DisplayEvent::Visible(visible)),
            Report::Lost(reason) => self.send(DisplayEvent::Lost(reason)),
            _ if self.timed.is_none() => {}
            Report::Vsync(time) => {
                self.change(|state| state.unanswered = 0);
                self.send(DisplayEvent::Vsync(time));
            }
            Report::Presented(frame, time) => self.send(DisplayEvent::Presented { frame, time }),
            Report::Period(period) => _ = self.change(|state| state.period = period),
        }
    }

    fn describe(&self, state: State) -> (Duration, VsyncSource) {
        let source = match (self.timed, state.nominal) {
            (Some(timed), _) if state.unanswered < MAX_UNANSWERED => timed,
            (_, Some(_)) => VsyncSource::Nominal,
            (_, None) => VsyncSource::Software,
        };
        (state.period, source)
    }

    fn change(&self, change: impl FnOnce(&mut State)) -> State {
        // Sent under the lock, so that changes from different threads arrive in their order.
        let mut state = self.state.lock();
        let before = self.describe(*state);
        change(&mut state);
        let (period, source) = self.describe(*state);
        if (period, source) != before {
            self.send(DisplayEvent::Refresh { period, source });
        }
        *state
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reporter(timed: Option<VsyncSource>, nominal: Option<Duration>) -> Reporter {
        let state = State {
            nominal,
            period: DEFAULT_PERIOD,
            unanswered: MAX_UNANSWERED,
        };
        Reporter {
            feed: OnceLock::new(),
            timed,
            state: Mutex::new(state),
        }
    }

    #[test]
    fn the_source_falls_back_while_no_timestamps_come() {
        let reporter = reporter(Some(VsyncSource::X11Present), Some(DEFAULT_PERIOD));
        assert_eq!(reporter.refresh().1, VsyncSource::Nominal);
        reporter.report(Report::Vsync(Timestamp::ZERO));
        assert_eq!(reporter.refresh().1, VsyncSource::X11Present);
        assert_eq!((0..100).filter(|_| reporter.count_frame()).count(), 29);
        assert_eq!(reporter.refresh().1, VsyncSource::Nominal);
    }

    #[test]
    fn a_forced_rate_ignores_the_display() {
        let reporter = reporter(None, None);
        reporter.report(Report::Vsync(Timestamp::ZERO));
        reporter.report(Report::Period(DEFAULT_PERIOD / 2));
        reporter.set_nominal(Some(DEFAULT_PERIOD / 2));
        assert_eq!(reporter.refresh(), (DEFAULT_PERIOD, VsyncSource::Software));
    }
}
