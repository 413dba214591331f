//! Keeps a closed peer or an error, which epoll reports for ever, from making the loop spin.

use crate::sys::poll::Flags;

/// One call that seems to have read nothing proves little: a terminal refills its count of unread
/// bytes from a buffer behind it.
const MAX_IGNORED_CALLS: u8 = 64;

/// What to do about a closed peer or an error once the callback has seen it.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Action {
    Continue,
    StopReading,
    /// The callback has done nothing about it, and may do so this many times in a row.
    Ignored(u8),
    End,
}

impl Action {
    pub(super) fn judge(
        flags: Flags,
        unread_before: u64,
        unread_after: u64,
        still_failing: bool,
    ) -> Self {
        let drained = unread_before == 0 && unread_after == 0;
        let may_have_read = flags.contains(Flags::IN) && !drained;
        let ignored = Self::Ignored(if may_have_read { MAX_IGNORED_CALLS } else { 1 });
        if unread_after < unread_before {
            Self::Continue
        } else if flags.contains(Flags::HUP) && drained {
            Self::End
        } else if still_failing {
            ignored
        } else if !flags.intersects(Flags::HUP | Flags::RDHUP) {
            Self::Continue
        } else if drained {
            Self::StopReading
        } else {
            ignored
        }
    }
}
