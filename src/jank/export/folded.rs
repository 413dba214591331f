//! The late frames' stacks, in the folded form that flame-graph tools read.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write as _;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use crate::jank::Verdict;
use crate::jank::judge::MAX_SOURCES;
use crate::jank::measures::relevant_since;
use crate::jank::text::Plain;
use crate::record::{FrameRecord, StackSample};

/// Tools add up lines that repeat, so past this many bytes the lines so far are written out.
const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Folded {
    lines: BTreeMap<String, Duration>,
    bytes: usize,
    /// The samples of each source's latest frame, unless they have been counted.
    earlier: HashMap<Arc<str>, Vec<StackSample>>,
}

impl Folded {
    pub(super) fn add(
        &mut self,
        frame: &FrameRecord,
        verdict: Option<&Verdict>,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        if self.earlier.len() == MAX_SOURCES && !self.earlier.contains_key(&frame.source) {
            self.earlier.clear();
        }
        let earlier = self.earlier.entry(Arc::clone(&frame.source)).or_default();
        if verdict.is_none_or(|verdict| verdict.blame.is_none()) {
            earlier.clone_from(&frame.samples);
            return Ok(());
        }
        for sample in samples_of(frame, &std::mem::take(earlier)) {
            let line = fold(&frame.source, sample);
            let length = line.len();
            let time = self.lines.entry(line).or_insert_with(|| {
                self.bytes += length;
                Duration::ZERO
            });
            *time = time.saturating_add(sample.time);
        }
        if self.bytes > MAX_BYTES {
            self.write(out)?;
        }
        Ok(())
    }

    /// Writes the lines so far, each with its microseconds.
    pub(super) fn write(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        self.bytes = 0;
        let mut lines = std::mem::take(&mut self.lines).into_iter();
        lines.try_for_each(|(line, time)| writeln!(out, "{line} {}", time.as_micros().max(1)))
    }
}

/// The samples of a late frame's own thread. The end of the frame before, whose samples are
/// `earlier`, may be what made it late.
pub(in crate::jank) fn samples_of<'a>(
    frame: &'a FrameRecord,
    earlier: &'a [StackSample],
) -> impl Iterator<Item = &'a StackSample> {
    let since = relevant_since(frame);
    let earlier = earlier.iter().filter(|sample| sample.end > frame.due);
    let own = frame
        .samples
        .iter()
        .filter(move |sample| sample.end >= since);
    earlier.chain(own).filter(|sample| sample.thread.is_none())
}

/// The source, then the functions from the outermost in, then any wait. The user's have their line.
fn fold(source: &str, sample: &StackSample) -> String {
    let name = |name: String| Plain(name).to_string().replace(';', ",");
    let mut line = name(source.into());
    for location in sample.stack.locations().iter().rev() {
        let mut text = location.function().to_owned();
        if let (true, Some(file), Some(number)) =
            (location.is_own(), location.file(), location.line())
        {
            let _ = write!(text, " ({file}:{number})");
        }
        line.extend([";", &name(text)]);
    }
    line.extend(
        sample
            .wait
            .into_iter()
            .flat_map(|wait| [";[", wait.phrase(), "]"]),
    );
    line
}
