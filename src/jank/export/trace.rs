//! Frames as a Perfetto trace.
//!
//! Perfetto keeps frame timelines by process, so each source and the compositor get a made-up pid.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use super::samples::Samples;
use crate::jank::judge::MAX_SOURCES;
use crate::jank::perfetto::{
    Annotation, Counter, DisplayFrame, Event, FrameEnd, PREDICTION_UNKNOWN, PREDICTION_VALID,
    Packet, Process, SurfaceFrame, Thread, TimelineEvent, Track, event, jank, present,
};
use crate::jank::text::millis;
use crate::jank::{Cause, Outcome, Verdict};
use crate::record::FrameRecord;
use crate::time::Timestamp;

/// Sources report a composition at different times, so this many are remembered.
const RECENT_COMPOSITIONS: usize = 4096;
/// A slice that nests in none of this many tracks of its thread is left out.
const MAX_LANES: usize = 128;

#[derive(Default)]
pub(super) struct Trace {
    last_id: u64,
    last_pid: i32,
    sources: HashMap<Arc<str>, Tracks>,
    compositor: Option<Tracks>,
    /// The token of the composition that latched at each time.
    compositions: BTreeMap<Timestamp, u64>,
    samples: Samples,
}

/// The tracks of one made-up process.
struct Tracks {
    pid: i32,
    process: u64,
    /// The thread's track, then those for slices that do not nest in it.
    lanes: Vec<Lane>,
    /// The tracks of input events and of the queue's depth.
    extras: Option<(u64, u64)>,
    intervals: Option<u64>,
}

struct Lane {
    track: u64,
    /// The time of the last event written.
    cursor: Timestamp,
    /// The ends of the open slices, outermost first.
    open: Vec<Timestamp>,
}

/// Where packets go, and the source of the ids in them.
struct Out<'a> {
    bytes: &'a mut Vec<u8>,
    last_id: &'a mut u64,
}

impl Trace {
    pub(super) fn add(&mut self, frame: &FrameRecord, verdict: &Verdict, bytes: &mut Vec<u8>) {
        let out = &mut Out {
            bytes,
            last_id: &mut self.last_id,
        };
        let mut new_process = |name: &str, out: &mut Out| {
            self.last_pid += 1;
            Tracks::new(self.last_pid, name, out)
        };
        if self.sources.len() == MAX_SOURCES && !self.sources.contains_key(&frame.source) {
            self.sources.clear();
        }
        let source = self.sources.entry(Arc::clone(&frame.source));
        let source = source.or_insert_with(|| new_process(&frame.source, out));
        let token = out.id();
        source.add_marks(frame, token, out);
        source.add_slices(slices(frame, verdict, token), out);
        self.samples.add(frame, source.pid, out.bytes);
        source.add_interval(frame, verdict, out);

        let mut display_token = token;
        if let Some(latched) = frame.latched {
            let compositor = self
                .compositor
                .get_or_insert_with(|| new_process("compositor", out));
            display_token = *self.compositions.entry(latched).or_insert_with(|| {
                compositor.add_composition(frame, latched, verdict.presented, out)
            });
            if self.compositions.len() > RECENT_COMPOSITIONS {
                self.compositions.pop_first();
            }

            let mut latch = named(format!("latch {} {}", frame.source, verdict.frame));
            latch.ending_flow = Some(token);
            out.event(latched, compositor.lanes[0].track, event::INSTANT, latch);
        }
        let surface = SurfaceFrame {
            token,
            display_token,
            pid: source.pid,
            layer: frame.source.to_string(),
            ..SurfaceFrame::default()
        };
        out.surface_frames(surface, frame, verdict);
    }
}

impl Tracks {
    fn new(pid: i32, name: &str, out: &mut Out) -> Self {
        let process = Some(Process {
            pid,
            name: name.into(),
        });
        let process = out.track(Track {
            process,
            ..Track::default()
        });
        let thread = Some(Thread {
            pid,
            tid: pid,
            name: name.into(),
        });
        let thread = out.track(Track {
            thread,
            ..Track::default()
        });
        Self {
            pid,
            process,
            lanes: vec![Lane::new(thread)],
            extras: None,
            intervals: None,
        }
    }

    fn add_marks(&mut self, frame: &FrameRecord, flow: u64, out: &mut Out) {
        let (input, depth) = *self.extras.get_or_insert_with(|| {
            let input = out.track(child(self.process, "input"));
            let depth = child(self.process, "queue depth");
            (
                input,
                out.track(Track {
                    counter: Some(Counter {}),
                    ..depth
                }),
            )
        });
        if let Some(time) = frame.input {
            out.event(
                time,
                input,
                event::INSTANT,
                Event {
                    flow: Some(flow),
                    ..named("input")
                },
            );
        }
        if let Some(time) = frame.queued {
            let value = Some(frame.queue_depth.into());
            out.event(
                time,
                depth,
                event::COUNTER,
                Event {
                    value,
                    ..Event::default()
                },
            );
        }
    }

