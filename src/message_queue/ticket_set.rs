//! The tickets of a group of messages, to which any thread adds with no lock.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use std::{iter, ptr};

use super::Ticket;

const FIRST_LEN: usize = 8;

/// A ticket stays until its cell is needed again. Cells are tried in turn, and their number doubles
/// when over half of them are found pending.
pub(crate) struct TicketSet {
    first: Segment,
    next_cell: AtomicUsize,
    /// How many cells were found pending since `next_cell` was last reset.
    pending: AtomicUsize,
}

struct Segment {
    cells: Box<[AtomicU64]>,
    next: AtomicPtr<Segment>,
}

impl Segment {
    fn new(len: usize) -> Self {
        Self {
            cells: (0..len).map(|_| AtomicU64::new(0)).collect(),
            next: AtomicPtr::default(),
        }
    }

    fn next(&self) -> Option<&Self> {
        // SAFETY: it is null, or a box that lives as long as this segment.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn append(&self, len: usize) {
        let new = Box::into_raw(Box::new(Self::new(len)));
        if (self
            .next
            .compare_exchange(ptr::null_mut(), new, AcqRel, Acquire))
        .is_err()
        {
            // SAFETY: it came from a box just now, and no other thread has seen it.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        let next = *self.next.get_mut();
        if !next.is_null() {
            // SAFETY: it came from a box, which only this segment owns.
            drop(unsafe { Box::from_raw(next) });
        }
    }
}

impl TicketSet {
    pub(crate) fn new() -> Self {
        Self {
            first: Segment::new(FIRST_LEN),
            next_cell: AtomicUsize::new(0),
            pending: AtomicUsize::new(0),
        }
    }

    fn segments(&self) -> impl Iterator<Item = &Segment> {
        iter::successors(Some(&self.first), |segment| segment.next())
    }

    pub(crate) fn insert(&self, ticket: Ticket, is_pending: impl Fn(Ticket) -> bool) {
        loop {
            let index = self.next_cell.fetch_add(1, Relaxed);
            let (mut len, mut last) = (0, &self.first);
            let cell = self.segments().find_map(|segment| {
                let cell = segment.cells.get(index - len);
                (len, last) = (len + segment.cells.len(), segment);
                cell
            });
            let Some(cell) = cell else {
                let must_grow = self.pending.swap(0, Relaxed) * 2 > len;
                if must_grow {
                    last.append(len);
                }
                (self.next_cell).store(if must_grow { len } else { 0 }, Relaxed);
                continue;
            };
            let old = cell.load(Acquire);
            if Ticket::from_bits(old).is_some_and(&is_pending) {
                self.pending.fetch_add(1, Relaxed);
            } else if (cell.compare_exchange(old, ticket.to_bits(), AcqRel, Relaxed)).is_ok() {
                return;
            }
        }
    }

    /// Every ticket that is pending, and some that no longer are.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Ticket> {
        let cells = self.segments().flat_map(|segment| &segment.cells);
        cells.filter_map(|cell| Ticket::from_bits(cell.load(Acquire)))
    }
}
