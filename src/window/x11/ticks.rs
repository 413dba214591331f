//! Present's timestamps, and which frames they showed. It is told the time.
//!
//! The server copies a frame as soon as it has it, so the frame's time on screen is taken to be
//! the first vsync after the copy.

use std::collections::VecDeque;
use std::time::Duration;

use crate::compositor::DisplayEvent;
use crate::time::Timestamp;

/// Timestamps are asked for during this many vsyncs after a frame.
const LINGER: u32 = 3;
/// The most frames that wait for their vsync.
const MAX_PENDING: usize = 16;
/// A timestamp this far from our clock is another machine's.
const MAX_SKEW: Duration = Duration::from_secs(1);

/// A run of timestamps, each asked for when the one before it comes.
#[derive(Debug, Default)]
pub(super) struct Ticks {
    /// How many more to ask for, or `None` if none is awaited.
    remaining: Option<u32>,
    /// The last one, and its count of vsyncs.
    last: Option<(Timestamp, u64)>,
    /// Each frame that waits for its vsync, and when the server had it.
    pending: VecDeque<(u64, Timestamp)>,
}

impl Ticks {
    /// Whether any has come.
    pub fn has_begun(&self) -> bool {
        self.last.is_some()
    }

    /// Returns whether ticks were coming. If not, the frame gets no report: a server with no
    /// monitor rounds its count, so the first timestamp may be for the vsync after the frame's.
    pub fn presented(&mut self, frame: u64, now: Timestamp) -> bool {
        let running = self.remaining.replace(LINGER).is_some();
        if running && self.pending.len() < MAX_PENDING {
            self.pending.push_back((frame, now));
        }
        running
    }

    /// Returns whether to ask for another.
    pub fn vsync(
        &mut self,
        time: Timestamp,
        count: u64,
        now: Timestamp,
        sink: &dyn Fn(DisplayEvent),
    ) -> bool {
        self.remaining = self
            .remaining
            .and_then(|remaining| remaining.checked_sub(1));
        if (now - time).max(time - now) > MAX_SKEW {
            self.pending.clear();
            return self.remaining.is_some();
        }
        let (last_time, last_count) = self.last.replace((time, count)).unwrap_or((time, count));
        let vsyncs = count.saturating_sub(last_count);
        sink(DisplayEvent::Vsync {
            time,
            count: Some(count),
        });
        // If our request came late, vsyncs have passed unreported since the last one.
        let step = (time - last_time).as_nanos() as u64 / vsyncs.max(1);
        while let Some((frame, copied)) = self.pending.pop_front_if(|(_, copied)| *copied <= time) {
            let passed = ((time - copied).as_nanos() as u64).checked_div(step);
            let shown = time - Duration::from_nanos(step * passed.unwrap_or(0));
            sink(DisplayEvent::Presented { frame, time: shown });
        }
        self.remaining.is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[derive(Debug, PartialEq)]
    enum Report {
        Vsync(Timestamp),
        Presented(u64, Timestamp),
    }

    fn ms(millis: u64) -> Timestamp {
        Timestamp::ZERO + Duration::from_millis(millis)
    }

    fn vsync(ticks: &mut Ticks, count: u64, now: u64) -> (bool, Vec<Report>) {
        let reports = RefCell::new(Vec::new());
        let sink = |event| {
            reports.borrow_mut().push(match event {
                DisplayEvent::Vsync { time, .. } => Report::Vsync(time),
                DisplayEvent::Presented { frame, time } => Report::Presented(frame, time),
                other => panic!("{other:?}"),
            })
        };
        (
            ticks.vsync(ms(count * 10), count, ms(now), &sink),
            reports.take(),
        )
    }

    #[test]
    fn a_frame_is_shown_at_the_first_vsync_after_it_even_an_unreported_one() {
        let mut ticks = Ticks::default();
        assert!(!ticks.presented(0, ms(8)));
        assert_eq!(vsync(&mut ticks, 1, 10).1, [Report::Vsync(ms(10))]);
        assert!(ticks.presented(1, ms(18)));
        assert!(ticks.presented(2, ms(31)));
        let expected = [Report::Vsync(ms(30)), Report::Presented(1, ms(20))];
        assert_eq!(vsync(&mut ticks, 3, 32).1, expected);
        assert_eq!(vsync(&mut ticks, 4, 40).1[1], Report::Presented(2, ms(40)));
    }

    #[test]
    fn it_stops_asking_soon_after_the_last_frame() {
        let mut ticks = Ticks::default();
        ticks.presented(0, ms(8));
        let again: Vec<_> = (1..=4)
            .map(|count| vsync(&mut ticks, count, count * 10).0)
            .collect();
        assert_eq!(again, [true, true, true, false]);
    }

    #[test]
    fn the_clock_of_a_remote_server_is_ignored() {
        let mut ticks = Ticks::default();
        ticks.presented(0, ms(90_000));
        assert_eq!(vsync(&mut ticks, 1, 90_002).1, []);
    }
}
