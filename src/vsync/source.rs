//! Whether to believe a display's timestamps. It is told the time.
//!
//! Some displays send ticks that are no vsyncs: from a timer, from another monitor, or in answer to
//! our own frames. So they count only while they keep the rate that the display's mode states.

use std::time::Duration;

use super::{DEFAULT_PERIOD, VsyncSource};
use crate::time::Timestamp;

/// After this many frames with no timestamp, the display is taken to give none.
const MAX_UNANSWERED: u32 = 30;
/// The rate is judged over this many vsyncs.
const SPAN: u32 = 24;
/// A step of more vsyncs than this, or of longer ones, spans a pause or a hidden window.
const MAX_STEP: u32 = 4;
const MAX_PERIOD: Duration = Duration::from_millis(200);
/// This many steps in a row that are a quarter of a period out settle the matter at once.
const MAX_STRAYS: u32 = 4;
/// How far the rate of counted vsyncs may be from the mode's. A timer of 17 ms is not 60 Hz.
const TOLERANCE: f64 = 0.012;
/// The same for a display that does not count them, whose stated rate may be rough. A smaller
/// change in a rate that is not stated at all is left to the model's fit.
const ROUGH_TOLERANCE: f64 = 1.0 / 16.0;

/// Chooses the period to run at, and the source that it comes from.
#[derive(Debug)]
pub(crate) struct SourceSelector {
    /// The source while timestamps are believed.
    timed: VsyncSource,
    period: Duration,
    is_stated: bool,
    /// Whether the stated period is only a timer's.
    is_timer: bool,
    has_answered: bool,
    /// The frames since the last timestamp.
    unanswered: u32,
    /// The last vsync, and its count.
    last: Option<(Timestamp, Option<u64>)>,
    span: Span,
    strays_in_a_row: u32,
    agrees: bool,
}

#[derive(Debug, Default)]
struct Span {
    elapsed: Duration,
    vsyncs: u32,
    strays: u32,
}

impl SourceSelector {
    pub(crate) fn new(timed: VsyncSource, stated: Option<Duration>, is_timer: bool) -> Self {
        Self {
            timed,
            period: stated.unwrap_or(DEFAULT_PERIOD),
            is_stated: stated.is_some(),
            is_timer,
            has_answered: false,
            unanswered: 0,
            last: None,
            span: Span::default(),
            strays_in_a_row: 0,
            agrees: true,
        }
    }

    pub(crate) fn period(&self) -> Duration {
        self.period
    }

    pub(crate) fn source(&self) -> VsyncSource {
        if self.has_answered && self.awaits_reports() {
            self.timed
        } else if self.is_stated && !self.is_timer {
            VsyncSource::Nominal
        } else {
            VsyncSource::Software
        }
    }

    /// Runs `act`, and also returns the period and the source if that changed either.
    pub(crate) fn watch<R>(
        &mut self,
        act: impl FnOnce(&mut Self) -> R,
    ) -> (R, Option<(Duration, VsyncSource)>) {
        let before = (self.period, self.source());
        let result = act(self);
        (
            result,
            Some((self.period, self.source())).filter(|&now| now != before),
        )
    }

    /// Whether it is worth waiting to hear when a frame was shown.
    pub(crate) fn awaits_reports(&self) -> bool {
        self.unanswered < MAX_UNANSWERED && self.believes_presents()
    }

    /// Whether the phase comes from vsyncs. Otherwise it comes from present times.
    pub(crate) fn has_vsyncs(&self) -> bool {
        self.last.is_some() && self.agrees
    }

    /// The display's mode has this period.
    pub(crate) fn set_stated(&mut self, period: Duration) {
        if period.abs_diff(self.period) > self.period / 200 {
            (self.span, self.strays_in_a_row, self.agrees) = (Span::default(), 0, true);
        }
        (self.period, self.is_stated) = (period, true);
    }

    /// A frame has been handed to the display.
    pub(crate) fn count_frame(&mut self) {
        self.unanswered = self.unanswered.saturating_add(1);
    }

    /// The display says when a frame was shown. Returns whether to believe it.
    pub(crate) fn presented(&mut self) -> bool {
        self.answer(self.believes_presents())
    }

    /// Returns whether to believe this vsync.
    pub(crate) fn vsync(&mut self, time: Timestamp, count: Option<u64>) -> bool {
        if let Some((last, last_count)) = self.last.replace((time, count)) {
            let counted = count
                .zip(last_count)
                .map(|(now, then)| now.wrapping_sub(then));
            self.step(time - last, counted);
        }
        self.answer(self.agrees)
    }

    fn believes_presents(&self) -> bool {
        self.agrees || self.last.is_none_or(|(_, count)| count.is_none())
    }

    fn answer(&mut self, is_believed: bool) -> bool {
        if is_believed {
            (self.has_answered, self.unanswered) = (true, 0);
        }
        is_believed
    }

