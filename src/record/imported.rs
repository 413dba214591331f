//! What a record holds when it comes from another meter's file.

/// The values of a [`FrameRecord`](super::FrameRecord) that its file did not give.
///
/// The record still has a value in each field, so that it can be judged and exported. A report
/// leaves out every figure that would rest on one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Inferred {
    /// `period` comes from the spacing of the frames.
    pub period: bool,
    /// `due` and `woke` are not known, so the frame has no frame time and no latency.
    pub start: bool,
    /// `deadline` is not known, so the frame has no overrun.
    pub deadline: bool,
    /// Nothing tells when the frame was meant to be shown. It is expected `divisor` periods after
    /// the frame before it, and is judged by that interval alone.
    pub schedule: bool,
    /// `presented` is not known, so the frame has no latency.
    pub present: bool,
    /// Its interval is the time since the frame before it was due, since the file does not have
    /// the present times of all frames.
    pub interval: bool,
}

#[cfg(feature = "jank")]
impl Inferred {
    pub(crate) const NAMES: [&str; 6] = [
        "period", "start", "deadline", "schedule", "present", "interval",
    ];

    /// The marks, in the order of [`Self::NAMES`].
    pub(crate) fn marks(self) -> [bool; 6] {
        [
            self.period,
            self.start,
            self.deadline,
            self.schedule,
            self.present,
            self.interval,
        ]
    }

    pub(crate) fn names(self) -> impl Iterator<Item = &'static str> {
        let marked = Self::NAMES.into_iter().zip(self.marks());
        marked.filter_map(|(name, is_set)| is_set.then_some(name))
    }

    pub(crate) fn from_names(has: impl Fn(&str) -> bool) -> Self {
        let [period, start, deadline, schedule, present, interval] = Self::NAMES.map(has);
        Self {
            period,
            start,
            deadline,
            schedule,
            present,
            interval,
        }
    }
}

/// What the system that showed a frame said of it. It decides whether the frame was late, since
/// that system knew more than its file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StatedVerdict {
    /// Nothing was wrong with it.
    OnTime,
    /// It only waited behind an earlier late frame.
    Delayed,
    /// The app missed its deadline.
    AppLate,
    /// The compositor missed its own.
    CompositorLate,
    /// The display showed it late.
    DisplayLate,
    /// It was late for no known reason.
    Late,
}

#[cfg(feature = "jank")]
impl StatedVerdict {
    pub(crate) const ALL: [Self; 6] = [
        Self::OnTime,
        Self::Delayed,
        Self::AppLate,
        Self::CompositorLate,
        Self::DisplayLate,
        Self::Late,
    ];

    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::OnTime => "on-time",
            Self::Delayed => "delayed",
            Self::AppLate => "app-late",
            Self::CompositorLate => "compositor-late",
            Self::DisplayLate => "display-late",
            Self::Late => "late",
        }
    }
}
