//! The memory that the two sides of a link share. Nothing in it is trusted.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::ring::RING_WORDS;
use crate::sys::shared::{self, Atomics};

/// The doorbell words of a direction. The first is for the socket.
pub(crate) const DOORBELLS: usize = 16;
/// What a doorbell's word says: that the next message must ring, need not, or must use the socket.
pub(super) const ARMED: u32 = 0;
pub(super) const RUNG: u32 = 1;
pub(super) const WITHDRAWN: u32 = 2;
/// The futex words of a direction, which its callers share out by thread id.
pub(crate) const FUTEXES: usize = 16;
/// Four cache lines, so that what each side writes often is apart from the rest.
const CONTROL_WORDS: usize = 64;

#[derive(Debug)]
pub(super) struct Memory {
    atomics: Atomics,
    /// The direction that this side writes: 0 for the side that connected.
    own: usize,
}

impl Memory {
    pub(super) fn create() -> io::Result<(Self, OwnedFd)> {
        let (atomics, fd) = Atomics::create("frameloop-link", 2 * CONTROL_WORDS, 2 * RING_WORDS)?;
        Ok((Self { atomics, own: 0 }, fd))
    }

    pub(super) fn map(fd: BorrowedFd<'_>) -> io::Result<Self> {
        let atomics = Atomics::map(fd, 2 * CONTROL_WORDS, 2 * RING_WORDS)?;
        Ok(Self { atomics, own: 1 })
    }

    #[inline]
    pub(super) fn outgoing(&self) -> Direction<'_> {
        self.direction(self.own)
    }

    #[inline]
    pub(super) fn incoming(&self) -> Direction<'_> {
        self.direction(1 - self.own)
    }

    #[inline]
    fn direction(&self, index: usize) -> Direction<'_> {
        Direction {
            control: &self.atomics.narrow()[index * CONTROL_WORDS..][..CONTROL_WORDS],
            ring: &self.atomics.wide()[index * RING_WORDS..][..RING_WORDS],
        }
    }
}

/// A ring, and the words with which its reader and its writer wake each other. The counts wrap.
#[derive(Clone, Copy)]
pub(super) struct Direction<'a> {
    control: &'a [AtomicU32],
    pub(super) ring: &'a [AtomicU64],
}

impl<'a> Direction<'a> {
    /// [`ARMED`] while the reading thread wants to be woken. The writer that wakes it sets [`RUNG`].
    pub(super) fn doorbell(self, word: usize) -> &'a AtomicU32 {
        &self.control[word % DOORBELLS]
    }

    /// Where a caller on the reading side sleeps until its reply.
    pub(super) fn futex(self, word: u8) -> EventCount<'a> {
        EventCount(&self.control[DOORBELLS + usize::from(word) % FUTEXES])
    }

    pub(super) fn segments_read(self) -> &'a AtomicU32 {
        &self.control[32]
    }

    pub(super) fn fds_taken(self) -> &'a AtomicU32 {
        &self.control[33]
    }

    /// The weight of the one-way calls that have been run.
    pub(super) fn finished(self) -> &'a AtomicU32 {
        &self.control[34]
    }

    /// Where writers sleep until `finished` moves.
    pub(super) fn credit(self) -> EventCount<'a> {
        EventCount(&self.control[35])
    }

    /// Set by a writer that is waiting for a segment, or for its fds to be taken.
    pub(super) fn wants_room(self) -> &'a AtomicU32 {
        &self.control[48]
    }
}

/// A futex word whose lowest bit says that a thread sleeps on it.
#[derive(Clone, Copy)]
pub(crate) struct EventCount<'a>(&'a AtomicU32);

impl EventCount<'_> {
    /// After this, check the condition once more, and then [`EventCount::sleep`].
    pub(crate) fn prepare(self) -> u32 {
        self.0.fetch_or(1, SeqCst) | 1
    }

    pub(crate) fn sleep(self, prepared: u32, timeout: Duration) {
        shared::futex_wait(self.0, prepared, timeout);
    }

    #[inline]
    pub(super) fn wake_sleepers(self) {
        if self.0.load(SeqCst) & 1 == 1 {
            self.wake();
        }
    }

    /// Does not rely on the lowest bit, which the peer could have cleared.
    pub(crate) fn wake(self) {
        let seen = self.0.load(SeqCst);
        // Any other change to the word ends a sleep as well.
        let _ = (self.0).compare_exchange(seen, (seen | 1).wrapping_add(1), SeqCst, SeqCst);
        shared::futex_wake(self.0);
    }
}
