//! Judges and writes the apps' frame records on a thread of its own, so that no frame waits for it.

use std::fs::File;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use frameloop::jank::{Analysis, Format, Report, Run, Writer};
use frameloop::record::FrameRecord;
use frameloop::view::App;

use crate::output::file::cannot_write;

/// How long records gather, so that each does not wake the thread.
const GATHER: Duration = Duration::from_millis(50);

/// Where the apps send their records.
#[derive(Clone, Debug)]
pub struct Records(Sender<Option<FrameRecord>>);

impl Records {
    pub fn add(&self, record: FrameRecord) {
        let _ = self.0.send(Some(record));
    }

    /// Takes the record of each frame that `app` draws.
    pub fn follow(self, app: &App) {
        let listener = move |record: &FrameRecord| self.add(record.clone());
        app.choreographer().on_record(listener).detach();
    }
}

#[derive(Debug)]
pub struct Collector {
    records: Records,
    thread: JoinHandle<Result<Report>>,
}

impl Collector {
    /// `stop` is called if the recording can no longer be written.
    pub fn start(
        title: &str,
        recording: Option<&Path>,
        stop: impl FnOnce() + Send + 'static,
    ) -> Result<Self> {
        let run = Run::new(title);
        let failure = recording.map(cannot_write).unwrap_or_default();
        let begin = |path| Writer::new(Format::Recording, File::create(path)?, &run);
        let writer = recording.map(begin).transpose().context(failure.clone())?;
        let (sender, receiver) = mpsc::channel();
        let work = move || {
            collect(run, &receiver, writer)
                .inspect_err(|_| stop())
                .context(failure)
        };
        Ok(Self {
            records: Records(sender),
            thread: thread::Builder::new().name("records".into()).spawn(work)?,
        })
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    pub fn finish(self) -> Result<Report> {
        // An app that is stuck still has its sender, so the end has to be said.
        let _ = self.records.0.send(None);
        let joined = self.thread.join();
        joined.map_err(|_| anyhow!("the thread that collects frame records panicked"))?
    }
}

fn collect(
    run: Run,
    records: &Receiver<Option<FrameRecord>>,
    mut writer: Option<Writer<File>>,
) -> std::io::Result<Report> {
    let mut analysis = Analysis::new(run);
    let next = || {
        let waited = || records.recv().inspect(|_| thread::sleep(GATHER)).ok();
        records.try_recv().ok().or_else(waited).flatten()
    };
    while let Some(record) = next() {
        analysis.add(&record);
        if let Some(writer) = &mut writer {
            writer.add(&record)?;
        }
    }
    writer.map(Writer::finish).transpose()?;
    Ok(analysis.report())
}
