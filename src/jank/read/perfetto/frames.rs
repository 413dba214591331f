//! Makes records of a frame timeline's slices.

use std::io::BufRead;

use super::Packets;
use super::slices::{Display, Slices, Surface};
use crate::jank::read::context::Context;
use crate::jank::read::detect::HeldFrames;
use crate::jank::read::error::ReadError;
use crate::jank::read::period::{Periods, SIXTY_HERTZ};
use crate::jank::text::Count;
use crate::record::{FrameRecord, StatedVerdict};
use crate::time::Timestamp;

const NO_FRAMES: &str = "this Perfetto trace has no frames in a frame timeline; record it on \
    Android 12 or later with the data source android.surfaceflinger.frametimeline, while the app \
    draws with its views or Compose";

pub(in crate::jank::read) struct Timeline {
    /// In the order of their presents. Each has the index of its display frame for a token.
    surfaces: std::vec::IntoIter<Surface>,
    displays: Vec<Display>,
    periods: Periods,
    /// The next number of each source.
    numbers: Vec<u64>,
}

pub(in crate::jank::read) fn read_timeline(
    mut packets: Packets<impl BufRead>,
    context: &mut Context,
) -> Result<Timeline, ReadError> {
    let mut slices = Slices::default();
    while let Some(packet) = packets.next()? {
        if let (Some(time), Some(event)) = (packet.timestamp, packet.timeline) {
            slices.add(Timestamp::from_nanos(time), event, context)?;
        }
    }
    context.is_cut_short = packets.is_cut_short();
    let unfinished = slices.finish();
    let (mut surfaces, mut displays) = (slices.surfaces, slices.displays);

    let all = surfaces.len();
    displays.sort_unstable_by_key(|display| (display.token, display.presented));
    // A loop with no compositor in its trace has no display frames at all.
    surfaces.retain_mut(|surface| {
        let index = displays.binary_search_by_key(&surface.display_token, |it| it.token);
        surface.display_token = index.map_or(u64::MAX, |index| index as u64);
        index.is_ok() || displays.is_empty()
    });
    if surfaces.is_empty() {
        return Err(context.no_frames(NO_FRAMES).into());
    }
    surfaces.sort_unstable_by_key(|surface| {
        let display = displays.get(surface.display_token as usize);
        let presented = display.map(|display| display.presented);
        (presented, surface.source, !surface.dropped, surface.start)
    });
    let periods = match displays.is_empty() {
        true => Periods::infer(surfaces.iter().filter_map(|it| it.due.after(it.start))),
        false => Periods::infer(
            displays
                .iter()
                .filter_map(|it| it.expected_present.after(it.presented)),
        ),
    };

    let note = "A frame is late if the trace says so, for any reason but a full queue.";
    context.notes.push(note.into());
    if context.period.is_none() {
        let note = "The trace states no period. It is inferred from the spacing of the vsyncs.";
        context.notes.push(note.into());
    }
    let unplanned = surfaces
        .iter()
        .filter(|it| it.deadline.after(it.start).is_none());
    let why = "whose prediction had expired, with no start or deadline";
    context.note_count("It has", Count(unplanned.count() as u64, "frame"), why);
    let unfinished = Count(unfinished + (all - surfaces.len()) as u64, "frame");
    context.note_count("Left out:", unfinished, "whose end is not in the trace");
    Ok(Timeline {
        surfaces: surfaces.into_iter(),
        displays,
        periods,
        numbers: Vec::new(),
    })
}

impl HeldFrames for Timeline {
    fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        let Some(surface) = self.surfaces.next() else {
            return Ok(None);
        };
        let (source, start) = (usize::from(surface.source), surface.start);
        self.numbers.resize(self.numbers.len().max(source + 1), 0);
        let number = self.numbers[source];
        self.numbers[source] += 1;
        let period = context.period.or(self.periods.at(start));
        let (period, end) = (period.unwrap_or(SIXTY_HERTZ), surface.end.after(start));
        let (due, deadline) = (surface.due.after(start), surface.deadline.after(start));

        let mut frame = FrameRecord::new(context.name(source), number, period, start, start);
        (frame.queued, frame.ended) = (end, end.unwrap_or(start));
        (frame.due, frame.deadline) = (due.unwrap_or(start), deadline.unwrap_or(frame.ended));
        frame.expected_present = frame.deadline;
        (frame.dropped, frame.stated) = (surface.dropped, Some(surface.stated));
        if let Some(display) = self.displays.get(surface.display_token as usize) {
            let at = display.presented;
            (frame.presented, frame.present_measured) = (Some(at), true);
            frame.latched = display.latched.after(at);
            let planned = display.expected_present.after(at).unwrap_or(at);
            // A late frame is in a later display frame than its own, whose plan was as long.
            let composing = planned - display.expected_start.after(at).unwrap_or(planned - period);
            frame.expected_present = match surface.stated {
                StatedVerdict::OnTime => planned,
                _ => planned.min(frame.deadline + composing),
            };
        }
        frame.inferred.period = context.period.is_none();
        (frame.inferred.start, frame.inferred.deadline) = (due.is_none(), deadline.is_none());
        frame.inferred.present = !frame.present_measured;
        Ok(Some(frame))
    }
}
