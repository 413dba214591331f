//! Notices an app that leaves input unanswered. It is told the time.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use crate::record::{CallbackKind, Site, Stack};
use crate::time::Timestamp;

/// A minute of the fastest mouse. An app that is further behind gets no more moves until it catches
/// up, and at twice this no input at all.
const MAX_UNANSWERED: usize = 1 << 16;
/// How long an app has to say what it is running. A stopped process never does.
const PROBE_TIMEOUT: Duration = Duration::from_millis(100);

/// An app has left an input event unhandled for too long.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unresponsive {
    /// The app's name.
    pub app: String,
    /// How long its oldest event has waited.
    pub waited: Duration,
    /// The callback that holds its thread, if one does and the app could say so.
    pub running: Option<(CallbackKind, Site)>,
    /// Where that callback is, if the app samples its stack.
    pub stack: Option<Stack>,
}

impl fmt::Display for Unresponsive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { app, waited, .. } = self;
        write!(f, "app {app:?} has left input unanswered for {waited:.1?}")?;
        match &self.running {
            Some((kind, site)) => {
                let site = site.to_string();
                write!(
                    f,
                    ": it is in the {kind} callback from {}",
                    site.escape_debug()
                )?;
                let code = self.stack.as_ref().and_then(Stack::innermost_own);
                code.map_or(Ok(()), |code| write!(f, ", in {code}"))
            }
            None => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Responsive,
    Probed(Timestamp),
    Reported,
}

/// What to do about an overdue event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Probe,
    Report(Duration),
}

/// The input events that one app has not answered.
#[derive(Debug)]
pub(super) struct Unanswered {
    timeout: Duration,
    /// When each was sent.
    sent: VecDeque<Timestamp>,
    last_serial: u64,
    state: State,
}

impl Unanswered {
    pub(super) fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            sent: VecDeque::new(),
            last_serial: 0,
            state: State::Responsive,
        }
    }

    /// The serial number for an event, or `None` if it must not be sent.
    pub(super) fn send(&mut self, now: Timestamp, is_move: bool) -> Option<u64> {
        let limit = MAX_UNANSWERED * if is_move { 1 } else { 2 };
        (self.sent.len() < limit).then(|| {
            self.sent.push_back(now);
            self.last_serial += 1;
            self.last_serial
        })
    }

    pub(super) fn handled(&mut self, serial: u64, now: Timestamp) {
        let left = self.last_serial.saturating_sub(serial);
        let answered = (self.sent.len() as u64).saturating_sub(left);
        self.sent.drain(..answered as usize);
        if self.waited(now) < self.timeout {
            self.state = State::Responsive;
        }
    }

    /// When `poll` will next have a step.
    pub(super) fn next_due(&self) -> Option<Timestamp> {
        match self.state {
            State::Responsive => self.sent.front().map(|&sent| sent + self.timeout),
            State::Probed(at) => Some(at + PROBE_TIMEOUT),
            State::Reported => None,
        }
    }

    pub(super) fn poll(&mut self, now: Timestamp) -> Option<Step> {
        self.next_due().filter(|&due| due <= now)?;
        self.probe_answered(now).map(Step::Report).or_else(|| {
            self.state = State::Probed(now);
            Some(Step::Probe)
        })
    }

    /// Returns how long the oldest event has waited, if that is to be reported now.
    pub(super) fn probe_answered(&mut self, now: Timestamp) -> Option<Duration> {
        matches!(self.state, State::Probed(_)).then(|| {
            self.state = State::Reported;
            self.waited(now)
        })
    }

    fn waited(&self, now: Timestamp) -> Duration {
        self.sent.front().map_or(Duration::ZERO, |&sent| now - sent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_app_that_ignores_the_probe_is_reported_once() {
        let ms = |n| Timestamp::ZERO + Duration::from_millis(n);
        let mut input = Unanswered::new(Duration::from_secs(5));
        input.send(ms(0), false);
        assert_eq!(input.poll(ms(4999)), None);
        assert_eq!(input.poll(ms(5000)), Some(Step::Probe));
        let waited = Duration::from_millis(5100);
        assert_eq!(input.poll(ms(5100)), Some(Step::Report(waited)));
        assert_eq!(input.poll(ms(60_000)), None);
        input.handled(u64::MAX, ms(60_000));
        assert_eq!(input.send(ms(61_000), false), Some(2));
        assert_eq!(input.next_due(), Some(ms(66_000)));
    }
}
