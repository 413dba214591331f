//! The samples in a frame's line. A stack is spelt out in the first line that has it, and is a
//! number from then on.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{is_default, nanos};
use crate::record::{Definitions, Location, NumberedStacks, StackSample, WaitKind};
use crate::time::Timestamp;

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a location")]
pub(super) struct LocationEntry {
    id: u32,
    function: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    own: bool,
}

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a stack")]
pub(super) struct StackEntry {
    id: u32,
    locations: Vec<u32>,
}

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a sample")]
pub(super) struct SampleEntry<'a> {
    stack: u32,
    start: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    end: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    time: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    wait: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    thread: Option<Cow<'a, str>>,
}

pub(super) fn entries(new: Definitions) -> (Vec<LocationEntry>, Vec<StackEntry>) {
    let locations = new
        .locations
        .into_iter()
        .map(|(id, location)| LocationEntry {
            id,
            function: location.function().into(),
            file: location.file().map(String::from),
            line: location.line(),
            own: location.is_own(),
        });
    let stacks = new
        .stacks
        .into_iter()
        .map(|(id, locations)| StackEntry { id, locations });
    (locations.collect(), stacks.collect())
}

pub(super) fn definitions(locations: Vec<LocationEntry>, stacks: Vec<StackEntry>) -> Definitions {
    let location = |it: LocationEntry| {
        (
            it.id,
            Location::new(&it.function, it.file.as_deref(), it.line, it.own),
        )
    };
    Definitions {
        locations: locations.into_iter().map(location).collect(),
        stacks: stacks.into_iter().map(|it| (it.id, it.locations)).collect(),
    }
}

impl<'a> SampleEntry<'a> {
    pub(super) fn new(sample: &'a StackSample, stack: u32) -> Self {
        Self {
            stack,
            start: sample.start.as_nanos(),
            end: (sample.end != sample.start).then(|| sample.end.as_nanos()),
            count: (sample.count != 1).then_some(sample.count),
            time: nanos(sample.time),
            wait: sample.wait.map(|wait| wait.name().into()),
            thread: sample.thread.as_deref().map(Cow::from),
        }
    }

    /// `None` if its stack was never defined, as in a file that has lost lines.
    pub(super) fn into_sample(self, stacks: &NumberedStacks) -> Option<StackSample> {
        let kind = |name: Cow<str>| WaitKind::ALL.into_iter().find(|kind| kind.name() == name);
        Some(StackSample {
            stack: stacks.get(self.stack)?,
            start: Timestamp::from_nanos(self.start),
            end: Timestamp::from_nanos(self.end.unwrap_or(self.start)),
            count: self.count.unwrap_or(1),
            time: Duration::from_nanos(self.time),
            wait: self.wait.map(|name| kind(name).unwrap_or(WaitKind::Other)),
            thread: self.thread.map(Arc::from),
        })
    }
}
