//! Tells a file's format from its content.

use std::io::{self, BufRead, Read};

use super::context::Context;
use super::error::{Problem, ReadError};
use super::gzip::Unpacked;
use super::lines::{BYTE_ORDER_MARK, Lines};
use super::meters::{capframex, gfxinfo, latency, mangohud, presentmon};
use super::peek::Peek;
use super::perfetto::{self, Embedded, Packets};
use super::recording::{self, Recording};
use super::table::Table;
use super::utf16::{self, Utf16};
use crate::jank::{ClockKind, Run};
use crate::record::FrameRecord;

/// This many lines may come before a header.
const MAX_PREAMBLE: usize = 200;

type Bytes<R> = Peek<Unpacked<R>>;
type Text<R> = Peek<Decoded<R>>;

/// The frames of a file.
pub(super) enum Frames<R> {
    Recording(Box<Recording<Text<R>>>),
    PresentMon(Box<presentmon::Capture<Text<R>>>),
    MangoHud(Box<mangohud::Log<Text<R>>>),
    /// Of a format that has been read whole.
    Held(Box<dyn HeldFrames>),
}

/// Frames in a compact form, of which each becomes a record when it is asked for.
pub(super) trait HeldFrames: Send + Sync {
    fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError>;
}

impl<R: Read> Frames<R> {
    pub(super) fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        match self {
            Self::Recording(frames) => frames.next(context),
            Self::PresentMon(frames) => frames.next(context),
            Self::MangoHud(frames) => frames.next(context),
            Self::Held(frames) => frames.next(context),
        }
    }
}

/// A file's text, as UTF-8.
pub(super) enum Decoded<R> {
    Utf8(Bytes<R>),
    Utf16(Utf16<Bytes<R>>),
    /// The recording that one of our traces holds.
    Trace(Box<Embedded<Bytes<R>>>),
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Utf8(input) => input.read(out),
            Self::Utf16(input) => input.read(out),
            Self::Trace(input) => input.read(out),
        }
    }
}

pub(super) fn open<R: Read>(
    input: R,
    context: &mut Context,
) -> Result<(Run, Frames<R>), ReadError> {
    let mut bytes = Peek::new(Unpacked::new(input));
    let head = bytes.peek(|head| head.len() >= if head.starts_with(b"\n") { 256 } else { 6 });
    if let Some(why) = unreadable_container(head) {
        return Err(Problem::OtherFile(why).at(1));
    }
    let decoded = if let Some(is_big_endian) = utf16::detect(head) {
        Decoded::Utf16(Utf16::new(bytes, is_big_endian))
    } else if perfetto::is_trace(head) {
        let mut packets = Packets::new(bytes);
        if !packets.begin_with_recording()? {
            let frames = perfetto::read_timeline(packets, context)?;
            return Ok(held("Perfetto frame timeline", frames));
        }
        Decoded::Trace(Box::new(Embedded::new(packets)))
    } else {
        Decoded::Utf8(bytes)
    };
    let mut text = Peek::new(decoded);
    let is_enough = |head: &[u8]| {
        let is_recording = |line| recording::parse_header(line).is_some();
        let first_line = trim_start(head).split_inclusive(|&it| it == b'\n').next();
        head.len() >= 4096 || first_line.is_some_and(|it| it.ends_with(b"\n") && is_recording(it))
    };
    if let Some(start) = capframex::find_start(text.peek(is_enough)) {
        text.consume(start);
        return Ok(held("CapFrameX capture", capframex::read(text, context)?));
    }
    open_lines(Lines::new(text), context)
}