    fn step(&mut self, elapsed: Duration, counted: Option<u64>) {
        // A card's vblanks are real, even on a panel whose clock does not quite make its mode's rate.
        let is_checked = self.is_stated && self.timed != VsyncSource::Drm;
        let periods = elapsed.div_duration_f64(self.period);
        let vsyncs = u32::try_from(counted.unwrap_or(periods.round() as u64)).unwrap_or(u32::MAX);
        let is_stray = (periods - f64::from(vsyncs)).abs() > 0.25;
        let is_repeat = vsyncs == 0 && !(is_stray && is_checked);
        if is_repeat || vsyncs > MAX_STEP || elapsed > MAX_PERIOD * vsyncs.max(1) {
            return;
        }
        self.strays_in_a_row = if is_stray {
            self.strays_in_a_row.saturating_add(1)
        } else {
            0
        };
        self.agrees &= !is_checked || self.strays_in_a_row < MAX_STRAYS;
        self.span.elapsed += elapsed;
        self.span.vsyncs += vsyncs;
        self.span.strays = self.span.strays.saturating_add(is_stray.into());
        if self.span.vsyncs < SPAN {
            return;
        }
        let Span {
            elapsed,
            vsyncs,
            strays,
        } = std::mem::take(&mut self.span);
        let error = ((elapsed / vsyncs).div_duration_f64(self.period) - 1.0).abs();
        if is_checked {
            let tolerance = counted.map_or(ROUGH_TOLERANCE, |_| TOLERANCE);
            // It takes more to win belief back than to keep it.
            self.agrees = match self.agrees {
                true => error < tolerance && strays <= SPAN / 6,
                false => error < tolerance / 2.0 && strays == 0,
            };
        } else if error > ROUGH_TOLERANCE {
            self.period = elapsed / vsyncs;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use VsyncSource::{Drm, Nominal, Software, X11Present};

    fn selector(hertz: Option<u32>) -> SourceSelector {
        SourceSelector::new(
            X11Present,
            hertz.map(|it| Duration::from_secs(1) / it),
            false,
        )
    }

    /// Feeds 100 ticks, each `vsyncs` and `micros` after the last, give or take `noise`.
    fn after(
        selector: &mut SourceSelector,
        vsyncs: u64,
        micros: u64,
        noise: u64,
    ) -> (VsyncSource, u128) {
        let mut rng = fastrand::Rng::with_seed(1);
        let (start, count) = selector.last.unwrap_or_default();
        for tick in 1..=100 {
            let time = start + Duration::from_micros(tick * micros + rng.u64(..=2 * noise));
            selector.count_frame();
            selector.vsync(time, Some(count.unwrap_or(0) + tick * vsyncs));
        }
        (selector.source(), 1_000_500 / selector.period().as_micros())
    }

    #[test]
    fn ticks_count_only_while_they_keep_the_modes_rate() {
        assert_eq!(
            after(&mut selector(Some(144)), 1, 16_667, 0),
            (Nominal, 144)
        );
        assert_eq!(
            after(&mut selector(Some(120)), 1, 16_667, 0),
            (Nominal, 120)
        );
        assert_eq!(after(&mut selector(Some(60)), 1, 6_944, 0), (Nominal, 60));
        let mut selector = selector(Some(60));
        for (vsyncs, micros, noise, source) in [
            (1, 16_683, 800, X11Present),
            (1, 17_000, 0, Nominal),
            (2, 33_333, 0, X11Present),
            (1, 16_667, 6_000, Nominal),
            (1, 16_667, 0, X11Present),
            (0, 16_667, 0, Nominal),
        ] {
            assert_eq!(
                after(&mut selector, vsyncs, micros, noise),
                (source, 60),
                "{micros}"
            );
            assert_eq!(selector.presented(), source == X11Present);
        }
    }

    #[test]
    fn with_no_mode_the_count_tells_a_halved_rate_from_missed_ticks_and_a_hidden_window() {
        let mut selector = selector(None);
        assert_eq!(selector.source(), Software);
        assert_eq!(after(&mut selector, 2, 16_000, 0), (X11Present, 125));
        assert_eq!(after(&mut selector, 1, 16_000, 0), (X11Present, 62));
        assert_eq!(after(&mut selector, 1, 1_000_000, 0), (X11Present, 62));
    }

    #[test]
    fn a_cards_vblanks_are_believed_over_its_mode() {
        let mut selector = SourceSelector::new(Drm, Some(DEFAULT_PERIOD), false);
        assert_eq!(after(&mut selector, 1, 17_240, 0), (Drm, 60));
        assert_eq!(after(&mut selector, 1, 20_000, 0), (Drm, 50));
    }

    #[test]
    fn the_source_falls_back_while_no_timestamps_come() {
        let mut selector = selector(Some(60));
        assert_eq!(selector.source(), Nominal);
        selector.presented();
        let mut sources = std::iter::repeat_with(|| {
            selector.count_frame();
            selector.source()
        });
        assert_eq!(sources.position(|it| it == Nominal), Some(29));
    }
}
