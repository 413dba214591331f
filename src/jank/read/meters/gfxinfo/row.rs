//! One row of a `framestats` table.

use std::time::Duration;

use crate::jank::read::meters::dumps::Keyed;
use crate::jank::read::offset::Offset;
use crate::jank::read::table::Table;
use crate::time::Timestamp;

/// Android writes the largest number for a time that it does not have.
const NONE: f64 = 9e18;

/// A frame. Its times are offsets from `due`.
pub(super) struct Row {
    pub(super) due: Timestamp,
    /// Whether it is an ordinary frame that was finished.
    pub(super) counts: bool,
    /// The starts of input, animation and traversal.
    pub(super) phases: [Offset; 3],
    pub(super) queued: Offset,
    pub(super) gpu_done: Offset,
    pub(super) input: Offset,
    pub(super) deadline: Offset,
    pub(super) presented: Offset,
    /// In ns. The period is 0 if the row has none.
    pub(super) period: u32,
    pub(super) buffer_wait: u32,
}

impl Keyed for Row {
    fn key(&self) -> Timestamp {
        self.due
    }
}

pub(super) struct Columns {
    flags: usize,
    due: usize,
    completed: usize,
    phases: [Option<usize>; 3],
    swapped: Option<usize>,
    gpu_done: Option<usize>,
    input: Option<usize>,
    deadline: Option<usize>,
    presented: Option<usize>,
    /// Android 12 swaps these two names, so the period is whichever has the smaller value.
    periods: [Option<usize>; 2],
    buffer_wait: Option<usize>,
}

impl Columns {
    pub(super) fn find(table: &mut Table) -> Option<Self> {
        let mut column = |name| table.column(&[name]);
        Some(Self {
            flags: column("flags")?,
            due: column("intendedvsync")?,
            completed: column("framecompleted")?,
            phases: [
                "handleinputstart",
                "animationstart",
                "performtraversalsstart",
            ]
            .map(&mut column),
            swapped: column("swapbufferscompleted"),
            gpu_done: column("gpucompleted"),
            input: column("oldestinputevent"),
            deadline: column("framedeadline"),
            presented: column("displaypresenttime"),
            periods: ["frameinterval", "framestarttime"].map(&mut column),
            buffer_wait: column("dequeuebufferduration"),
        })
    }

    pub(super) fn row(&self, table: &Table) -> Result<Row, String> {
        let nanos = |column: Option<usize>| {
            let value = column
                .map(|column| table.time(column))
                .transpose()?
                .flatten();
            let value = value.filter(|it| (1.0..NONE).contains(it));
            Ok::<_, String>(value.map(|it| it as u64))
        };
        let time = |column| Ok::<_, String>(nanos(column)?.map(Timestamp::from_nanos));
        let flags = table.number(self.flags)?;
        let flags = flags.ok_or_else(|| table.complain(self.flags, "is not a number"))?;
        let due = time(Some(self.due))?;
        let due = due.ok_or_else(|| table.complain(self.due, "is not a time"))?;
        // A slot that has not been filled in holds 0, or the time of a frame long past.
        let later = |column| Ok::<_, String>(time(column)?.filter(|time| *time >= due));
        let completed = later(Some(self.completed))?;
        let queued = later(self.swapped)?.or(completed);
        let gpu_done = later(self.gpu_done)?.or(completed.filter(|_| self.swapped.is_some()));
        let period = [nanos(self.periods[0])?, nanos(self.periods[1])?];
        let period = period.into_iter().flatten().min();
        let period = period.filter(|nanos| (1_000_000..=1_000_000_000).contains(nanos));
        let is_near = |time: &Timestamp| *time - due < Duration::from_secs(1);
        let offset = |time| Offset::new(time, due);
        let [input, animation, traversal] = self.phases.map(later);
        Ok(Row {
            due,
            counts: flags == 0.0 && completed.is_some(),
            phases: [input?, animation?, traversal?].map(offset),
            queued: offset(queued),
            gpu_done: offset(gpu_done),
            input: offset(time(self.input)?),
            deadline: offset(later(self.deadline)?.filter(is_near)),
            presented: offset(later(self.presented)?.filter(|time| Some(*time) > queued)),
            period: period.unwrap_or(0) as u32,
            buffer_wait: nanos(self.buffer_wait)?.map_or(0, |it| it.min(u32::MAX.into()) as u32),
        })
    }
}
