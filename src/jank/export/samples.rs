//! A frame's samples as Perfetto's, from which it draws a flame graph of any span of time.

use std::time::Duration;

use crate::jank::perfetto::{
    Callstack, Interned, InternedString, Mapping, Packet, PerfSample, StackFrame, flags,
};
use crate::record::{Definitions, FrameRecord, StackNumbers};
use crate::time::Timestamp;

/// Perfetto weighs all samples alike, so it gets one for each such time.
const INTERVAL: Duration = Duration::from_micros(500);
/// One frame gives it no more than this many.
const MAX_PER_FRAME: u32 = 4096;
/// The samples have a sequence of their own, since its names can be forgotten.
const SEQUENCE: u32 = 2;

#[derive(Default)]
pub(super) struct Samples(StackNumbers);

impl Samples {
    /// Adds the samples of a frame's own thread, whose made-up id is `pid`.
    pub(super) fn add(&mut self, frame: &FrameRecord, pid: i32, out: &mut Vec<u8>) {
        let own: Vec<_> = frame
            .samples
            .iter()
            .filter(|it| it.thread.is_none())
            .collect();
        let (numbers, new) = self.0.number(own.iter().map(|sample| &sample.stack));
        if !new.stacks.is_empty() {
            define(new, frame.woke).append_to(out);
        }
        let total = own
            .iter()
            .map(|it| it.time)
            .fold(Duration::ZERO, Duration::saturating_add);
        let interval = INTERVAL.max(total / MAX_PER_FRAME);
        for (sample, number) in own.into_iter().zip(numbers) {
            let Some(number) = number else { continue };
            let count =
                (sample.time.div_duration_f64(interval).round() as u32).clamp(1, MAX_PER_FRAME);
            let step = (sample.end - sample.start).max(sample.time) / count;
            for earlier in (0..count).rev() {
                let packet = Packet {
                    sample: Some(PerfSample {
                        cpu: Some(0),
                        pid: pid.unsigned_abs(),
                        tid: pid.unsigned_abs(),
                        callstack: id(number),
                    }),
                    ..packet(sample.end - step * earlier, flags::NEEDS_INTERNED)
                };
                packet.append_to(out);
            }
        }
    }
}

fn id(number: u32) -> u64 {
    u64::from(number) + 1
}

fn packet(time: Timestamp, flags: u32) -> Packet {
    Packet {
        timestamp: Some(time.as_nanos()),
        sequence: SEQUENCE,
        flags: Some(flags),
        ..Packet::default()
    }
}

fn define(new: Definitions, time: Timestamp) -> Packet {
    let (mut interned, mut flags) = (Interned::default(), flags::NEEDS_INTERNED);
    if new.stacks.first().is_some_and(|stack| stack.0 == 0) {
        flags |= flags::FORGETS_INTERNED;
        let text = |text: &str| {
            vec![InternedString {
                id: 1,
                text: text.into(),
            }]
        };
        (interned.build_ids, interned.mapping_paths) = (text(""), text("program"));
        interned.mappings.push(Mapping {
            id: 1,
            build_id: 1,
            path: 1,
        });
    }
    for (number, location) in new.locations {
        let text = match location.is_own() {
            true => location.to_string(),
            false => location.function().into(),
        };
        let id = id(number);
        // Perfetto takes frames that have one address for the same.
        let address = crate::jank::usual::key(&text) >> 16;
        interned.functions.push(InternedString { id, text });
        interned.frames.push(StackFrame {
            id,
            function: id,
            mapping: 1,
            address,
        });
    }
    for (number, locations) in new.stacks {
        let frames = locations.into_iter().rev().map(id).collect();
        interned.callstacks.push(Callstack {
            id: id(number),
            frames,
        });
    }
    Packet {
        interned: Some(interned),
        ..packet(time, flags)
    }
}
