//! A comparison in words, for a terminal and for the other outputs.

use std::fmt::{self, Display, Formatter};

use super::{CONFIDENCE, Change, Comparison};
use crate::jank::Culprit;
use crate::jank::text::Count;

impl Change {
    pub(in crate::jank) const HEADINGS: [&str; 6] = ["", "old", "new", "change", "interval", ""];

    /// The cells under [`Self::HEADINGS`].
    pub(in crate::jank) fn cells(&self) -> [String; 6] {
        let Self { old, new, .. } = *self;
        let (low, high) = self.interval;
        let percent = (new - old) / old * 100.0;
        let share = match percent.abs() < 1e4 {
            true => format!(" ({percent:+.1}%)"),
            false => String::new(),
        };
        [
            self.figure.into(),
            format!("{old:.2}"),
            format!("{new:.2}"),
            format!("{:+.2}{share}", new - old),
            format!("{low:+.2} to {high:+.2}"),
            self.finding().into(),
        ]
    }

    fn finding(&self) -> &'static str {
        match self.runs_needed {
            _ if self.regressed() => "worse",
            _ if self.improved() => "better",
            Some(_) => "cannot tell",
            None => "",
        }
    }
}

impl Comparison {
    /// The result, in a sentence or two.
    pub(in crate::jank) fn finding(&self) -> String {
        let names = |wanted: fn(&&Change) -> bool| {
            Vec::from_iter(self.changes.iter().filter(wanted).map(|it| it.figure)).join(", ")
        };
        match (&self.flaw, self.runs_needed()) {
            (Some(flaw), _) => format!("It does not pass: {flaw}."),
            _ if self.regressed() => "A regression beyond the noise.".into(),
            (_, Some(runs)) => format!(
                "No regression beyond the noise, but it cannot tell for {}. About {runs} runs a \
                 side would.",
                names(|change| change.runs_needed.is_some()),
            ),
            _ => "No regression beyond the noise.".into(),
        }
    }

    /// Where the intervals come from.
    pub(in crate::jank) fn method(&self) -> String {
        let (old, new) = (self.runs.0, Count(self.runs.1 as u64, "new run"));
        let noise = match self.is_measured() {
            true => {
                format!("The intervals are of {CONFIDENCE}% confidence, from {old} old and {new}.")
            }
            false => "With one run a side, the intervals are assumed, not measured.".into(),
        };
        match self.threshold {
            0.0 => noise,
            percent => format!("{noise} A change of under {percent}% does not count."),
        }
    }

    /// Each list of culprits that has any, with its title.
    pub(in crate::jank) fn lists(&self) -> impl Iterator<Item = (&'static str, &[Culprit])> {
        let lists = [
            ("New call sites", &*self.new_sites),
            ("Call sites no longer blamed", &self.gone_sites),
            ("New lines", &self.new_lines),
            ("Lines no longer blamed", &self.gone_lines),
        ];
        lists.into_iter().filter(|(_, rows)| !rows.is_empty())
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let headings = Change::HEADINGS.map(String::from);
        for row in [headings]
            .into_iter()
            .chain(self.changes.iter().map(Change::cells))
        {
            let [figure, old, new, change, interval, finding] = row;
            let row =
                format!("{figure:<28} {old:>8} {new:>8} {change:>17} {interval:>18}  {finding}");
            writeln!(f, "{}", row.trim_end())?;
        }
        if !self.grew.is_empty() {
            writeln!(f, "\nWhat grew, in ms a frame")?;
        }
        (self.grew.iter()).try_for_each(|growth| writeln!(f, "  {growth}"))?;
        for (title, rows) in self.lists() {
            writeln!(f, "\n{title}")?;
            rows.iter().try_for_each(|row| writeln!(f, "  {row}"))?;
        }
        writeln!(f, "\n{}", self.method())?;
        for caveat in &self.caveats {
            writeln!(f, "Note: {caveat}.")?;
        }
        writeln!(f, "{}", self.finding())
    }
}
