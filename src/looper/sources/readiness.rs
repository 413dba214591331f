//! What a watch wants from its fd, and what it is told.

use std::fmt;

use crate::sys::poll::Flags;

/// What a [`Watch`](crate::looper::Watch) waits for. Hang-ups and errors are reported in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Interest {
    /// Data to read, or the end of it.
    Read,
    /// Room to write.
    Write,
    /// Either.
    Both,
    /// Neither, for now.
    None,
}

impl Interest {
    pub(in crate::looper) fn flags(self) -> Flags {
        let read = Flags::IN | Flags::RDHUP;
        match self {
            Self::Read => read,
            Self::Write => Flags::OUT,
            Self::Both => read | Flags::OUT,
            Self::None => Flags::empty(),
        }
    }
}

/// The state of a watched fd. A read or write may still block, so make the fd non-blocking.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ready(pub(in crate::looper) Flags);

impl Ready {
    /// What to tell a waiter that `wanted` some flags, when the kernel reports `flags`.
    pub(super) fn of(flags: Flags, wanted: Flags) -> Option<Self> {
        let mut flags = flags & (wanted | Flags::HUP | Flags::ERR);
        if flags.contains(Flags::HUP) {
            // An empty pipe reports only the hang-up, though a read would not block.
            flags |= wanted & Flags::IN;
        }
        (!flags.is_empty()).then_some(Self(flags))
    }

    /// There is data to read, or a read will give 0 bytes for its end.
    pub fn is_readable(self) -> bool {
        self.0.contains(Flags::IN)
    }

    /// There is room to write.
    pub fn is_writable(self) -> bool {
        self.0.contains(Flags::OUT)
    }

    /// The other end is closed. Data may remain to be read.
    pub fn is_hung_up(self) -> bool {
        self.0.contains(Flags::HUP)
    }

    /// The next read or write will fail, as when a pipe has lost its reader.
    pub fn is_error(self) -> bool {
        self.0.contains(Flags::ERR)
    }
}

impl fmt::Debug for Ready {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ready")
            .field("readable", &self.is_readable())
            .field("writable", &self.is_writable())
            .field("hung_up", &self.is_hung_up())
            .field("error", &self.is_error())
            .finish()
    }
}
