//! The JSON that github-action-benchmark reads as `customSmallerIsBetter`.

use std::io::{self, Write};

use serde::Serialize;

use crate::jank::figures::FIGURES;
use crate::jank::safe_json::write_pretty;
use crate::jank::{Comparison, Report};

#[derive(Serialize)]
struct Entry {
    name: String,
    unit: &'static str,
    value: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    range: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    extra: Option<String>,
}

impl Entry {
    fn new(title: &str, figure: &str, unit: &'static str, value: f64) -> Self {
        // The action puts names in Markdown tables, and in a script, with no escaping.
        let is_harmless = |c: char| c.is_alphanumeric() || " _-.,:()/+".contains(c);
        let title = title.replace(|c| !is_harmless(c), "_");
        Self {
            name: format!("{title}: {figure}"),
            unit,
            value,
            range: None,
            extra: None,
        }
    }
}

impl Report {
    /// Writes the figures of which less is better, as the JSON that github-action-benchmark reads
    /// with `tool: customSmallerIsBetter`. They are those of a [`Comparison`].
    pub fn write_benchmark_json(&self, out: impl Write) -> io::Result<()> {
        let figures = FIGURES.iter().filter(|figure| !figure.more_is_better());
        let entries = figures.filter_map(|figure| {
            Some(Entry::new(
                &self.run.title,
                figure.name,
                figure.unit,
                figure.of(self)?,
            ))
        });
        write_pretty(&Vec::from_iter(entries), out)
    }
}

impl Comparison {
    /// Writes the new runs' figures as [`Report::write_benchmark_json`] does, each with its noise.
    pub fn write_benchmark_json(&self, out: impl Write) -> io::Result<()> {
        let changes = self.changes.iter().filter(|change| !change.more_is_better);
        let entries = changes.map(|change| Entry {
            range: Some(format!("± {:.3}", change.noise)),
            extra: Some(format!("old: {:.3}", change.old)),
            ..Entry::new(&self.title, change.figure, change.unit, change.new)
        });
        write_pretty(&Vec::from_iter(entries), out)
    }
}
