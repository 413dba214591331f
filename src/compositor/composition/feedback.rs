//! Follows compositions, and the apps' frames in them, to the screen. It is told the time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::compositor::display::PresentTime;
use crate::compositor::protocol::{ClientId, Event, Stream};
use crate::record::{Composition, Shown};
use crate::time::Timestamp;
use crate::vsync::Tick;

/// How long past the modelled time a display may take to report the real one.
const REPORT_TIMEOUT: Duration = Duration::from_millis(100);

/// A frame of an app.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AppFrame {
    pub(super) client: ClientId,
    pub(super) stream: Stream,
    pub(super) number: u64,
}

/// What a display says of a composition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Shown(Timestamp),
    Discarded,
    /// It gave a time that cannot be believed.
    Unknown,
}

#[derive(Debug)]
struct InFlight {
    /// The display's number for it, if any pixel changed.
    output: Option<u64>,
    tick: Tick,
    composition: Composition,
    presented: Timestamp,
    measured: bool,
    /// When to stop waiting.
    settles: Timestamp,
    /// Whether it never reached the screen, so that its frames arrive with the next one's.
    replaced: bool,
    /// Whether the display has said so.
    discarded: bool,
    /// Whether the display was hidden, so that its frames never arrive.
    hidden: bool,
    frames: usize,
}

/// What has become known.
#[derive(Debug)]
pub(super) enum Outcome {
    /// A composition that changed pixels reached the screen.
    Presented(Tick, Shown),
    /// The display discarded one.
    Discarded,
    /// An app's frame was shown, or replaced unseen.
    Frame(AppFrame, Option<Shown>),
}

#[derive(Debug, Default)]
pub(super) struct Feedback {
    in_flight: VecDeque<InFlight>,
    /// The frames of each composition in flight, then those of the coming one.
    frames: VecDeque<AppFrame>,
    coming: usize,
}

impl Feedback {
    /// Adds a frame to the coming composition. Returns the one that it replaces, if any.
    pub(super) fn latched(&mut self, frame: AppFrame) -> Option<AppFrame> {
        let mut coming = self.frames.range_mut(self.frames.len() - self.coming..);
        if let Some(older) = coming.find(|older| older.shares_stream(&frame)) {
            return Some(std::mem::replace(older, frame));
        }
        self.frames.push_back(frame);
        self.coming += 1;
        None
    }

    /// The frames of the coming composition.
    pub(super) fn coming(&self) -> impl Iterator<Item = &AppFrame> {
        self.frames.range(self.frames.len() - self.coming..)
    }

    /// The coming composition is done, and went to the display as `output` if it changed pixels.
    pub(super) fn composed(
        &mut self,
        tick: Tick,
        composition: Composition,
        output: Option<(u64, PresentTime)>,
        showing: bool,
    ) {
        let late = (composition.composed - composition.expected_present).as_nanos();
        let missed = late.div_ceil(composition.period.as_nanos().max(1));
        let delay = composition.period.saturating_mul(missed as u32);
        let presented = composition.expected_present + delay;
        if let Some(last) = self.in_flight.back_mut()
            && output.is_some()
            && !last.measured
            && presented - last.presented < composition.period / 2
        {
            last.replaced = true;
        }
        self.in_flight.push_back(InFlight {
            output: output.map(|(number, _)| number),
            tick,
            composition,
            presented,
            measured: false,
            settles: match output {
                Some((_, PresentTime::Reported)) => presented + REPORT_TIMEOUT,
                _ => presented,
            },
            replaced: false,
            discarded: false,
            hidden: !showing,
            frames: std::mem::take(&mut self.coming),
        });
    }

    pub(super) fn reported(&mut self, output: u64, report: Report) {
        let Some(flight) = self.in_flight.iter_mut().find(|f| f.output == Some(output)) else {
            return;
        };
        flight.settles = Timestamp::ZERO;
        match report {
            Report::Shown(time) => {
                flight.presented = time.max(flight.composition.latched);
                (flight.measured, flight.replaced) = (true, false);
            }
            Report::Discarded => (flight.discarded, flight.replaced) = (true, true),
            Report::Unknown => flight.settles = flight.presented,
        }
    }

    /// When `settle` will next have something to say.
    pub(super) fn next_due(&self) -> Option<Timestamp> {
        self.in_flight.front().map(|flight| flight.settles)
    }