fn open_lines<R: Read>(
    mut lines: Lines<Text<R>>,
    context: &mut Context,
) -> Result<(Run, Frames<R>), ReadError> {
    let (mut first, mut period) = (None, None);
    let mut hint = None;
    for _ in 0..MAX_PREAMBLE {
        if !lines.advance()? {
            break;
        }
        let text = lines.text();
        let header = |names| Table::with_header(lines.untrimmed(), names);
        first.get_or_insert_with(|| (lines.number(), describe_other(text)));
        if let Some(run) = recording::parse_header(text) {
            let run = run.map_err(|problem| lines.error(problem))?;
            let frames = Box::new(Recording::new(lines, context));
            return Ok((run, Frames::Recording(frames)));
        } else if let Some(table) = header(&["application", "swapchainaddress"]) {
            let frames = Box::new(presentmon::Capture::new(lines, table, context)?);
            return Ok((capture("PresentMon capture"), Frames::PresentMon(frames)));
        } else if let Some(table) = header(&["fps", "frametime"]) {
            let frames = Box::new(mangohud::Log::new(lines, table, context)?);
            return Ok((capture("MangoHud log"), Frames::MangoHud(frames)));
        } else if gfxinfo::is_part(text) {
            return Ok(held("gfxinfo framestats", gfxinfo::read(lines, context)?));
        } else if latency::is_row(text, period) {
            let frames = latency::read(lines, period, context)?;
            return Ok(held("SurfaceFlinger latency", frames));
        } else if let Some(why) = describe_summary(lines.untrimmed()) {
            return Err(lines.error(Problem::OtherFile(why)));
        }
        period = latency::period(text).or(period);
        hint = match header(&["os", "cpu", "gpu", "ram", "kernel"]) {
            Some(_) => Some(mangohud::NO_FRAME_TIMES),
            None => hint.filter(|&it| it == mangohud::NO_FRAME_TIMES),
        }
        .or(latency::period(text).map(|_| latency::NO_FRAMES));
    }
    let (line, why) = first.unwrap_or((1, "it is empty"));
    Err(match (hint, lines.is_truncated()) {
        (_, true) => Problem::Unusable("it is cut short before its first frame".into()).into(),
        (Some(why), _) => Problem::Unusable(why.into()).into(),
        (None, _) => Problem::OtherFile(why).at(line),
    })
}

fn capture(title: &str) -> Run {
    let mut run = Run::new(title);
    (run.clock, run.slowdown) = (ClockKind::Real, 1.0);
    run
}

fn held<R>(title: &str, frames: impl HeldFrames + 'static) -> (Run, Frames<R>) {
    (capture(title), Frames::Held(Box::new(frames)))
}

fn trim_start(text: &[u8]) -> &[u8] {
    (text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text)).trim_ascii_start()
}

fn unreadable_container(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => {
            Some("it is a zip file or a workbook; unpack it, or save it as CSV")
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..]
        | [b'7', b'z', 0xbc, 0xaf, ..]
        | [0x1f, 0x8b, ..] => Some("it is compressed, and not just with gzip; unpack it first"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some("it is UTF-32; save it as UTF-8"),
        _ => None,
    }
}

fn describe_summary(line: &[u8]) -> Option<&'static str> {
    let has = |names| Table::with_header(line, names).is_some();
    if has(&["01minfps", "averagefps"]) {
        Some("it is MangoHud's summary; give the log beside it, whose name lacks \"_summary\"")
    } else if has(&["application", "avgfps"]) {
        Some("it is FrameView's summary; give the log beside it, whose name ends in \"_Log.csv\"")
    } else if has(&["frame", "outcome", "missedvsyncs"]) {
        Some("it is frameloop's CSV export; give the recording or the trace")
    } else {
        None
    }
}

/// Why a file whose first line is `text` is none that can be read.
fn describe_other(text: &[u8]) -> &'static str {
    let has = |word: &[u8]| memchr::memmem::find(text, word).is_some();
    match text {
        _ if has(b"\"traceEvents\"") => "it is a Chrome JSON trace, which has no frame timeline",
        _ if has(b"\"expected_present\"") => "it has a recording's frames, but not its header line",
        b"{" | [b'[', ..] => "it is one JSON document, and a recording has an object a line",
        _ => {
            "it has no header of a recording, PresentMon, OCAT, FrameView, CapFrameX, MangoHud, \
             gfxinfo, SurfaceFlinger or Perfetto"
        }
    }
}
