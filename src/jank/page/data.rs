//! Packs the frames for the page's script: deflated, and in base 64, in which no text can be markup.
//!
//! Unpacked, it is a line of JSON and then each track's points. A point is five varints: the µs since
//! the one before, its frame time, its interval, its time lost, and its outcome plus 4 if it was
//! dropped.

use std::collections::HashMap;
use std::hash::Hash;
use std::io::{self, BufWriter, Write};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use prost::encoding::encode_varint;
use serde_json::{Value, json};

use super::Page;
use super::details::Detail;
use super::rows::Rows;
use super::track::{Track, extent};
use crate::jank::Outcome;
use crate::jank::text::{Plain, millis};
use crate::jank::verdict::Listed;
use crate::record::{Location, Stack};
use crate::time::Timestamp;

/// The tracks of one run that a page shows, each with its name and the lane that it is drawn in.
pub(super) struct Shown<'a> {
    pub(super) page: &'a Page,
    /// The track's number in `page`, its name, and its lane.
    pub(super) tracks: Vec<(usize, String, usize)>,
}

/// Gives each distinct value a number, from 0.
struct Numbers<'a, T>(HashMap<&'a T, usize>, Vec<&'a T>);

impl<'a, T: Eq + Hash> Numbers<'a, T> {
    fn of(&mut self, value: &'a T) -> usize {
        *self.0.entry(value).or_insert_with(|| {
            self.1.push(value);
            self.1.len() - 1
        })
    }
}

pub(super) fn write(runs: &[Shown], out: &mut dyn Write) -> io::Result<()> {
    let deflated = ZlibEncoder::new(EncoderWriter::new(out, &STANDARD), Compression::new(3));
    let mut out = BufWriter::new(deflated);
    let mut stacks = Numbers(HashMap::new(), Vec::new());
    let mut origins = Vec::new();
    out.write_all(b"{\"tracks\":[")?;
    for Shown { page, tracks } in runs {
        let (origin, _) = extent(tracks.iter().map(|(number, ..)| &page.tracks[*number]));
        let details = page.details.all();
        for (number, name, lane) in tracks {
            let track = &page.tracks[*number];
            let head = json!({
                "name": name,
                "lane": lane,
                "count": track.points.len(),
                "numbering": track.numbering,
                "byInterval": track.by_interval,
            });
            write!(out, "{}[{head}", if origins.is_empty() { "" } else { "," })?;
            // One at a time, as together they would take many times their size.
            for detail in details.iter().filter(|it| it.place.0 == *number) {
                write!(out, ",{}", describe(detail, &mut stacks))?;
            }
            out.write_all(b"]")?;
            origins.push((track, origin));
        }
    }
    let mut locations = Numbers(HashMap::new(), Vec::new());
    let numbered = stacks
        .1
        .iter()
        .map(|stack| Vec::from_iter(stack.locations().iter().rev().map(|it| locations.of(it))));
    write!(out, "],\"stacks\":{}", json!(Vec::from_iter(numbered)))?;
    let named = |it: &&Location| json!([it.to_string(), it.is_own()]);
    writeln!(
        out,
        ",\"locations\":{}}}",
        Value::from_iter(locations.1.iter().map(named))
    )?;
    for (track, origin) in origins {
        write_points(track, origin, &mut out)?;
    }
    out.into_inner()?.finish()?.finish().map(drop)
}

fn describe<'a>(detail: &'a Detail, stacks: &mut Numbers<'a, Stack>) -> Value {
    let Rows {
        rows,
        marks,
        length,
    } = Rows::new(detail);
    let thousandths = |share: f64| (share * 1000.0).round() as u32;
    let rows = rows.into_iter().map(|row| {
        let (start, end) = (thousandths(row.extent.start), thousandths(row.extent.end));
        json!([
            row.name,
            row.class,
            row.duration.as_micros() as u64,
            start,
            end,
            row.is_near_zero
        ])
    });
    let samples = detail.frame.samples.iter().filter(|it| it.thread.is_none());
    let samples = samples.map(|it| {
        json!([
            stacks.of(&it.stack),
            it.time.as_micros() as u64,
            it.wait.map(|it| it.phrase())
        ])
    });
    let verdict = detail
        .verdict
        .blame
        .as_ref()
        .map(|_| Plain(Listed(&detail.verdict)).to_string());
    json!({
        "index": detail.place.1,
        "verdict": verdict,
        "length": (millis(length) * 100.0).round() / 100.0,
        "marks": Vec::from_iter(marks.into_iter().map(thousandths)),
        "rows": Value::from_iter(rows),
        "samples": Value::from_iter(samples),
    })
}

fn write_points(track: &Track, origin: Timestamp, out: &mut impl Write) -> io::Result<()> {
    let (mut bytes, mut before) = (Vec::new(), 0);
    for point in &track.points {
        let start = (point.start - origin).as_micros() as u64;
        let outcome = match point.outcome {
            Outcome::OnTime => 0,
            Outcome::Delayed => 1,
            Outcome::Late => 2,
        };
        let flags = outcome + 4 * u32::from(point.dropped);
        bytes.clear();
        encode_varint(start - std::mem::replace(&mut before, start), &mut bytes);
        for value in [point.frame_time, point.interval, point.lost, flags] {
            encode_varint(value.into(), &mut bytes);
        }
        out.write_all(&bytes)?;
    }
    Ok(())
}
