//! The page of a comparison, with one run laid over the other.

use std::io::{self, BufWriter, Write};

use super::Page;
use super::chart::{self, Series};
use super::data::Shown;
use super::document::{self, write_culprits, write_table};
use super::track::extent;
use crate::jank::text::{Markup, Plain};
use crate::jank::{Change, Comparison};

/// This many sources of each run are laid over each other.
const LANES: usize = 8;

impl Comparison {
    /// Writes the comparison as one page, whose timeline lays an `old` run over a `new` one.
    pub fn write_html(&self, old: &Page, new: &Page, out: impl Write) -> io::Result<()> {
        let out = &mut BufWriter::new(out);
        document::begin(out, &self.title, "comparison")?;
        let class = match (self.regressed(), self.runs_needed()) {
            (true, _) => "late",
            (_, Some(_)) => "delayed",
            _ => "on-time",
        };
        writeln!(out, "<p class=\"finding {class}\">{}</p>", self.finding())?;
        let changes = self.changes.iter().map(|change| {
            let mut cells = change.cells();
            if change.regressed() {
                cells[5] = format!("<b class=\"late\">{}</b>", cells[5]);
            }
            cells
        });
        write_table(out, Change::HEADINGS, changes)?;
        writeln!(out, "<p>{}</p>", self.method())?;
        (self.caveats.iter()).try_for_each(|it| writeln!(out, "<p>Note: {}.</p>", Markup(it)))?;
        if !self.grew.is_empty() {
            writeln!(out, "<h2>What grew</h2>")?;
            let rows = self.grew.iter().map(|it| {
                let [old, new, change] = it.cells();
                [
                    format!("{} <code>{}</code>", it.part.name(), Markup(&it.name)),
                    old,
                    new,
                    change,
                ]
            });
            write_table(out, ["ms a frame", "old", "new", "change"], rows)?;
        }
        for (title, culprits) in self.lists() {
            writeln!(out, "<h2>{title}</h2>")?;
            write_culprits(out, culprits, |_| None)?;
        }
        let runs = self.write_overlay(out, old, new)?;
        document::end(out, &runs)
    }

    /// Returns the new run's tracks, and then the old run's.
    fn write_overlay<'a>(
        &self,
        out: &mut dyn Write,
        old: &'a Page,
        new: &'a Page,
    ) -> io::Result<[Shown<'a>; 2]> {
        let (old_report, new_report) = (old.report(), new.report());
        let mut unpaired = Vec::from_iter(
            old.charted(&old_report)
                .into_iter()
                .zip(&old_report.sources),
        );
        let is_in_new = |name| new_report.sources.iter().any(|it| it.source == name);
        let mut lanes = Vec::new();
        for (number, source) in new
            .charted(&new_report)
            .into_iter()
            .zip(&new_report.sources)
            .take(LANES)
        {
            // A source's name may have a process id in it, so the others are paired by rank.
            let same = unpaired
                .iter()
                .position(|(_, it)| it.source == source.source);
            let other = || {
                unpaired
                    .iter()
                    .position(|(_, it)| !is_in_new(it.source.clone()))
            };
            let before = same.or_else(other).map(|index| unpaired.remove(index));
            lanes.push(((number, source), before));
        }
        let mut shown = [new, old].map(|page| Shown {
            page,
            tracks: Vec::new(),
        });
        for (lane, ((number, source), before)) in lanes.iter().enumerate() {
            shown[0]
                .tracks
                .push((*number, format!("{}, new run", Plain(&source.source)), lane));
            let named = before
                .map(|(number, it)| (number, format!("{}, old run", Plain(&it.source)), lane));
            shown[1].tracks.extend(named);
        }
        if lanes.is_empty() {
            return Ok(shown);
        }

        let [(new_origin, new_length), (old_origin, old_length)] = shown.each_ref().map(|run| {
            extent(
                run.tracks
                    .iter()
                    .map(|(number, ..)| &run.page.tracks[*number]),
            )
        });
        let which = if self.is_measured() {
            "A typical run of each side. "
        } else {
            ""
        };
        let legend =
            "The <b class=\"old\">line</b> is the old run, and the bars are the new run's frames:";
        document::begin_timeline(out, &format!("{which}{legend}"))?;
        let details = new.details.all();
        for ((number, source), before) in lanes {
            writeln!(
                out,
                "<div class=\"lane\"><h3>{}</h3>",
                Markup(&source.source)
            )?;
            let own = Vec::from_iter(details.iter().copied().filter(|it| it.place.0 == number));
            let bars = Series(&new.tracks[number], new_origin);
            let line = before.map(|(number, _)| Series(&old.tracks[number], old_origin));
            chart::write(out, new_length.max(old_length), bars, &own, line)?;
            writeln!(out, "</div>")?;
        }
        document::end_timeline(out, old.is_thinned || new.is_thinned)?;
        Ok(shown)
    }
}
