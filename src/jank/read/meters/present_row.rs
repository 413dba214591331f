//! The columns of PresentMon and its relatives, and what a row of them says of a frame.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use super::presents::Present;
use crate::time::Timestamp;

/// A column with a number. All but the last two are durations in ms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Column {
    BetweenPresents,
    InPresentApi,
    CpuBusy,
    CpuWait,
    UntilRenderComplete,
    GpuLatency,
    GpuBusy,
    GpuWait,
    UntilDisplayed,
    DisplayLatency,
    DisplayedTime,
    SinceInput,
    InputToPhoton,
    SyncInterval,
    Dropped,
}

/// Each column, with the plain names that it has had.
pub(super) const COLUMNS: [(Column, &[&str]); 15] = [
    (Column::BetweenPresents, &["msbetweenpresents"]),
    (Column::InPresentApi, &["msinpresentapi"]),
    (Column::CpuBusy, &["cpubusy", "mscpubusy", "cpuactive"]),
    (Column::CpuWait, &["cpuwait", "mscpuwait"]),
    (
        Column::UntilRenderComplete,
        &["msuntilrendercomplete", "msrenderpresentlatency"],
    ),
    (Column::GpuLatency, &["gpulatency"]),
    (Column::GpuBusy, &["gpubusy"]),
    (Column::GpuWait, &["gpuwait"]),
    (Column::UntilDisplayed, &["msuntildisplayed"]),
    (Column::DisplayLatency, &["displaylatency"]),
    (Column::DisplayedTime, &["displayedtime"]),
    (Column::SinceInput, &["mssinceinput"]),
    (
        Column::InputToPhoton,
        &["allinputtophotonlatency", "msallinputtophotonlatency"],
    ),
    (Column::SyncInterval, &["syncinterval"]),
    (Column::Dropped, &["dropped"]),
];

/// Something for each column.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ByColumn<T>([T; COLUMNS.len()]);

impl<T> Index<Column> for ByColumn<T> {
    type Output = T;

    fn index(&self, column: Column) -> &T {
        &self.0[column as usize]
    }
}

impl<T> IndexMut<Column> for ByColumn<T> {
    fn index_mut(&mut self, column: Column) -> &mut T {
        &mut self.0[column as usize]
    }
}

/// What a file's rows hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) has: ByColumn<bool>,
    /// Whether a row's time is when its frame began, rather than when it was presented.
    pub(super) time_is_start: bool,
}

/// What a source's earlier rows said.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Earlier {
    /// When the last Present call returned.
    returned: Option<Timestamp>,
    has_display_times: bool,
}

impl Layout {
    /// `time` is the row's.
    pub(super) fn present(
        &self,
        time: Timestamp,
        row: &ByColumn<Option<f64>>,
        earlier: &mut Earlier,
    ) -> Present {
        let after = |time, column| Some(shift(time, row[column]?));
        let nonzero = |column| row[column].filter(|ms| *ms != 0.0);
        let (started, queued) = match self.time_is_start {
            true => (Some(time), after(time, Column::CpuBusy).unwrap_or(time)),
            false => {
                let started = row[Column::CpuBusy].map(|busy| shift(time, -busy));
                (started.or(earlier.returned), time)
            }
        };
        earlier.returned = after(queued, Column::InPresentApi).or(Some(queued));

        let from_start = |ms: Option<f64>| Some(shift(started?, ms?));
        let presented = match self.has[Column::UntilDisplayed] {
            true => nonzero(Column::UntilDisplayed).map(|ms| shift(queued, ms)),
            false => from_start(nonzero(Column::DisplayLatency)),
        };
        earlier.has_display_times |= presented.is_some();
        let tracks_display = self.has[Column::UntilDisplayed] || self.has[Column::DisplayLatency];
        let dropped = match row[Column::Dropped] {
            // With display tracking off, the display's columns hold 0 for frames that were shown.
            Some(dropped) => dropped != 0.0 || presented.is_none() && earlier.has_display_times,
            None if self.has[Column::DisplayedTime] => {
                nonzero(Column::DisplayedTime).and(presented).is_none()
            }
            None => tracks_display && presented.is_none(),
        };
        let presented = presented.filter(|_| !dropped);

        let gpu = [Column::GpuLatency, Column::GpuBusy, Column::GpuWait];
        let gpu_done = match self.has[Column::UntilRenderComplete] {
            true => nonzero(Column::UntilRenderComplete).map(|ms| shift(queued, ms)),
            false => from_start(gpu.iter().map(|&column| row[column]).sum()),
        };
        let before = |time: Option<Timestamp>, column| Some(shift(time?, -nonzero(column)?));
        let input = before(Some(queued), Column::SinceInput);
        Present {
            started,
            queued,
            gpu_done,
            presented,
            input: input.or(before(presented, Column::InputToPhoton)),
            dropped,
            // DXGI allows no more than 4, and other APIs write -1 or garbage.
            sync_interval: row[Column::SyncInterval].map_or(0, |it| match it {
                1.0..=4.0 => it as u32,
                _ => 0,
            }),
            ..Present::default()
        }
    }
}

pub(super) fn shift(time: Timestamp, ms: f64) -> Timestamp {
    let amount = Duration::from_nanos((ms.abs() * 1e6).round() as u64);
    if ms < 0.0 {
        time - amount
    } else {
        time + amount
    }
}

/// Turns the readings of a file's clock into times. A file that begins below zero is moved up.
#[derive(Debug, Default)]
pub(super) struct Origin(Option<f64>);

impl Origin {
    pub(super) fn time(&mut self, ms: f64) -> Timestamp {
        let origin = *self
            .0
            .get_or_insert(if ms < 0.0 { ms - 1000.0 } else { 0.0 });
        shift(Timestamp::ZERO, ms - origin)
    }
}
