//! The meter's thread, which judges, prints and records, so that the loop need not.

use std::fs::File;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use super::MeterOptions;
use super::frames::Frames;
use super::options::Listener;
use crate::jank::{Analysis, Format, Report, Run, Writer};
use crate::record::{FrameRecord, Plain, Site, SpanLog, SpanRecord};
use crate::stacks::loops::SampledLoop;
use crate::time::{Clock, Signal, Wait};

/// The thread looks for frames this often, so that the loop never has to wake it.
const INTERVAL: Duration = Duration::from_millis(50);
/// Past this many spans that wait for their frame, the older half are dropped.
const MAX_SPANS: usize = 16_384;
const MAX_SPANS_IN_FRAME: usize = 512;
const BLIND: &str = "Only running time was measured: without stacks, a wait in a frame cannot be \
    told from an idle one, unless the loop calls Meter::idle.";

/// What the loop's thread and the meter's share.
pub(super) struct Shared {
    from_loop: Mutex<FromLoop>,
    analysis: Mutex<Analysis>,
    knows_waits: AtomicBool,
    is_stopped: Mutex<bool>,
    stopped: Signal,
}

struct FromLoop {
    site: Site,
    log: Option<SpanLog>,
    spans: Vec<SpanRecord>,
}

impl Shared {
    /// The frames are now marked at `site`, by a thread with this log.
    pub(super) fn attach(&self, site: Site, log: Option<SpanLog>) {
        let mut from_loop = self.from_loop.lock();
        (from_loop.site, from_loop.log) = (site, log);
    }

    /// Both threads call this: the loop's so that no run of spans crosses a mark, and the meter's
    /// for a frame that no other follows.
    pub(super) fn take_spans(&self) {
        let FromLoop { log, spans, .. } = &mut *self.from_loop.lock();
        log.iter().for_each(|log| log.take_ended(spans));
        if spans.len() > MAX_SPANS {
            spans.drain(..MAX_SPANS / 2);
        }
    }

    pub(super) fn knows_waits(&self) {
        self.knows_waits.store(true, Relaxed);
    }

    pub(super) fn report(&self) -> Report {
        self.analysis.lock().report()
    }

    pub(super) fn stop(&self) {
        *self.is_stopped.lock() = true;
        self.stopped.notify_all();
    }

    /// Waits for one interval. Returns whether the meter has stopped.
    fn wait(&self) -> bool {
        let mut is_stopped = self.is_stopped.lock();
        let next = Clock::current().now() + INTERVAL;
        let is_abandoned = !*is_stopped
            && self.stopped.wait_in_background(&mut is_stopped, next) == Wait::Abandoned;
        is_abandoned || *is_stopped
    }
}

pub(super) struct Worker {
    shared: Arc<Shared>,
    sampled: SampledLoop,
    frames: Frames,
    listener: Option<Listener>,
    recording: Option<(PathBuf, Writer<File>)>,
    failure: Option<io::Error>,
    has_noted_blindness: bool,
}

impl Worker {
    pub(super) fn new(
        options: MeterOptions,
        period: Duration,
        sampled: SampledLoop,
    ) -> io::Result<Self> {
        let run = options.run;
        let create = |path: PathBuf| {
            let writer =
                File::create(&path).and_then(|file| Writer::new(Format::Recording, file, &run));
            writer
                .map_err(|error| naming(&path, &error))
                .map(|writer| (path, writer))
        };
        let from_loop = FromLoop {
            site: Site::caller(),
            log: None,
            spans: Vec::new(),
        };
        Ok(Self {
            recording: options.path.map(create).transpose()?,
            frames: Frames::new(&run.title, period),
            shared: Arc::new(Shared {
                from_loop: Mutex::new(from_loop),
                analysis: Mutex::new(Analysis::new(Run {
                    around_late: None,
                    ..run
                })),
                knows_waits: AtomicBool::new(false),
                is_stopped: Mutex::new(false),
                stopped: Signal::new(),
            }),
            sampled,
            listener: options.listener,
            failure: None,
            has_noted_blindness: false,
        })
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        Arc::clone(&self.shared)
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        loop {
            let is_last = self.shared.wait();
            self.sampled.advance(is_last);
            self.shared.take_spans();
            let site = self.shared.from_loop.lock().site.clone();
            while let Some(stretch) = self.sampled.pop(is_last) {
                if let Some(frame) = self.frames.add(stretch, &site) {
                    self.deliver(frame);
                }
            }
            if is_last {
                while let Some(frame) = self.frames.pop_last(&site) {
                    self.deliver(frame);
                }
                break;
            }
        }
        if let Some((path, writer)) = self.recording.take()
            && let Err(error) = writer.finish()
        {
            self.fail(naming(&path, &error));
        }
        self.failure.map_or(Ok(()), Err)
    }

    fn deliver(&mut self, mut frame: FrameRecord) {
        self.add_spans(&mut frame);
        self.sampled.take_notes(&mut frame.notes);
        let is_blind = !self.sampled.is_sampled() && !self.shared.knows_waits.load(Relaxed);
        if is_blind && !std::mem::replace(&mut self.has_noted_blindness, true) {
            frame.notes.push(BLIND.into());
        }
        let verdict = self.shared.analysis.lock().add(&frame);
        if let Some((path, writer)) = &mut self.recording
            && let Err(error) = writer.add(&frame)
        {
            let error = naming(path, &error);
            self.recording = None;
            self.fail(error);
        }
        if let Some(listener) = &mut self.listener {
            // The panic has been printed, and is no reason to stop measuring.
            let _ = catch_unwind(AssertUnwindSafe(|| listener(&frame, verdict.as_ref())));
            return;
        }
        frame
            .notes
            .iter()
            .for_each(|note| print(&frame.source, Plain(note)));
        (verdict.iter().filter(|it| it.blame.is_some())).for_each(|it| print(&frame.source, it));
    }

    fn add_spans(&self, frame: &mut FrameRecord) {
        let mut from_loop = self.shared.from_loop.lock();
        let begun = from_loop
            .spans
            .extract_if(.., |span| span.start < frame.ended);
        let own = begun.filter(|span| span.end > frame.due).collect();
        drop(from_loop);
        frame.spans = own;
        frame.spans.truncate(MAX_SPANS_IN_FRAME);
    }

    fn fail(&mut self, error: io::Error) {
        let note = format!("The recording is incomplete: {error}.");
        self.shared.analysis.lock().add_note(&note);
        match self.listener {
            Some(_) => log::warn!("{note}"),
            None => print("meter", note),
        }
        self.failure = Some(error);
    }
}

fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", Plain(path.display())))
}

/// In one piece, so that no other thread's output comes inside it.
fn print(source: &str, text: impl std::fmt::Display) {
    let _ = io::stderr().write_all(format!("{}: {text}\n", Plain(source)).as_bytes());
}
