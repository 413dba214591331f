//! Merges the rows of Android's dumps. Each has only the latest frames, so people append many,
//! which overlap.

use crate::jank::read::context::Context;
use crate::jank::text::Count;
use crate::time::Timestamp;

/// Tells the user of the gaps that [`Dumps::merge`] found.
pub(super) fn note_gaps(context: &mut Context, gaps: u64) {
    let why = "between dumps that do not overlap; dump more often to lose no frames";
    context.note_count("Left out:", Count(gaps, "interval"), why);
}

pub(super) trait Keyed {
    /// The time that tells a row's frame from others.
    fn key(&self) -> Timestamp;
}

pub(super) struct Dumps<T> {
    /// In order, with no key twice.
    rows: Vec<T>,
    /// New rows that came after later ones.
    stragglers: Vec<T>,
    dumps: Vec<Dump>,
    is_in_dump: bool,
}

/// The keys that one dump covers, and its number of rows.
struct Dump {
    first: Timestamp,
    last: Timestamp,
    rows: usize,
}

impl<T> Default for Dumps<T> {
    fn default() -> Self {
        Self {
            rows: Vec::new(),
            stragglers: Vec::new(),
            dumps: Vec::new(),
            is_in_dump: false,
        }
    }
}

impl<T: Keyed> Dumps<T> {
    pub(super) fn begin_dump(&mut self) {
        self.is_in_dump = false;
    }

    /// A later row replaces an earlier one of its frame. Returns whether the row takes more memory.
    pub(super) fn add(&mut self, row: T) -> bool {
        let key = row.key();
        let continues = std::mem::replace(&mut self.is_in_dump, true);
        match self.dumps.last_mut().filter(|_| continues) {
            Some(dump) => {
                (dump.first, dump.last) = (dump.first.min(key), dump.last.max(key));
                dump.rows += 1;
            }
            None => self.dumps.push(Dump {
                first: key,
                last: key,
                rows: 1,
            }),
        }
        if self.rows.last().is_none_or(|last| last.key() < key) {
            self.rows.push(row);
        } else if let Ok(index) = self.rows.binary_search_by_key(&key, T::key) {
            self.rows[index] = row;
            return !continues;
        } else {
            self.stragglers.push(row);
        }
        true
    }

    /// The rows in order, and the keys before which frames may be lost: where a dump of `capacity`
    /// rows does not reach back to the one before it.
    pub(super) fn merge(mut self, capacity: usize) -> (Vec<T>, Vec<Timestamp>) {
        if !self.stragglers.is_empty() {
            self.rows.extend(self.stragglers.into_iter().rev());
            self.rows.sort_by_key(T::key);
            self.rows.dedup_by_key(|row| row.key());
        }
        self.dumps.sort_by_key(|dump| dump.first);
        let (mut gaps, mut covered) = (Vec::new(), None);
        for dump in self.dumps {
            if dump.rows >= capacity && covered.is_some_and(|last| last < dump.first) {
                gaps.push(dump.first);
            }
            covered = covered.max(Some(dump.last));
        }
        (self.rows, gaps)
    }
}
