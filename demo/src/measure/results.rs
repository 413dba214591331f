//! What `run`, `bench` and `report` all give: a summary, exports and an exit status.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use frameloop::jank::{Format, Report, Run, Writer};
use frameloop::record::FrameRecord;

use crate::output::file::{self, Pending, cannot_write, write_whole};

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// Write a table with a row for each frame
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with the lines to fix, a timeline and a view of each frame
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a trace for the Perfetto UI
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write the stacks of the late frames, for flame-graph tools
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,
    #[command(flatten)]
    summaries: SummaryArgs,
    /// Exit with 1 if more than this share of frames is janky, or if none was drawn
    #[arg(long, value_name = "PERCENT", value_parser = crate::args::percent, allow_hyphen_values = true)]
    max_janky: Option<f64>,
    #[arg(skip)]
    is_silent: bool,
}

/// The short accounts of a result that CI services and pull requests show.
#[derive(Debug, Default, clap::Args)]
pub struct SummaryArgs {
    /// Write Markdown, for a pull request or a job's summary
    #[arg(long, value_name = "FILE")]
    pub markdown: Option<PathBuf>,
    /// Write JUnit XML
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// Write the JSON that github-action-benchmark reads as customSmallerIsBetter
    #[arg(long, value_name = "FILE")]
    pub benchmark_json: Option<PathBuf>,
}

impl SummaryArgs {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let paths = [&self.markdown, &self.junit, &self.benchmark_json];
        paths.into_iter().filter_map(Option::as_deref)
    }
}

impl ResultArgs {
    fn exports(&self) -> impl Iterator<Item = (Format, &Path)> {
        let paths = [
            (Format::Csv, &self.csv),
            (Format::Html, &self.html),
            (Format::Trace, &self.trace),
            (Format::Folded, &self.folded),
        ];
        paths
            .into_iter()
            .filter_map(|(format, path)| Some((format, path.as_deref()?)))
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        (self.exports().map(|(_, path)| path)).chain(self.summaries.paths())
    }

    /// Asks for nothing to be written or printed. Standard output is still kept for any JSON.
    pub fn silence(&mut self) {
        *self = Self {
            json: self.json,
            is_silent: true,
            ..Self::default()
        };
    }

    /// Makes sure that none of the results, nor any other file that is `written`, is another of
    /// them or one that is `read`.
    pub fn check_distinct<'a>(
        &'a self,
        written: impl IntoIterator<Item = &'a Path>,
        read: impl IntoIterator<Item = &'a Path>,
    ) -> Result<()> {
        file::check_distinct(
            &Vec::from_iter(self.paths().chain(written)),
            read.into_iter(),
        )
    }

    /// Makes sure that each result could be written, and leaves no trace.
    pub fn check_writable(&self) -> Result<()> {
        self.paths().try_for_each(file::check_writable)
    }

    /// Begins the exports, and makes sure that the summaries can follow them.
    pub fn begin_exports(&self, run: &Run) -> Result<Exports> {
        self.summaries.paths().try_for_each(file::check_writable)?;
        let mut exports = Vec::<Export>::new();
        for (format, path) in self.exports() {
            let path = path.to_owned();
            let (file, pending) = Pending::create(&path).with_context(|| cannot_write(&path))?;
            exports.push(Export::new(
                format,
                BufWriter::new(file),
                run,
                path,
                pending,
            )?);
        }
        Ok(Exports(exports))
    }

    /// Writes the summaries, prints the report, and holds it to the limit.
    pub fn conclude(&self, report: &Report) -> Result<ExitCode> {
        let (summaries, limit) = (&self.summaries, self.max_janky);
        write_whole(&summaries.markdown, |out| report.write_markdown(limit, out))?;
        write_whole(&summaries.junit, |out| report.write_junit(limit, out))?;
        write_whole(&summaries.benchmark_json, |out| {
            report.write_benchmark_json(out)
        })?;
        match self.json {
            _ if self.is_silent => {}
            true => crate::output::print(|out| report.write_json(out))?,
            false => crate::output::print(|out| write!(out, "{report}"))?,
        }
        let Some(Err(reason)) = self.max_janky.map(|limit| report.check(limit)) else {
            return Ok(ExitCode::SUCCESS);
        };
        crate::output::logger::say(format_args!("failed: {reason}"));
        Ok(ExitCode::FAILURE)
    }
}

#[derive(Debug)]
struct Export {
    path: PathBuf,
    writer: Writer<BufWriter<File>>,
    pending: Pending,
}

impl Export {
    fn new(
        format: Format,
        out: BufWriter<File>,
        run: &Run,
        path: PathBuf,
        pending: Pending,
    ) -> Result<Self> {
        let writer = Writer::new(format, out, run).with_context(|| cannot_write(&path))?;
        Ok(Self {
            path,
            writer,
            pending,
        })
    }
}

/// The exports under way. If this is dropped, none appears but the recording.
#[derive(Debug)]
pub struct Exports(Vec<Export>);

impl Exports {
    /// Adds a recording, which is written in place and unbuffered so that it survives a crash.
    pub fn record_to(&mut self, path: &Path, run: &Run) -> Result<()> {
        let file = File::create(path).with_context(|| cannot_write(path))?;
        let out = BufWriter::with_capacity(0, file);
        self.0.push(Export::new(
            Format::Recording,
            out,
            run,
            path.into(),
            Pending::default(),
        )?);
        Ok(())
    }

    pub fn add(&mut self, frame: &FrameRecord) -> Result<()> {
        self.0
            .iter_mut()
            .try_for_each(|Export { path, writer, .. }| {
                writer.add(frame).with_context(|| cannot_write(path))
            })
    }

    pub fn finish(self) -> Result<()> {
        self.0.into_iter().try_for_each(|export| {
            let done = export.writer.finish().and_then(|_| export.pending.commit());
            done.with_context(|| cannot_write(&export.path))
        })
    }
}
