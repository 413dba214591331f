//! `--runs`: repeats `bench` or `run`, to make a folder of recordings.
//!
//! Each run is a process of its own, since runs in one process share its layout in memory and so
//! differ less than two builds' runs will, and since a process can open only one window.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::sync::atomic::Ordering;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use rustix::process::{Signal, set_parent_process_death_signal};
use signal_hook::consts::SIGINT;

use super::input::{self, ReadArgs};
use super::results::ResultArgs;
use crate::output::file::cannot_write;

#[derive(Debug, clap::Args)]
pub struct RecordArgs {
    /// Write a recording as the run goes, for `report` and `compare`. With --runs, it is a folder
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Do it this many times, so that `compare` can measure the noise. The runs replace those that
    /// are in the folder, and are reported as one
    #[arg(long, value_name = "N", requires = "record", value_parser = count, allow_negative_numbers = true)]
    runs: Option<u32>,
    /// Marks this process as one of the runs.
    #[arg(long, hide = true)]
    one_run_to: Option<PathBuf>,
}

fn count(text: &str) -> Result<u32, &'static str> {
    let count = text.parse().ok().filter(|count| (1..=999).contains(count));
    count.ok_or("expected a whole number from 1 to 999")
}

fn file_name(number: u32) -> String {
    format!("run-{number:03}.jsonl")
}

impl RecordArgs {
    /// Where this process records to.
    pub fn path(&self) -> Option<&Path> {
        self.one_run_to.as_deref().or(self.record.as_deref())
    }

    /// With `--runs`, makes the runs and reports on them. Otherwise this process is to measure, and
    /// if it is one of the runs, `results` is emptied, for they are its parent's.
    pub fn repeat(&self, results: &mut ResultArgs) -> Result<Option<ExitCode>> {
        if self.one_run_to.is_some() {
            set_parent_process_death_signal(Some(Signal::TERM))?;
            results.silence();
            return Ok(None);
        }
        let Some((runs, folder)) = self.runs.zip(self.record.as_deref()) else {
            return Ok(None);
        };
        fs::create_dir_all(folder).with_context(|| cannot_write(folder))?;
        let paths = Vec::from_iter((1..=runs).map(|number| folder.join(file_name(number))));
        results.check_distinct([], paths.iter().map(PathBuf::as_path))?;
        results.check_writable()?;
        // Ctrl-C reaches the run too, which then ends its recording.
        let interrupted = crate::interrupt::flag_for(&[SIGINT])?;
        for (number, path) in (1..).zip(&paths) {
            let mut arguments = env::args_os().skip(1);
            let mut command = Command::new(env::current_exe()?);
            command
                .args(arguments.next())
                .arg("--one-run-to")
                .arg(Path::new(".").join(path));
            let status = command
                .args(arguments)
                .status()
                .context("cannot start a run")?;
            let is_done = status.success() && !interrupted.load(Ordering::Relaxed);
            ensure!(is_done, "stopped at run {number} of {runs}");
            if number == 1 {
                remove_other_runs(folder, path)?;
            }
        }
        super::report::report(folder, &ReadArgs::default(), results).map(Some)
    }
}

/// Runs of older code must not be taken for these. They stay until the first run has worked.
fn remove_other_runs(folder: &Path, kept: &Path) -> Result<()> {
    let is_run = |name: &str| {
        let number = name.get(4..7).and_then(|digits| digits.parse().ok());
        number.is_some_and(|number| name == file_name(number))
    };
    for path in input::runs(folder)?.iter().filter(|path| *path != kept) {
        match path.file_name().and_then(OsStr::to_str).is_some_and(is_run) {
            true => fs::remove_file(path).with_context(|| cannot_write(path))?,
            false => log::warn!("{path:?} is not one of these runs, but is in their folder"),
        }
    }
    Ok(())
}
