//! The figures by which runs are compared, and tracked over time.

use super::Report;
use super::distribution::Distribution;
use super::text::millis;

pub(super) struct Figure {
    pub(super) name: &'static str,
    pub(super) unit: &'static str,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Rate,
    /// The 1% low.
    Low,
    /// A sum over late frames, per hundred frames, and the sum of its squares.
    Count(fn(&Report) -> (u64, f64)),
    Stall,
    /// A percentile, and the share of a period by which single runs of equal code can differ.
    Percentile(fn(&Report) -> &Distribution, u64, f64),
}

const fn figure(name: &'static str, unit: &'static str, kind: Kind) -> Figure {
    Figure { name, unit, kind }
}

pub(super) const FIGURES: [Figure; 10] = {
    let janky = |it: &Report| (it.evidence.janky, it.evidence.janky as f64);
    let missed = |it: &Report| (it.evidence.missed_vsyncs, it.evidence.missed_vsyncs_squared);
    let frame_time: fn(&Report) -> &Distribution = |it| &it.evidence.frame_time;
    let latency: fn(&Report) -> &Distribution = |it| &it.evidence.latency;
    let intervals: fn(&Report) -> &Distribution = |it| &it.evidence.intervals;
    [
        figure("fps", "fps", Kind::Rate),
        figure("janky_percent", "%", Kind::Count(janky)),
        figure(
            "missed_vsyncs_per_100_frames",
            "vsyncs",
            Kind::Count(missed),
        ),
        figure("longest_stall_ms", "ms", Kind::Stall),
        figure(
            "frame_time_p50_ms",
            "ms",
            Kind::Percentile(frame_time, 50, 1.0 / 32.0),
        ),
        figure(
            "frame_time_p95_ms",
            "ms",
            Kind::Percentile(frame_time, 95, 0.25),
        ),
        figure("latency_p50_ms", "ms", Kind::Percentile(latency, 50, 0.5)),
        figure("latency_p95_ms", "ms", Kind::Percentile(latency, 95, 1.0)),
        figure(
            "interval_p50_ms",
            "ms",
            Kind::Percentile(intervals, 50, 1.0 / 32.0),
        ),
        figure("low_1_percent_fps", "fps", Kind::Low),
    ]
};

impl Figure {
    /// Its value in a run, unless the run cannot tell.
    pub(super) fn of(&self, report: &Report) -> Option<f64> {
        // Where frames have a schedule, the counts of jank say the same, less the machine's part.
        let is_of_intervals = self.name.starts_with("interval") || matches!(self.kind, Kind::Low);
        if report.frames == 0 || is_of_intervals && !report.is_inferred("schedule") {
            return None;
        }
        match self.kind {
            Kind::Rate => Some(report.fps),
            Kind::Low => Some(report.low_1_percent_fps),
            Kind::Count(sums) => Some(sums(report).0 as f64 * 100.0 / report.frames as f64),
            Kind::Stall => Some(millis(report.evidence.longest_stall)),
            Kind::Percentile(times, percent, _) => {
                (times(report).count() > 0).then(|| millis(times(report).percentile(percent)))
            }
        }
    }

    pub(super) fn more_is_better(&self) -> bool {
        matches!(self.kind, Kind::Rate | Kind::Low)
    }
}