    pub(super) fn settle(&mut self, now: Timestamp, mut emit: impl FnMut(Outcome)) {
        while let Some(flight) = self.in_flight.pop_front_if(|flight| flight.settles <= now) {
            if flight.discarded {
                emit(Outcome::Discarded);
            }
            let mut shown = Shown {
                presented: flight.presented,
                measured: flight.measured,
                composition: Some(flight.composition),
                replaced: false,
                hidden: flight.hidden,
            };
            if let Some(next) = self.in_flight.front_mut().filter(|_| flight.replaced) {
                shown.replaced = true;
                let mut kept = 0;
                for left in (0..flight.frames).rev() {
                    let frame = self.frames[kept];
                    let newer = kept + left + 1;
                    let mut newer = self.frames.range(newer..newer + next.frames);
                    if newer.any(|newer| newer.shares_stream(&frame)) {
                        self.frames.remove(kept);
                        emit(Outcome::Frame(frame, Some(shown)));
                    } else {
                        kept += 1;
                    }
                }
                next.frames += kept;
                continue;
            }

            if flight.output.is_some() {
                emit(Outcome::Presented(flight.tick, shown));
            }
            for frame in self.frames.drain(..flight.frames) {
                emit(Outcome::Frame(frame, Some(shown)));
            }
        }
    }
}

impl AppFrame {
    /// The event that tells its app what became of it.
    pub(super) fn feedback(self, shown: Option<Shown>) -> Event {
        Event::Feedback {
            stream: self.stream,
            frame: self.number,
            shown,
        }
    }

    fn shares_stream(&self, other: &Self) -> bool {
        (self.client, self.stream) == (other.client, other.stream)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(n: u64) -> Timestamp {
        Timestamp::ZERO + Duration::from_millis(n)
    }

    fn frame(client: u64, number: u64) -> AppFrame {
        AppFrame {
            client: ClientId(client),
            stream: Stream::App,
            number,
        }
    }

    fn compose(feedback: &mut Feedback, expected: u64, composed: u64, output: (u64, PresentTime)) {
        let tick = Tick {
            due: ms(expected - 3),
            deadline: ms(expected),
            present: ms(expected),
            period: Duration::from_millis(10),
        };
        let composition = Composition {
            due: tick.due,
            expected_present: tick.present,
            period: tick.period,
            latched: tick.due,
            composed: ms(composed),
            preempted: Duration::ZERO,
        };
        feedback.composed(tick, composition, Some(output), true);
    }

    /// Each frame's number, with its present time and whether that was measured.
    fn settle(feedback: &mut Feedback, now: u64) -> Vec<(u64, Option<(Timestamp, bool)>)> {
        let mut frames = Vec::new();
        feedback.settle(ms(now), |outcome| {
            if let Outcome::Frame(frame, shown) = outcome {
                let shown = shown.filter(|shown| !shown.replaced);
                frames.push((frame.number, shown.map(|s| (s.presented, s.measured))));
            }
        });
        frames
    }

    #[test]
    fn a_late_composition_gives_way_to_the_next_but_its_other_frames_are_shown() {
        let mut feedback = Feedback::default();
        feedback.latched(frame(0, 1));
        feedback.latched(frame(1, 7));
        compose(&mut feedback, 10, 11, (0, PresentTime::Modelled));
        assert!(settle(&mut feedback, 19).is_empty());
        feedback.latched(frame(0, 2));
        compose(&mut feedback, 20, 19, (1, PresentTime::Modelled));
        let at_20 = Some((ms(20), false));
        assert_eq!(
            settle(&mut feedback, 20),
            [(1, None), (7, at_20), (2, at_20)]
        );
    }

    #[test]
    fn the_model_stands_in_for_a_report_that_never_comes() {
        let mut feedback = Feedback::default();
        for (number, expected) in [(0, 10), (1, 20)] {
            feedback.latched(frame(0, number));
            let output = (number, PresentTime::Reported);
            compose(&mut feedback, expected, expected - 1, output);
        }
        feedback.reported(0, Report::Shown(ms(13)));
        assert_eq!(settle(&mut feedback, 119), [(0, Some((ms(13), true)))]);
        assert_eq!(settle(&mut feedback, 120), [(1, Some((ms(20), false)))]);
        assert_eq!(feedback.next_due(), None);
    }
}
