//! What one peer may cost a process. `docs/binder.md` lists these for users.

use std::time::Duration;

/// The values of one call or reply.
pub(super) const MESSAGE_BYTES: usize = 16 << 20;
pub(super) const MESSAGE_FDS: usize = 64;
pub(super) const MESSAGE_REFERENCES: usize = 1000;
/// What a reference counts for in the two weights below.
pub(super) const REFERENCE_WEIGHT: usize = 1 << 10;
/// The weight of a sender's one-way calls that have not run.
pub(super) const ONE_WAY_CREDIT: u32 = 512 << 10;
/// The weight of a peer's calls that have had no reply.
pub(super) const UNANSWERED_WEIGHT: u32 = 4 << 20;
/// What waits to be sent to a peer that is not reading.
pub(super) const QUEUED_BYTES: usize = 4 << 20;
/// The fds that wait in the kernel for one peer, past which more wait in the outbox.
pub(super) const UNREAD_FDS: u32 = 64;
/// The objects that one link holds, in each direction.
pub(super) const LINK_REFERENCES: usize = 10_000;
pub(super) const LINKS_PER_PROCESS: usize = 16;
/// The messages in flight between other processes that hold this one's objects.
pub(super) const PINS: usize = 128;
/// The threads that wait for one another in a chain of calls.
pub(super) const CHAIN: usize = 64;
/// The calls that one thread waits for at once. Each may take tens of KiB of its stack.
pub(super) const NESTED: usize = 32;
/// The weight of the one-way calls that ended links have left to run, and what each link adds to it.
pub(super) const LEFT_BEHIND: u64 = 16 << 20;
pub(super) const ENDED_LINK_WEIGHT: u64 = 16 << 10;
/// One process's names, subscriptions and declarations.
pub(super) const MANAGER_ENTRIES: usize = 512;
pub(super) const SHARED_BYTES: usize = 1 << 30;
/// A process's name, and the text of an error.
pub(super) const NAME_BYTES: usize = 256;
pub(super) const TEXT_BYTES: usize = 4096;
/// The connections that wait to be accepted. The kernel may allow fewer.
pub(super) const BACKLOG: i32 = 4096;
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

/// Cuts a text to `bytes` at most.
pub(super) fn shorten(mut text: String, bytes: usize) -> String {
    text.truncate(text.floor_char_boundary(bytes));
    text
}