    /// A frame with no schedule is judged by its interval, so that gets a graph.
    fn add_interval(&mut self, frame: &FrameRecord, verdict: &Verdict, out: &mut Out) {
        let Some(interval) = verdict.interval.filter(|_| frame.inferred.schedule) else {
            return;
        };
        let track = *self.intervals.get_or_insert_with(|| {
            out.track(Track {
                counter: Some(Counter {}),
                ..child(self.process, "interval (µs)")
            })
        });
        let event = Event {
            value: Some(interval.as_micros() as i64),
            ..Event::default()
        };
        out.event(verdict.presented, track, event::COUNTER, event);
    }

    fn add_slices(&mut self, mut slices: Vec<(Range<Timestamp>, Event)>, out: &mut Out) {
        slices.sort_by_key(|(time, _)| (time.start, Reverse(time.end)));
        for (time, begin) in slices {
            let time = time.start..time.end.max(time.start);
            let index = self.lanes.iter_mut().position(|lane| lane.fits(&time, out));
            if index.is_none() && self.lanes.len() < MAX_LANES {
                let track = out.track(child(self.process, "overlapping"));
                self.lanes.push(Lane::new(track));
            } else if index.is_none() {
                continue;
            }
            let index = index.unwrap_or(self.lanes.len() - 1);
            let lane = &mut self.lanes[index];
            out.event(time.start, lane.track, event::BEGIN, begin);
            lane.cursor = time.start;
            lane.open.push(time.end);
        }
        for lane in &mut self.lanes {
            lane.close_until(Timestamp::MAX, out);
        }
    }

    /// Returns the composition's token.
    fn add_composition(
        &mut self,
        frame: &FrameRecord,
        latched: Timestamp,
        presented: Timestamp,
        out: &mut Out,
    ) -> u64 {
        let token = out.id();
        let composed = frame.composed.unwrap_or(latched).max(latched);
        let track = self.lanes[0].track;
        out.event(
            latched,
            track,
            event::BEGIN,
            named(format!("composite {token}")),
        );
        out.event(composed, track, event::END, Event::default());

        // A late frame is taken by a later composition than its own, whose plan is its own moved
        // by whole periods.
        let periods = (latched - frame.deadline)
            .div_duration_f64(frame.period)
            .round();
        let shift = frame.period.saturating_mul(periods as u32);
        let plan = frame.deadline + shift..frame.expected_present + shift;
        let late = presented > plan.end + frame.period / 2;
        let jank = match (late, composed > plan.end) {
            (false, _) => jank::NONE,
            (true, true) => jank::COMPOSITOR_DEADLINE,
            (true, false) => jank::DISPLAY,
        };
        let expected = DisplayFrame {
            cookie: out.id(),
            token,
            pid: self.pid,
            ..DisplayFrame::default()
        };
        let actual = DisplayFrame {
            cookie: out.id(),
            present: Some(if late {
                present::LATE
            } else {
                present::ON_TIME
            }),
            on_time_finish: Some(composed <= plan.end),
            jank: Some(jank),
            prediction: Some(PREDICTION_VALID),
            ..expected
        };
        out.timeline(plan, expected.cookie, |event| {
            event.expected_display = Some(expected)
        });
        out.timeline(latched..presented, actual.cookie, |event| {
            event.actual_display = Some(actual)
        });
        token
    }
}

impl Lane {
    fn new(track: u64) -> Self {
        Self {
            track,
            cursor: Timestamp::ZERO,
            open: Vec::new(),
        }
    }

    /// Whether a slice can come next: Perfetto needs those of one track to nest.
    fn fits(&mut self, time: &Range<Timestamp>, out: &mut Out) -> bool {
        self.close_until(time.start, out);
        time.start >= self.cursor && self.open.last().is_none_or(|&end| time.end <= end)
    }

    fn close_until(&mut self, time: Timestamp, out: &mut Out) {
        while let Some(end) = self.open.pop_if(|end| *end <= time) {
            out.event(end, self.track, event::END, Event::default());
            self.cursor = end;
        }
    }
}

