//! Ways to hold back, merge and group posted messages.

pub(super) mod barrier;
pub(super) mod coalesced;
pub(super) mod scope;
