//! What is known of one callback that a looper ran.

use std::fmt;
use std::time::Duration;

use super::Site;
use crate::time::Timestamp;

/// The kinds of callback that a looper runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum CallbackKind {
    /// A posted closure, a timer, a mailbox's message or one poll of a task.
    Message,
    /// An idle handler.
    Idle,
    /// An fd watch.
    Watch,
    /// A whole frame. The callbacks of its phases are reported too, before it.
    Frame,
    /// An input handler.
    Input,
    /// A callback of a frame's animation phase.
    Animation,
    /// A callback of a frame's traversal phase: layout and drawing.
    Traversal,
    /// A callback of a frame's commit phase.
    Commit,
}

impl CallbackKind {
    /// Every kind, each at the index of its discriminant.
    pub(crate) const ALL: [Self; 8] = [
        Self::Message,
        Self::Idle,
        Self::Watch,
        Self::Frame,
        Self::Input,
        Self::Animation,
        Self::Traversal,
        Self::Commit,
    ];

    /// The kind's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Message => "message",
            Self::Idle => "idle",
            Self::Watch => "watch",
            Self::Frame => "frame",
            Self::Input => "input",
            Self::Animation => "animation",
            Self::Traversal => "traversal",
            Self::Commit => "commit",
        }
    }
}

impl fmt::Display for CallbackKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One callback that a looper ran, as its observers see it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallbackRecord {
    /// What kind of callback it was.
    pub kind: CallbackKind,
    /// Where it was registered.
    pub site: Site,
    /// When it was due. Only messages have a due time, and not those posted at the front or
    /// with no delay before the looper had an observer.
    pub due: Option<Timestamp>,
    /// When it began.
    pub start: Timestamp,
    /// When it ended.
    pub end: Timestamp,
    /// How many callbacks enclose it: 1 for a phase's callback inside its frame, else mostly 0.
    pub depth: u32,
    /// Whether it ended in a panic.
    pub panicked: bool,
}

impl CallbackRecord {
    /// How long it held the thread.
    pub fn duration(&self) -> Duration {
        self.end - self.start
    }

    /// How long after its due time it began.
    pub fn delay(&self) -> Option<Duration> {
        self.due.map(|due| self.start - due)
    }
}
