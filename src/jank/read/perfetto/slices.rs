//! Pairs the events of a frame timeline: each start with its end, and each actual slice with the
//! expected one. Packets come in any order.

use std::collections::HashMap;
use std::ops::Range;

use crate::jank::perfetto::{PREDICTION_VALID, SurfaceFrame, TimelineEvent, jank, present};
use crate::jank::read::context::{Context, check_held};
use crate::jank::read::error::{Problem, unusable};
use crate::jank::read::offset::Offset;
use crate::record::StatedVerdict;
use crate::time::Timestamp;

/// The most slices that may wait for their other half, and the most layers.
const MAX_UNPAIRED: usize = 200_000;
const MAX_LAYERS: usize = 100_000;

/// A frame of an app. Its offsets are from `start`.
pub(super) struct Surface {
    pub(super) start: Timestamp,
    pub(super) display_token: u64,
    pub(super) end: Offset,
    pub(super) due: Offset,
    pub(super) deadline: Offset,
    pub(super) source: u16,
    pub(super) dropped: bool,
    pub(super) stated: StatedVerdict,
}

/// A frame of the compositor. Its offsets are from `presented`.
pub(super) struct Display {
    pub(super) token: u64,
    pub(super) presented: Timestamp,
    pub(super) latched: Offset,
    pub(super) expected_start: Offset,
    pub(super) expected_present: Offset,
}

/// What an expected slice and an actual one have in common: a layer's number, and a token.
type Key = (Option<u32>, u64);

#[derive(Clone, Copy)]
enum Kind {
    Expected,
    Display,
    Surface(Details),
}

#[derive(Clone, Copy)]
struct Details {
    display_token: u64,
    /// `None` for a frame that is not wanted, or draws nothing.
    source: Option<u16>,
    dropped: bool,
    stated: StatedVerdict,
    has_prediction: bool,
}

enum Half {
    Start(Timestamp, Key, Kind),
    End(Timestamp),
}

#[derive(Default)]
pub(super) struct Slices {
    halves: HashMap<u64, Half>,
    unpaired: HashMap<Key, (Range<Timestamp>, Kind)>,
    /// By pid and name.
    layers: HashMap<(i32, String), u32>,
    layer_bytes: usize,
    /// The source of each layer that has had a buffer.
    sources: HashMap<u32, Option<u16>>,
    pub(super) surfaces: Vec<Surface>,
    pub(super) displays: Vec<Display>,
}

impl Slices {
    pub(super) fn add(
        &mut self,
        time: Timestamp,
        event: TimelineEvent,
        context: &mut Context,
    ) -> Result<(), Problem> {
        let (cookie, half) = if let Some(end) = event.end {
            (end.cookie, Half::End(time))
        } else if let Some(frame) = event.expected_display {
            (
                frame.cookie,
                Half::Start(time, (None, frame.token), Kind::Expected),
            )
        } else if let Some(frame) = event.actual_display {
            (
                frame.cookie,
                Half::Start(time, (None, frame.token), Kind::Display),
            )
        } else if let Some(mut frame) = event.expected_surface {
            let key = (Some(self.layer(&mut frame)?), frame.token);
            (frame.cookie, Half::Start(time, key, Kind::Expected))
        } else if let Some(mut frame) = event.actual_surface {
            let layer = self.layer(&mut frame)?;
            let kind = Kind::Surface(self.details(layer, &frame, context)?);
            (
                frame.cookie,
                Half::Start(time, (Some(layer), frame.token), kind),
            )
        } else {
            return Ok(());
        };
        match (self.halves.remove(&cookie), half) {
            (Some(Half::Start(start, key, kind)), Half::End(end))
            | (Some(Half::End(end)), Half::Start(start, key, kind)) => {
                self.pair(key, start..end.max(start), kind);
            }
            (_, half) => _ = self.halves.insert(cookie, half),
        }
        if self.halves.len().max(self.unpaired.len()) > MAX_UNPAIRED {
            return Err(unusable(
                "over 200,000 slices of its frame timeline lack their other half, which is the limit",
            ));
        }
        check_held(self.surfaces.len().max(self.displays.len()))
    }

    fn layer(&mut self, frame: &mut SurfaceFrame) -> Result<u32, Problem> {
        let key = (frame.pid, std::mem::take(&mut frame.layer));
        let layer = self.layers.get(&key).copied().unwrap_or_else(|| {
            self.layer_bytes += key.1.len();
            self.layers.insert(key.clone(), self.layers.len() as u32);
            self.layers.len() as u32 - 1
        });
        frame.layer = key.1;
        match self.layers.len() > MAX_LAYERS || self.layer_bytes > MAX_LAYERS * 256 {
            true => Err(unusable("it has over 100,000 layers, which is the limit")),
            false => Ok(layer),
        }
    }

