//! One frame's callbacks, spans and stages, as bars on one time axis.

use std::ops::Range;
use std::time::Duration;

use super::details::Detail;
use crate::jank::measures::relevant_since;
use crate::jank::text::Plain;
use crate::jank::{Cause, Verdict};
use crate::record::Work;
use crate::time::Timestamp;

/// A callback or span is near zero if it is shorter than this, and a small part of its frame.
const NEAR_ZERO: Duration = Duration::from_micros(100);

pub(super) struct Row {
    /// Safe to print.
    pub(super) name: String,
    /// As shares of the axis.
    pub(super) extent: Range<f64>,
    pub(super) duration: Duration,
    /// `late` if it is to blame, or else `on-time`, `span` or `stage`.
    pub(super) class: &'static str,
    pub(super) is_near_zero: bool,
}

pub(super) struct Rows {
    pub(super) rows: Vec<Row>,
    /// The deadline and the planned vsync, as shares of the axis, if they are known.
    pub(super) marks: Vec<f64>,
    pub(super) length: Duration,
}

pub(super) fn is_blamed(work: &Work, verdict: &Verdict) -> bool {
    verdict.blame.as_ref().is_some_and(|blame| {
        blame.cause == Cause::of(work.kind)
            && blame.site.as_ref() == Some(&work.site)
            && work.held >= blame.duration / 4
    })
}

impl Rows {
    pub(super) fn new(detail: &Detail) -> Self {
        let Detail { frame, verdict, .. } = detail;
        let blame = verdict.blame.as_ref();
        let class = |is_blamed, usual| if is_blamed { "late" } else { usual };
        let calls = |count: u32| {
            if count > 1 {
                format!(", {count} calls")
            } else {
                String::new()
            }
        };
        let callbacks = frame.work.iter().map(|work| {
            let name = format!(
                "{} at {}{}",
                work.kind,
                Plain(&work.site),
                calls(work.calls)
            );
            (
                name,
                work.start..work.end,
                work.held,
                class(is_blamed(work, verdict), "on-time"),
            )
        });
        let spans = frame.spans.iter().map(|span| {
            let name = format!("span at {}{}", Plain(&span.site), calls(span.calls));
            let is_blamed = blame.is_some_and(|blame| blame.span.as_ref() == Some(&span.site));
            (
                name,
                span.start..span.end,
                span.duration(),
                class(is_blamed, "span"),
            )
        });
        let mut rows = Vec::from_iter(callbacks.chain(spans));
        // What ran long before, while no frame was wanted, would squeeze the rest off the axis.
        let since = relevant_since(frame);
        rows.retain(|(_, time, _, class)| time.end >= since || *class == "late");
        rows.sort_by_key(|(_, time, ..)| (time.start, std::cmp::Reverse(time.end)));
        let own_rows = rows.len();

        let handed_over = frame.queued.unwrap_or(frame.ended);
        let woke = Some(frame.woke).filter(|_| !frame.inferred.start);
        let shown = Some(verdict.presented).filter(|_| !frame.dropped && !frame.inferred.present);
        let ready = frame.composed.or(frame.latched).unwrap_or(frame.finished());
        let [input, animation, traversal, commit] =
            frame.phases.map(|it| it.filter(|_| own_rows == 0));
        let stages = [
            (
                "wait to begin",
                Some(frame.due),
                woke.filter(|_| own_rows == 0),
                None,
            ),
            ("input phase", input, animation, Some(Cause::Input)),
            (
                "animation phase",
                animation,
                traversal,
                Some(Cause::Animation),
            ),
            (
                "traversal phase",
                traversal,
                commit.or(Some(handed_over)),
                Some(Cause::Traversal),
            ),
            ("the whole frame", woke, Some(frame.ended), Some(Cause::App)),
            ("GPU", Some(handed_over), frame.gpu_done, Some(Cause::Gpu)),
            (
                "composition",
                frame.latched,
                frame.composed,
                Some(Cause::Compositor),
            ),
            (
                "wait for the screen",
                Some(ready),
                shown,
                Some(Cause::Display),
            ),
        ];
        rows.extend(stages.into_iter().filter_map(|(name, start, end, cause)| {
            let time = Some(start?..end?).filter(|time| !time.is_empty())?;
            let is_blamed = blame.is_some_and(|blame| Some(blame.cause) == cause);
            Some((
                name.into(),
                time.clone(),
                time.end - time.start,
                class(is_blamed, "stage"),
            ))
        }));

        let origin = rows.iter().map(|row| row.1.start).fold(frame.due, Ord::min);
        let end = rows
            .iter()
            .map(|row| row.1.end)
            .fold(verdict.presented, Ord::max);
        let length = (end - origin).max(Duration::from_nanos(1));
        let share = |time: Timestamp| (time - origin).div_duration_f64(length).min(1.0);
        let near_zero = NEAR_ZERO.min(frame.frame_time() / 20);
        let rows = (0..)
            .zip(rows)
            .map(|(index, (name, time, duration, class))| Row {
                name,
                extent: share(time.start)..share(time.end.max(time.start)),
                duration,
                class,
                is_near_zero: index < own_rows && class != "late" && duration < near_zero,
            });
        let marks = [frame.deadline, frame.expected_present].map(share);
        Self {
            rows: rows.collect(),
            marks: if frame.inferred.deadline {
                Vec::new()
            } else {
                marks.into()
            },
            length,
        }
    }
}
