//! What version 2 adds to a frame's record. It goes as an item of its own, just before the record.

use std::sync::Arc;
use std::time::Duration;

use super::codec::{Wire, enums, structs};
use super::{Parcel, Reader};
use crate::binder::link::Fault;
use crate::record::{
    Definitions, FrameRecord, Location, NumberedStacks, Stack, StackNumbers, StackSample, WaitKind,
};
use crate::time::Timestamp;

#[derive(Debug, Default)]
pub(in crate::remote) struct Details {
    definitions: Definitions,
    samples: Vec<Sample>,
    runs: Vec<Run>,
    notes: Vec<String>,
}

/// A [`StackSample`] with its stack's number.
#[derive(Debug)]
struct Sample {
    stack: u32,
    start: Timestamp,
    end: Timestamp,
    count: u32,
    time: Duration,
    wait: Option<WaitKind>,
    thread: Option<Arc<str>>,
}

/// The record has a run of spans as one span of their whole length. This says what it was.
#[derive(Debug)]
struct Run {
    index: u32,
    end: Timestamp,
    calls: u32,
}

impl Details {
    /// `None` if the record has nothing that version 1 lacks.
    pub(in crate::remote) fn of(record: &FrameRecord, numbers: &mut StackNumbers) -> Option<Self> {
        let (numbers, definitions) = numbers.number(record.samples.iter().map(|it| &it.stack));
        let samples = record
            .samples
            .iter()
            .zip(numbers)
            .filter_map(|(sample, stack)| {
                Some(Sample {
                    stack: stack?,
                    start: sample.start,
                    end: sample.end,
                    count: sample.count,
                    time: sample.time,
                    wait: sample.wait,
                    thread: sample.thread.clone(),
                })
            });
        let runs = (0..).zip(&record.spans).filter(|(_, span)| span.calls > 1);
        let runs = runs.map(|(index, span)| Run {
            index,
            end: span.end,
            calls: span.calls,
        });
        let details = Self {
            definitions,
            samples: samples.collect(),
            runs: runs.collect(),
            notes: record.notes.clone(),
        };
        (details.samples.len() + details.runs.len() + details.notes.len() > 0).then_some(details)
    }

    /// A sample of a stack that was never defined is left out.
    pub(in crate::remote) fn add_to(self, record: &mut FrameRecord, stacks: &mut NumberedStacks) {
        stacks.define(self.definitions);
        record
            .samples
            .extend(self.samples.into_iter().filter_map(|sample| {
                Some(StackSample {
                    stack: stacks.get(sample.stack)?,
                    start: sample.start,
                    end: sample.end,
                    count: sample.count,
                    time: sample.time,
                    wait: sample.wait,
                    thread: sample.thread,
                })
            }));
        for run in self.runs {
            if let Some(span) = record.spans.get_mut(run.index as usize) {
                (span.end, span.calls) = (run.end, run.calls);
            }
        }
        record.notes = self.notes;
    }
}

structs! {
    Details { definitions, samples, runs, notes }
    Definitions { locations, stacks }
    Sample { stack, start, end, count, time, wait, thread }
    Run { index, end, calls }
}

enums! {
    WaitKind { 0 Lock, 1 Thread, 2 Sleep, 3 Read, 4 Write, 5 Poll, 6 Disk, 7 Process, 8 Other }
}

impl Wire for Location {
    fn put(&self, parcel: &mut Parcel) {
        parcel.write(&(self.function(), self.file(), self.line(), self.is_own()));
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        let (function, file, line, own) = parcel.read()?;
        Ok(Self::new(function, file, line, own))
    }
}

impl Wire for Stack {
    fn put(&self, parcel: &mut Parcel) {
        self.locations().to_vec().put(parcel);
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        Vec::take(parcel).map(Self::new)
    }
}
