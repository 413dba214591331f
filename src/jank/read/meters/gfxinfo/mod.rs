//! Android's `dumpsys gfxinfo PACKAGE framestats`: finds each window's tables.

mod row;
mod window;

use std::collections::VecDeque;
use std::io::BufRead;

use memchr::memmem;

use self::row::{Columns, Row};
use self::window::Window;
use super::dumps::{Dumps, note_gaps};
use crate::jank::read::context::{Context, check_held};
use crate::jank::read::detect::HeldFrames;
use crate::jank::read::error::ReadError;
use crate::jank::read::lines::Lines;
use crate::jank::read::table::Table;
use crate::jank::text::Count;
use crate::record::FrameRecord;

const TABLE_MARK: &[u8] = b"---PROFILEDATA---";
const DUMP_MARK: &[u8] = b"Graphics Acceleration Info";
const WINDOW_MARK: &str = "android.view.ViewRootImpl@";
const NO_TABLE: &str = "this dump of gfxinfo has no table of frames; capture it with `adb shell \
    dumpsys gfxinfo PACKAGE framestats`, while the app runs";
const NO_FRAMES: &str = "the tables in this dump of gfxinfo have no frames; use the app, and then \
    run `adb shell dumpsys gfxinfo PACKAGE framestats`. For a game, use `dumpsys SurfaceFlinger \
    --latency`";

fn has(line: &[u8], part: &[u8]) -> bool {
    memmem::find(line, part).is_some()
}

fn header(line: &[u8]) -> Option<Table> {
    // Rows far outnumber headers, so they are spared the search.
    let begins_row = line.first().is_some_and(u8::is_ascii_digit);
    let has_name = |part: &[u8]| part.eq_ignore_ascii_case(b"flags");
    let may_be = !begins_row && line.windows(5).any(has_name);
    may_be.then(|| Table::with_header(line, &["flags", "intendedvsync"]))?
}

/// Whether a line is from a dump. People also save just a part of one.
pub(in crate::jank::read) fn is_part(line: &[u8]) -> bool {
    let marks = [
        DUMP_MARK,
        TABLE_MARK,
        WINDOW_MARK.as_bytes(),
        b"Graphics info for pid",
        b"Total frames rendered:",
        b"No process found for:",
    ];
    marks.iter().any(|mark| has(line, mark)) || header(line).is_some()
}

/// `com.example/com.example.MainActivity@3fa91c2`, from a line that names a window.
fn window_name(line: &[u8]) -> Option<String> {
    let line = has(line, WINDOW_MARK.as_bytes()).then(|| String::from_utf8_lossy(line))?;
    let (name, rest) = line.split_once(WINDOW_MARK)?;
    let id = rest.split(|c: char| !c.is_ascii_hexdigit()).next()?;
    let name = name.trim_matches(['\t', ' ', '"', '/', ',', ';']);
    Some(format!("{name}@{id}"))
}

/// A table that is being read.
struct OpenTable {
    table: Table,
    columns: Columns,
    /// Whether it began with a mark, and so should end with one.
    is_marked: bool,
}

pub(in crate::jank::read) struct Windows(VecDeque<Window>);

/// `lines` is at the first line that [`is_part`].
pub(in crate::jank::read) fn read(
    mut lines: Lines<impl BufRead>,
    context: &mut Context,
) -> Result<Windows, ReadError> {
    let mut windows: Vec<Dumps<Row>> = Vec::new();
    let (mut name, mut open) = (String::from("gfxinfo"), None::<OpenTable>);
    let (mut held, mut has_table, mut follows_mark) = (0, false, false);
    let mut source = None;
    loop {
        let line = lines.text();
        let is_text = !line[0].is_ascii_digit();
        let is_mark = is_text && has(line, TABLE_MARK);
        if let Some(mut table) = header(lines.untrimmed()) {
            let columns = Columns::find(&mut table).filter(|_| lines.has_line_end());
            let Some(columns) = columns else {
                context.is_cut_short = !lines.has_line_end();
                match context.is_cut_short {
                    true => break,
                    false => return Err(lines.broken("the header has no column FrameCompleted")),
                }
            };
            (has_table, source) = (true, None);
            open = Some(OpenTable {
                table,
                columns,
                is_marked: follows_mark,
            });
        } else if is_mark || is_text && has(line, DUMP_MARK) {
            open = None;
        } else if let Some(window) = is_text.then(|| window_name(line)).flatten() {
            (name, open) = (window, None);
        } else if let Some(OpenTable { table, columns, .. }) = &mut open
            && table.take_row(&lines)?
        {
            let row = columns.row(table).map_err(|why| lines.broken(why))?;
            let is_first = source.is_none();
            if is_first {
                source = Some(context.source(&name).map_err(|it| lines.error(it))?);
            }
            if let Some(Some(source)) = source {
                windows.resize_with(windows.len().max(source + 1), Dumps::default);
                if is_first {
                    windows[source].begin_dump();
                }
                held += usize::from(windows[source].add(row));
                check_held(held).map_err(|problem| lines.error(problem))?;
            }
        }
        follows_mark = is_mark;
        if !lines.advance()? {
            break;
        }
    }
    let breaks_off = |open: OpenTable| open.is_marked || open.table.is_cut_short();
    context.is_cut_short |= open.is_some_and(breaks_off) || lines.is_truncated();
    let windows = (0..)
        .zip(windows)
        .map(|(source, dumps)| Window::new(source, dumps));
    let windows = VecDeque::from_iter(windows);
    if windows.iter().all(Window::is_empty) {
        let why = if has_table { NO_FRAMES } else { NO_TABLE };
        return Err(context.no_frames(why).into());
    }
    add_notes(&windows, context);
    Ok(Windows(windows))
}

fn add_notes(windows: &VecDeque<Window>, context: &mut Context) {
    let note = match (windows.iter().any(Window::lacks_deadlines), context.period) {
        (false, _) => {
            context.warn_of_unused_period();
            "A frame is late if it missed the deadline that Android gave it."
        }
        (true, None) => {
            "Android before 12 states no period or deadlines. They are inferred: the period from \
             the spacing of the frames, and each deadline a period after its frame was due."
        }
        (true, Some(_)) => {
            "Android before 12 states no deadlines. They are inferred: each is a period after its \
             frame was due."
        }
    };
    context.notes.push(note.into());
    let note = "Intervals are between the vsyncs that frames were meant to begin at, since the \
                dump does not have all their present times.";
    context.notes.push(note.into());
    let flagged = Count(windows.iter().map(|it| it.flagged).sum(), "row");
    let why = "that Android flagged or had not finished, such as a window's first";
    context.note_count("Left out:", flagged, why);
    note_gaps(context, windows.iter().map(Window::gaps).sum());
}

impl HeldFrames for Windows {
    fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        while let Some(window) = self.0.front_mut() {
            match window.next(context) {
                None => self.0.pop_front(),
                frame => return Ok(frame),
            };
        }
        Ok(None)
    }
}