impl Out<'_> {
    fn id(&mut self) -> u64 {
        *self.last_id += 1;
        *self.last_id
    }

    fn track(&mut self, track: Track) -> u64 {
        let uuid = self.id();
        let track = Some(Track { uuid, ..track });
        Packet {
            track,
            ..Packet::default()
        }
        .append_to(self.bytes);
        uuid
    }

    fn event(&mut self, time: Timestamp, track: u64, kind: i32, event: Event) {
        let event = Some(Event {
            track,
            kind,
            ..event
        });
        Packet {
            event,
            ..packet_at(time)
        }
        .append_to(self.bytes);
    }

    fn timeline(
        &mut self,
        time: Range<Timestamp>,
        cookie: u64,
        fill: impl FnOnce(&mut TimelineEvent),
    ) {
        let mut start = TimelineEvent::default();
        fill(&mut start);
        let end = TimelineEvent {
            end: Some(FrameEnd { cookie }),
            ..TimelineEvent::default()
        };
        for (time, event) in [(time.start, start), (time.end.max(time.start), end)] {
            Packet {
                timeline: Some(event),
                ..packet_at(time)
            }
            .append_to(self.bytes);
        }
    }

    fn surface_frames(&mut self, surface: SurfaceFrame, frame: &FrameRecord, verdict: &Verdict) {
        let expected = SurfaceFrame {
            cookie: self.id(),
            ..surface.clone()
        };
        let actual = SurfaceFrame {
            cookie: self.id(),
            present: Some(match verdict.outcome {
                _ if frame.dropped => present::DROPPED,
                Outcome::OnTime => present::ON_TIME,
                Outcome::Late | Outcome::Delayed => present::LATE,
            }),
            on_time_finish: Some(match frame.inferred.deadline {
                true => verdict.blame.is_none(),
                false => frame.finished() <= frame.deadline,
            }),
            jank: Some(jank_bits(frame, verdict)),
            prediction: Some(match frame.inferred.deadline {
                true => PREDICTION_UNKNOWN,
                false => PREDICTION_VALID,
            }),
            ..surface
        };
        let (planned, real) = (frame.due..frame.deadline, frame.woke..frame.finished());
        // Perfetto has no way to mark a plan as inferred, so it gets none.
        if !frame.inferred.deadline {
            self.timeline(planned, expected.cookie, |event| {
                event.expected_surface = Some(expected)
            });
        }
        self.timeline(real, actual.cookie, |event| {
            event.actual_surface = Some(actual)
        });
    }
}

fn jank_bits(frame: &FrameRecord, verdict: &Verdict) -> i32 {
    let bits = match verdict.blame.as_ref().map(|blame| blame.cause) {
        None if verdict.outcome == Outcome::OnTime => 0,
        None | Some(Cause::Stuffing) => jank::STUFFING,
        Some(Cause::Compositor) => jank::COMPOSITOR_DEADLINE,
        Some(Cause::Display) => jank::DISPLAY,
        Some(Cause::Unknown) => jank::UNKNOWN,
        Some(Cause::Preempted) if frame.finished() <= frame.deadline => jank::COMPOSITOR_SCHEDULING,
        Some(_) => jank::APP_DEADLINE,
    };
    (bits | if frame.dropped { jank::DROPPED } else { 0 }).max(jank::NONE)
}

/// The frame, its callbacks and its spans.
fn slices(frame: &FrameRecord, verdict: &Verdict, token: u64) -> Vec<(Range<Timestamp>, Event)> {
    // Perfetto's frame queries look for this name.
    let mut whole = named(format!("Choreographer#doFrame {token}"));
    whole.flow = Some(token);
    whole.annotations = vec![
        number("frame", verdict.frame as f64),
        number("number", verdict.number as f64),
        text("verdict", verdict),
    ];
    let code = verdict.blame.as_ref().and_then(|blame| blame.code.as_ref());
    whole
        .annotations
        .extend(code.map(|code| text("stack", &code.stack)));
    let mut slices = vec![(frame.woke..frame.ended, whole)];
    for work in &frame.work {
        let mut slice = named(format!("{} {}", work.kind, work.site));
        slice.annotations = vec![
            number("calls", work.calls.into()),
            number("running_ms", millis(work.running())),
            number("blocked_ms", millis(work.blocked)),
            number("preempted_ms", millis(work.preempted)),
        ];
        slices.push((work.start..work.end, slice));
    }
    for span in &frame.spans {
        let mut slice = named(span.site.label().unwrap_or("span"));
        slice.annotations = vec![text("site", &span.site)];
        if span.calls > 1 {
            let totals = [
                number("calls", span.calls.into()),
                number("total_ms", millis(span.held)),
            ];
            slice.annotations.extend(totals);
        }
        slices.push((span.start..span.end, slice));
    }
    slices
}

fn packet_at(time: Timestamp) -> Packet {
    Packet {
        timestamp: Some(time.as_nanos()),
        ..Packet::default()
    }
}

fn child(parent: u64, name: &str) -> Track {
    Track {
        name: name.into(),
        parent: Some(parent),
        ..Track::default()
    }
}

fn named(name: impl Into<String>) -> Event {
    Event {
        name: name.into(),
        ..Event::default()
    }
}

fn number(name: &str, value: f64) -> Annotation {
    Annotation {
        name: name.into(),
        number: Some(value),
        text: None,
    }
}

fn text(name: &str, value: impl Display) -> Annotation {
    Annotation {
        name: name.into(),
        number: None,
        text: Some(value.to_string()),
    }
}
