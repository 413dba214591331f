//! A report as text for a terminal.

use std::fmt::{self, Display, Formatter};

use super::text::{Count, Ms, Plain, millis};
use super::verdict::Listed;
use super::{Bucket, ClockKind, Culprit, Percentiles, Report};

/// A list shows this many rows.
const ROWS: usize = 10;
const BAR_WIDTH: u64 = 40;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.run)?;
        if let Some(time) = self.run.first_frame {
            writeln!(f, "first frame after {}", Ms(time))?;
        }
        if self.frames == 0 {
            writeln!(f, "No frames were drawn{}.", self.warmup_note())?;
            return self.write_notes(f);
        }
        writeln!(f, "{}", self.headline().join("\n"))?;
        self.write_timings(f)?;
        self.write_histogram(f)?;
        self.write_sources(f)?;
        for (title, culprits) in self.rankings() {
            write_culprits(f, title, culprits)?;
        }
        self.write_worst(f)?;
        writeln!(f, "\n{}", self.provenance())?;
        self.write_notes(f)
    }
}

impl Report {
    pub(super) fn warmup_note(&self) -> String {
        match self.warmup_frames {
            0 => String::new(),
            frames => format!(" after a warm-up of {}", Count(frames, "frame")),
        }
    }

    /// Which times were measured, and which modelled.
    pub(super) fn provenance(&self) -> String {
        let work = match self.run.clock {
            ClockKind::Real => "Work times are measured.",
            ClockKind::Simulated => "Work times are modelled: only stated work took time.",
            ClockKind::Cpu => "Work times are modelled from measured CPU and blocked time.",
        };
        match self.measured_presents {
            _ if self.is_inferred("present") => format!("{work} Present times are not known."),
            0 => format!("{work} Present times are modelled: no display reported them."),
            all if all == self.frames || self.is_inferred("schedule") => {
                format!("{work} Present times are measured.")
            }
            some => format!(
                "{work} Present times are measured for {} and modelled for {}.",
                Count(some, "frame"),
                self.frames.saturating_sub(some),
            ),
        }
    }

