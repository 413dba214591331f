//! Writes frames to a file as they come: a recording, or one of the exports.

mod csv;
mod excerpt;
mod folded;
mod samples;
mod trace;

use std::fmt;
use std::io::{self, Write};

pub(super) use self::folded::samples_of;
use super::judge::as_judged;
use super::perfetto::Packet;
use super::recording::{Footer, FrameLine, Header, write_line};
use super::{Judge, Page, Run};
use crate::record::{FrameRecord, StackNumbers};

/// What a [`Writer`] writes. The exports leave out the warm-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Versioned JSON Lines, which a [`Reader`](super::Reader) reads back.
    Recording,
    /// A table with a row for each frame.
    Csv,
    /// One self-contained page with the lines to fix, a timeline that zooms, and a view of each frame.
    Html,
    /// A Perfetto trace with threads, callbacks, samples, flows, and expected and actual frame
    /// timelines. It holds the recording too, so a [`Reader`](super::Reader) reads it back.
    Trace,
    /// The stacks of the late frames for flame-graph tools: a line for each, with its microseconds.
    Folded,
}

/// Writes frames in one [`Format`], in bounded memory.
///
/// Each frame goes out in one `write_all`, so a recording on an unbuffered file survives a crash.
/// For speed rather than safety, pass a `BufWriter`.
///
/// ```
/// use std::time::Duration;
/// use frameloop::jank::{Format, Reader, Run, Writer};
/// use frameloop::record::FrameRecord;
/// use frameloop::time::Timestamp;
///
/// let period = Duration::from_millis(16);
/// let frame = FrameRecord::new("game", 0, period, Timestamp::ZERO, Timestamp::ZERO + period);
///
/// let mut writer = Writer::new(Format::Recording, Vec::new(), &Run::new("level 1"))?;
/// writer.add(&frame)?;
/// let bytes = writer.finish()?;
///
/// assert_eq!(Reader::new(&bytes[..])?.next().transpose()?, Some(frame));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the file is incomplete until `finish` is called"]
pub struct Writer<W> {
    out: W,
    encoder: Encoder,
    judge: Judge,
    warmup: u64,
    buffer: Vec<u8>,
}

enum Encoder {
    Recording(StackNumbers, Option<excerpt::Excerpt>),
    Csv,
    Html(Box<Page>),
    Trace(Box<trace::Trace>, StackNumbers),
    Folded(folded::Folded),
}

impl<W: Write> Writer<W> {
    /// Begins a file.
    pub fn new(format: Format, mut out: W, run: &Run) -> io::Result<Self> {
        let mut buffer = Vec::new();
        let encoder = match format {
            Format::Recording => {
                write_line(&Header::new(run), &mut buffer, &mut out)?;
                let excerpt = run.around_late.map(excerpt::Excerpt::new);
                Encoder::Recording(StackNumbers::default(), excerpt)
            }
            Format::Csv => {
                csv::write_header(&mut out)?;
                Encoder::Csv
            }
            Format::Html => Encoder::Html(Box::new(Page::new(run))),
            Format::Trace => {
                embed_line(&Header::new(run), &mut buffer)?;
                out.write_all(&buffer)?;
                Encoder::Trace(Box::default(), StackNumbers::default())
            }
            Format::Folded => Encoder::Folded(folded::Folded::default()),
        };
        Ok(Self {
            out,
            encoder,
            judge: Judge::new(),
            warmup: run.warmup,
            buffer,
        })
    }

    /// Adds the next frame of a source.
    pub fn add(&mut self, frame: &FrameRecord) -> io::Result<()> {
        let mut verdict = || self.judge.judge_after(self.warmup, frame);
        self.buffer.clear();
        match &mut self.encoder {
            Encoder::Recording(numbers, excerpt) => {
                let mut write = |frame: &FrameRecord| {
                    write_line(
                        &FrameLine::new(frame, numbers),
                        &mut self.buffer,
                        &mut self.out,
                    )
                };
                let Some(excerpt) = excerpt else {
                    return write(frame);
                };
                let is_late = verdict().is_some_and(|verdict| verdict.blame.is_some());
                return excerpt.add(frame, is_late).iter().try_for_each(write);
            }
            Encoder::Csv => {
                if let Some(verdict) = verdict() {
                    csv::write_row(&as_judged(frame), &verdict, &mut self.buffer)?;
                }
            }
            Encoder::Html(page) => page.add(frame),
            Encoder::Trace(trace, numbers) => {
                embed_line(&FrameLine::new(frame, numbers), &mut self.buffer)?;
                if let Some(verdict) = verdict() {
                    trace.add(&as_judged(frame), &verdict, &mut self.buffer);
                }
            }
            Encoder::Folded(folded) => folded.add(frame, verdict().as_ref(), &mut self.buffer)?,
        }
        self.out.write_all(&self.buffer)
    }

    /// Ends the file, flushes it, and hands the output back.
    pub fn finish(mut self) -> io::Result<W> {
        let footer = Footer {
            end_of_recording: true,
        };
        self.buffer.clear();
        match &mut self.encoder {
            Encoder::Recording(..) => write_line(&footer, &mut self.buffer, &mut self.out)?,
            Encoder::Trace(..) => {
                embed_line(&footer, &mut self.buffer)?;
                self.out.write_all(&self.buffer)?;
            }
            Encoder::Html(page) => page.write(&mut self.out)?,
            Encoder::Folded(folded) => {
                folded.write(&mut self.buffer)?;
                self.out.write_all(&self.buffer)?;
            }
            Encoder::Csv => {}
        }
        self.out.flush()?;
        Ok(self.out)
    }
}

/// Adds a line of the recording to a trace.
fn embed_line(line: &impl serde::Serialize, trace: &mut Vec<u8>) -> io::Result<()> {
    let mut text = Vec::new();
    write_line(line, &mut text, &mut io::sink())?;
    Packet::with_recording(text).append_to(trace);
    Ok(())
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}
