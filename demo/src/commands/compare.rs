//! `frameloop compare`: what changed between two runs, or two folders of them.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use frameloop::jank::{Analysis, Comparison, Page, Report};

use crate::args;
use crate::measure::input::{self, ReadArgs};
use crate::measure::results::SummaryArgs;
use crate::output::file::{self, write_whole};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// What to compare against: any file that `report` reads, or a folder of runs
    old: PathBuf,
    /// What to judge, likewise
    new: PathBuf,
    /// The least change that matters [default: 5 with several runs, else any beyond the noise]
    #[arg(long, value_name = "PERCENT", value_parser = args::percent, allow_hyphen_values = true)]
    threshold: Option<f64>,
    #[command(flatten)]
    read: ReadArgs,
    /// Print the comparison as JSON
    #[arg(long, help_heading = "Results")]
    json: bool,
    /// Write a page that lays one run over the other
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    html: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Results")]
    summaries: SummaryArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    crate::interrupt::exit_at_once()?;
    args.check_files()?;
    let (old, old_page) = args.read_side(&args.old)?;
    let has_frames = old.iter().all(|report| report.frames > 0);
    ensure!(
        has_frames,
        "{:?} has no frames to compare against",
        args.old
    );
    let (new, new_page) = args.read_side(&args.new)?;
    let comparison = Comparison::of_runs(&old, &new, args.threshold);

    if let Some((old, new)) = old_page.zip(new_page) {
        write_whole(&args.html, |out| comparison.write_html(&old, &new, out))?;
    }
    let summaries = &args.summaries;
    write_whole(&summaries.markdown, |out| comparison.write_markdown(out))?;
    write_whole(&summaries.junit, |out| comparison.write_junit(out))?;
    write_whole(&summaries.benchmark_json, |out| {
        comparison.write_benchmark_json(out)
    })?;
    match args.json {
        true => crate::output::print(|out| comparison.write_json(out))?,
        false => crate::output::print(|out| write!(out, "{comparison}"))?,
    }
    Ok(ExitCode::from(u8::from(comparison.regressed())))
}

impl Args {
    fn check_files(&self) -> Result<()> {
        let are_both_stdin = input::is_stdin(&self.old) && input::is_stdin(&self.new);
        ensure!(!are_both_stdin, "only one side can be standard input");
        let outputs = Vec::from_iter(self.summaries.paths().chain(self.html.as_deref()));
        let inputs = [input::runs(&self.old)?, input::runs(&self.new)?].concat();
        file::check_distinct(&outputs, inputs.iter().map(PathBuf::as_path))?;
        outputs.into_iter().try_for_each(file::check_writable)
    }

    /// The report of each run and, for `--html`, the page of a typical one.
    fn read_side(&self, path: &Path) -> Result<(Vec<Report>, Option<Page>)> {
        // A pipe can be read only once, so a single run's page is made at once.
        if self.html.is_some() && !input::is_folder(path) {
            let page = self.read_page(path)?;
            return Ok((vec![page.report()], Some(page)));
        }
        let (mut reports, mut paths) = (Vec::new(), Vec::new());
        self.read.for_each_run(path, |input| {
            let mut analysis = Analysis::new(input.run().clone());
            paths.push(input.path().to_owned());
            input.read(|frame| {
                analysis.add(&frame);
                Ok(())
            })?;
            reports.push(analysis.report());
            Ok(())
        })?;
        let mut ranked = Vec::from_iter(reports.iter().zip(&paths));
        ranked.sort_by_key(|(it, _)| (it.janky, it.frame_time.p50, it.interval.p50));
        let (_, typical) = ranked.get(ranked.len() / 2).context("there is no run")?;
        let page = self
            .html
            .as_ref()
            .map(|_| self.read_page(typical))
            .transpose()?;
        Ok((reports, page))
    }

    fn read_page(&self, path: &Path) -> Result<Page> {
        let input = self.read.open(path)?;
        let mut page = Page::new(input.run());
        input.read(|frame| {
            page.add(&frame);
            Ok(())
        })?;
        Ok(page)
    }
}