    fn write_notes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        (self.notes.iter()).try_for_each(|note| writeln!(f, "{}", Plain(note)))
    }

    /// Two sentences: the frames and their rate, and the jank.
    pub(super) fn headline(&self) -> [String; 2] {
        let (frames, warmup) = (Count(self.frames, "frame"), self.warmup_note());
        let mut rate = format!("{frames}{warmup}, {:.1} fps", self.fps);
        if self.interval.count > 0 {
            let (low, lowest) = (self.low_1_percent_fps, self.low_0_1_percent_fps);
            rate += &format!(" (1% low {low:.1}, 0.1% low {lowest:.1})");
        }
        rate += &format!(", {}", self.period_note());
        let mut jank = format!("{} janky ({:.2}%)", self.janky, self.janky_percent());
        if !self.lacks_period() {
            jank += &format!(", {}", Count(self.missed_vsyncs, "missed vsync"));
        }
        jank += &format!(", longest stall {}", Ms(self.longest_stall));
        let counts = [self.delayed, self.dropped, self.invalid];
        for (count, what) in counts.into_iter().zip(["delayed", "dropped", "invalid"]) {
            if count > 0 {
                jank += &format!(", {count} {what}");
            }
        }
        [rate, jank]
    }

    pub(super) fn period_note(&self) -> String {
        match (self.lacks_period(), self.is_inferred("period")) {
            (true, _) => "period unknown".into(),
            (_, true) => format!("period {} (inferred)", Ms(self.period)),
            _ => format!("period {}", Ms(self.period)),
        }
    }

    /// Each set of percentiles that has samples: its name, and its values in ms.
    pub(super) fn timing_rows(&self) -> impl Iterator<Item = [String; 6]> {
        self.timings().map(|(name, times)| {
            let [a, b, c, d, e] = times.values().map(|time| format!("{:.2}", millis(time)));
            [name.into(), a, b, c, d, e]
        })
    }

    fn write_timings(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "\n{:<20}", "ms, by nearest rank")?;
        for name in Percentiles::NAMES {
            write!(f, " {name:>8}")?;
        }
        for [name, times @ ..] in self.timing_rows() {
            write!(f, "\n  {name:<18}")?;
            times.iter().try_for_each(|time| write!(f, " {time:>8}"))?;
        }
        writeln!(f)
    }

    /// Each bucket with its label, such as `≤ 8.3 ms`.
    pub(super) fn labelled_buckets(&self) -> impl Iterator<Item = (String, &Bucket)> {
        let last_limit = self
            .histogram
            .iter()
            .filter_map(|bucket| bucket.up_to)
            .max();
        self.histogram.iter().map(move |bucket| match bucket.up_to {
            Some(limit) => (format!("≤ {}", Ms(limit)), bucket),
            None => (format!("> {}", Ms(last_limit.unwrap_or_default())), bucket),
        })
    }

    fn write_histogram(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.frame_time.count > 0 {
            writeln!(f, "\nFrames by frame time")?;
        }
        for (label, bucket) in self.labelled_buckets().filter(|(_, b)| b.frames > 0) {
            let bar = "█".repeat((bucket.frames * BAR_WIDTH).div_ceil(self.frames) as usize);
            writeln!(f, "  {label:>11} {:>8} {bar}", bucket.frames)?;
        }
        Ok(())
    }

    fn write_sources(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.sources.len() < 2 {
            return Ok(());
        }
        writeln!(
            f,
            "\nSources (the rate and the intervals above are the first's)"
        )?;
        let names = self.sources.iter().take(ROWS);
        let width = names.fold(12, |most, it| it.source.chars().count().clamp(most, 48));
        for source in self.sources.iter().take(ROWS) {
            let (name, frames) = (Plain(&source.source), Count(source.frames, "frame"));
            let (fps, janky) = (source.fps, source.janky);
            writeln!(
                f,
                "  {name:<width$} {frames:>13} {fps:>6.1} fps {janky:>5} janky"
            )?;
        }
        write_rest(f, self.sources.len() as u64)
    }

    fn write_worst(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.janky > 0 {
            writeln!(f, "\nWorst frames")?;
        }
        for verdict in self.worst_frames(ROWS) {
            match self.sources.len() {
                1 => writeln!(f, "  {}", Listed(verdict))?,
                _ => writeln!(f, "  {}: {}", Plain(&verdict.source), Listed(verdict))?,
            }
        }
        write_rest(f, self.janky)
    }
}

fn write_culprits(f: &mut Formatter<'_>, title: &str, culprits: &[Culprit]) -> fmt::Result {
    if !culprits.is_empty() {
        writeln!(f, "\n{title} by time lost")?;
    }
    for culprit in culprits.iter().take(ROWS) {
        writeln!(f, "  {culprit}")?;
    }
    write_rest(f, culprits.len() as u64)
}

fn write_rest(f: &mut Formatter<'_>, rows: u64) -> fmt::Result {
    match rows.saturating_sub(ROWS as u64) {
        0 => Ok(()),
        rest => writeln!(f, "  and {rest} more"),
    }
}

impl Culprit {
    /// The line, or else the cause, the site and the span.
    pub(super) fn name(&self) -> impl Display {
        fmt::from_fn(|f| match (&self.code, &self.site, &self.span) {
            (Some(code), ..) => {
                write!(f, "{}", code.location)?;
                (code.callee.iter()).try_for_each(|it| write!(f, " ({})", Plain(it.function())))
            }
            (None, Some(site), span) => {
                write!(f, "{} at {}", self.cause, Plain(site))?;
                (span.iter()).try_for_each(|span| write!(f, ", in the span at {}", Plain(span)))
            }
            (None, None, Some(span)) => write!(f, "{}", Plain(span)),
            (None, None, None) => write!(f, "{}", self.cause),
        })
    }
}

/// A row of a table: the time lost, the frames, and what is to blame.
impl Display for Culprit {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (lost, frames) = (Ms(self.lost), Count(self.frames, "frame"));
        write!(f, "{lost:>11} in {frames:<11} {}", self.name())
    }
}
