//! JUnit's XML, with a test case for each thing that can fail.

use std::io::{self, BufWriter, Write};

use crate::jank::text::Markup;
use crate::jank::{Comparison, Report};

enum Status {
    Passed,
    /// The first line is the message.
    Failed(String),
    Skipped(String),
}

impl Report {
    /// Writes JUnit XML with one test case: the [check](Self::check) against `max_janky_percent`.
    /// With no limit it is skipped, unless the run proves nothing.
    pub fn write_junit(&self, max_janky_percent: Option<f64>, out: impl Write) -> io::Result<()> {
        let status = match self.check(max_janky_percent.unwrap_or(100.0)) {
            Err(reason) => Status::Failed(reason.to_string()),
            Ok(()) if max_janky_percent.is_none() => Status::Skipped("no limit is set".into()),
            Ok(()) => Status::Passed,
        };
        write_suite(
            &self.run.title,
            &[("janky_percent", status)],
            &self.to_string(),
            out,
        )
    }
}

impl Comparison {
    /// Writes JUnit XML with a test case for each figure. One that it cannot tell is skipped.
    pub fn write_junit(&self, out: impl Write) -> io::Result<()> {
        let frames = self.flaw.clone().map_or(Status::Passed, Status::Failed);
        let figures = self.changes.iter().map(|change| {
            let [_, old, new, difference, interval, _] = change.cells();
            let facts = format!("{old} to {new}: {difference}, in the interval {interval}");
            let status = match change.runs_needed {
                _ if change.regressed() => Status::Failed(facts),
                Some(runs) => Status::Skipped(format!("cannot tell in under {runs} runs; {facts}")),
                None => Status::Passed,
            };
            (change.figure, status)
        });
        let cases = Vec::from_iter([("frames", frames)].into_iter().chain(figures));
        write_suite(&self.title, &cases, &self.to_string(), out)
    }
}

fn write_suite(
    title: &str,
    cases: &[(&str, Status)],
    text: &str,
    out: impl Write,
) -> io::Result<()> {
    let (mut out, title) = (BufWriter::new(out), Markup(title));
    let count = |is: fn(&Status) -> bool| cases.iter().filter(|(_, status)| is(status)).count();
    let failures = count(|status| matches!(status, Status::Failed(_)));
    let skipped = count(|status| matches!(status, Status::Skipped(_)));
    let totals = format!(
        r#"tests="{}" failures="{failures}" errors="0""#,
        cases.len()
    );
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<testsuites name="frameloop" {totals}>"#)?;
    writeln!(
        out,
        r#"<testsuite name="{title}" {totals} skipped="{skipped}">"#
    )?;
    for (name, status) in cases {
        write!(out, r#"<testcase classname="{title}" name="{name}">"#)?;
        match status {
            Status::Passed => {}
            Status::Skipped(why) => write!(out, r#"<skipped message="{}"/>"#, Markup(why))?,
            Status::Failed(why) => {
                let message = Markup(why.lines().next().unwrap_or_default());
                write!(out, r#"<failure message="{message}" type="jank">"#)?;
                write_lines(why, &mut out)?;
                write!(out, "</failure>")?;
            }
        }
        writeln!(out, "</testcase>")?;
    }
    write!(out, "<system-out>")?;
    write_lines(text, &mut out)?;
    writeln!(out, "</system-out>\n</testsuite>\n</testsuites>")?;
    out.flush()
}

fn write_lines(text: &str, out: &mut impl Write) -> io::Result<()> {
    (text.lines()).try_for_each(|line| writeln!(out, "{}", Markup(line)))
}
