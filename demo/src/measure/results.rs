//! What `run`, `bench` and `report` all give: a summary, exports and an exit status.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use frameloop::jank::{Format, Report, Run, Writer};
use frameloop::record::FrameRecord;

use super::output::{Pending, is_same_file};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// Write a table with a row for each frame
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with the timeline, the histogram and the worst frames
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a trace for the Perfetto UI
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write the stacks of the late frames, for flame-graph tools
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,
    /// Exit with 1 if more than this share of frames is janky, or if none was drawn
    #[arg(long, value_name = "PERCENT", value_parser = percent, allow_hyphen_values = true)]
    max_janky: Option<f64>,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    let number = number.filter(|number| (0.0..=100.0).contains(number));
    number.ok_or("expected a percentage from 0 to 100")
}

impl ResultArgs {
    fn paths(&self) -> impl Iterator<Item = (Format, &Path)> {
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

    /// Makes sure that no two of the exports and the command's other files are one.
    pub fn check_distinct<'a>(
        &'a self,
        others: impl IntoIterator<Item = Option<&'a Path>>,
    ) -> Result<()> {
        let all = Vec::from_iter(
            others
                .into_iter()
                .flatten()
                .chain(self.paths().map(|it| it.1)),
        );
        for (index, path) in all.iter().enumerate() {
            ensure!(
                !all[..index].iter().any(|other| is_same_file(path, other)),
                "{path:?} is given twice, and one use would overwrite the other",
            );
        }
        Ok(())
    }

    /// Makes sure that each export could be written, and leaves no trace.
    pub fn check_writable(&self) -> Result<()> {
        self.paths().try_for_each(|(_, path)| {
            super::output::check_writable(path).with_context(|| cannot_write(path))
        })
    }

    /// Begins the exports, none of which may overwrite `recording` or another.
    pub fn begin_exports(&self, run: &Run, recording: Option<&Path>) -> Result<Exports> {
        self.check_distinct([recording])?;
        let mut exports = Vec::<Export>::new();
        for (format, path) in self.paths() {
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

    /// Prints the report, and holds it to the limit.
    pub fn conclude(&self, report: &Report) -> Result<ExitCode> {
        match self.json {
            true => super::print(|out| report.write_json(out))?,
            false => super::print(|out| write!(out, "{report}"))?,
        }
        let Some(Err(reason)) = self.max_janky.map(|limit| report.check(limit)) else {
            return Ok(ExitCode::SUCCESS);
        };
        eprintln!("failed: {reason}");
        Ok(ExitCode::FAILURE)
    }
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {path:?}")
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