    fn details(
        &mut self,
        layer: u32,
        frame: &SurfaceFrame,
        context: &mut Context,
    ) -> Result<Details, Problem> {
        let source = match self.sources.get(&layer) {
            // A window animation only moves what has been drawn.
            _ if frame.is_buffer == Some(false) => None,
            Some(&source) => source,
            None => {
                let name = frame.layer.strip_prefix("TX - ").unwrap_or(&frame.layer);
                let source = context.source(&format!("{name}[{}]", frame.pid))?;
                *self
                    .sources
                    .entry(layer)
                    .or_insert(source.map(|it| it as u16))
            }
        };
        Ok(Details {
            display_token: frame.display_token,
            source,
            dropped: frame.present == Some(present::DROPPED),
            stated: stated_verdict(frame),
            has_prediction: frame.prediction.is_none_or(|it| it == PREDICTION_VALID),
        })
    }

    fn pair(&mut self, key: Key, time: Range<Timestamp>, kind: Kind) {
        if matches!(kind, Kind::Surface(details) if !details.has_prediction) {
            return self.keep(key, (time, kind), None);
        }
        match (self.unpaired.remove(&key), kind) {
            (Some((expected, Kind::Expected)), Kind::Display | Kind::Surface(_)) => {
                self.keep(key, (time, kind), Some(expected));
            }
            (Some(actual @ (_, Kind::Display | Kind::Surface(_))), Kind::Expected) => {
                self.keep(key, actual, Some(time));
            }
            (other, _) => {
                other
                    .into_iter()
                    .for_each(|slice| self.keep(key, slice, None));
                self.unpaired.insert(key, (time, kind));
            }
        }
    }

    fn keep(
        &mut self,
        key: Key,
        actual: (Range<Timestamp>, Kind),
        expected: Option<Range<Timestamp>>,
    ) {
        let (time, kind) = actual;
        let (from, to) = expected.map(|it| (it.start, it.end)).unzip();
        match kind {
            Kind::Display => self.displays.push(Display {
                token: key.1,
                presented: time.end,
                latched: Offset::new(Some(time.start), time.end),
                expected_start: Offset::new(from, time.end),
                expected_present: Offset::new(to, time.end),
            }),
            Kind::Surface(details) => self.surfaces.extend(details.source.map(|source| Surface {
                start: time.start,
                display_token: details.display_token,
                end: Offset::new(Some(time.end), time.start),
                due: Offset::new(from, time.start),
                deadline: Offset::new(to, time.start),
                source,
                dropped: details.dropped,
                stated: details.stated,
            })),
            Kind::Expected => {}
        }
    }

    /// Keeps the actual slices that had no expected one. Returns how many frames have no end.
    pub(super) fn finish(&mut self) -> u64 {
        for (key, slice) in std::mem::take(&mut self.unpaired) {
            self.keep(key, slice, None);
        }
        let is_frame = |half: &Half| matches!(half, Half::Start(_, _, Kind::Surface(details)) if details.source.is_some());
        std::mem::take(&mut self.halves)
            .into_values()
            .filter(is_frame)
            .count() as u64
    }
}

/// Android's verdict. As in Perfetto's own count, a frame that was only stuffed is not late.
fn stated_verdict(frame: &SurfaceFrame) -> StatedVerdict {
    let has = |bits| frame.jank.unwrap_or_default() & bits != 0;
    let compositor = jank::COMPOSITOR_SCHEDULING | jank::COMPOSITOR_DEADLINE | jank::COMPOSITOR_GPU;
    if has(jank::APP_DEADLINE) {
        StatedVerdict::AppLate
    } else if frame.present != Some(present::LATE) {
        StatedVerdict::OnTime
    } else if has(compositor) {
        StatedVerdict::CompositorLate
    } else if has(jank::DISPLAY) {
        StatedVerdict::DisplayLate
    } else if has(jank::STUFFING | jank::COMPOSITOR_STUFFING) {
        StatedVerdict::Delayed
    } else if has(jank::PREDICTION_ERROR | jank::UNKNOWN) {
        StatedVerdict::Late
    } else {
        StatedVerdict::OnTime
    }
}
