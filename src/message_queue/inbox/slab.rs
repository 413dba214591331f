//! A slab that any thread takes from and gives back to, with no lock.
//!
//! Its entries are in buckets, each up to half as large as all before it. A bucket counts its users:
//! the entries that are taken, and the threads that are looking at one. With none it may be freed.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::sync::{AtomicPtr, AtomicU32, AtomicU64, BUCKETS};
use crate::message_queue::Ticket;
use crate::sys::prefetch;

/// Set in a bucket's count of users while it is being freed. Others go on to the next bucket.
const FREEING: u64 = 1 << 63;
/// The upper half of a free list's head counts its changes, so that a stale swap fails.
const CHANGE: u64 = 1 << 32;

/// Any value of a hint is safe, so the models need not try each stale one.
type Hint = std::sync::atomic::AtomicU32;

/// An entry counts its uses, and the count goes on when its bucket is freed and made again.
pub(super) trait Entry {
    fn new(generation: u64) -> Self;
    fn generation(&self) -> u64;
}

/// `UNIT` is the size of the first bucket.
pub(super) struct Slab<E, const UNIT: u32> {
    buckets: [Bucket<E>; BUCKETS],
    /// A bit for each bucket that has marks.
    marked: AtomicU64,
    capacity: AtomicU64,
    /// Usually the lowest bucket that has room.
    lowest: Hint,
    owns: PhantomData<Box<E>>,
}

struct Bucket<E> {
    users: AtomicU64,
    /// The first vacant entry, or the bucket's length if it is full.
    free: AtomicU64,
    storage: AtomicPtr<Storage<E>>,
    /// The greatest generation of its entries when it was last freed.
    generation: AtomicU64,
}

struct Storage<E> {
    entries: Box<[E]>,
    /// For each vacant entry, the next.
    links: Box<[AtomicU32]>,
    /// A bit for each entry, and then a bit for each word of those.
    marks: [Box<[AtomicU64]>; 2],
}

impl<E: Entry, const UNIT: u32> Slab<E, UNIT> {
    pub(super) fn new() -> Self {
        let bucket = |_| Bucket {
            users: AtomicU64::new(0),
            free: AtomicU64::new(0),
            storage: AtomicPtr::new(ptr::null_mut()),
            generation: AtomicU64::new(0),
        };
        Self {
            buckets: std::array::from_fn(bucket),
            marked: AtomicU64::new(0),
            capacity: AtomicU64::new(0),
            lowest: Hint::new(0),
            owns: PhantomData,
        }
    }

    /// Each bucket's first index. In units these are 0, 1, 2, 3, 4, 6, 8, 12, 16 and so on.
    const STARTS: [u32; BUCKETS + 1] = {
        let (mut starts, mut bucket) = ([0; BUCKETS + 1], 1);
        while bucket <= BUCKETS {
            starts[bucket] = UNIT * ((2 + bucket as u32 % 2) << (bucket / 2) >> 1);
            bucket += 1;
        }
        starts
    };

    #[inline(always)]
    fn len(bucket: usize) -> u32 {
        Self::STARTS[bucket + 1] - Self::STARTS[bucket]
    }

    #[inline(always)]
    fn locate(index: u32) -> (usize, u32) {
        let units = index / UNIT;
        let shift = (units | 2).ilog2() - 1;
        let bucket = (shift * 2 + (units >> shift)) as usize;
        (bucket, index - (units >> shift << shift) * UNIT)
    }

    /// How many entries have memory.
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed) as usize
    }

    /// Keeps a bucket from being freed. If that is `to_take` an entry, the bucket is given memory if it
    /// has none, and the entry is counted as a user too.
    #[inline(always)]
    fn pin(&self, number: usize, to_take: bool) -> Option<Pinned<'_, E>> {
        let bucket = self.buckets.get(number)?;
        let count = 1 + u64::from(to_take);
        let is_freeing = bucket.users.fetch_add(count, Acquire) & FREEING != 0;
        let user = Users(&bucket.users, Cell::new(count));
        if is_freeing {
            return None;
        }
        let mut storage = bucket.storage.load(Acquire);
        if storage.is_null() && to_take {
            storage = self.allocate(number);
        }
        Some(Pinned {
            // SAFETY: it is null or came from `allocate`, and is not freed while it has a user.
            storage: unsafe { storage.as_ref()? },
            free: &bucket.free,
            lowest: &self.lowest,
            number: number as u32,
            start: Self::STARTS[number],
            user,
        })
    }

    #[cold]
    fn allocate(&self, number: usize) -> *mut Storage<E> {
        let (bucket, len) = (&self.buckets[number], Self::len(number));
        let generation = bucket.generation.load(Relaxed);
        let bits = |count: u32| (0..count.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let new = Box::into_raw(Box::new(Storage {
            entries: (0..len).map(|_| E::new(generation)).collect(),
            links: (1..=len).map(AtomicU32::new).collect(),
            marks: [bits(len), bits(len.div_ceil(64))],
        }));
        match (bucket.storage).compare_exchange(ptr::null_mut(), new, AcqRel, Acquire) {
            Ok(_) => {
                self.capacity.fetch_add(len.into(), Relaxed);
                new
            }
            Err(other) => {
                // SAFETY: it came from a box just now, and no other thread has seen it.
                drop(unsafe { Box::from_raw(new) });
                other
            }
        }
    }

    /// Takes a vacant entry from a low bucket, until [`Ref::give_back`].
    #[inline(always)]
    pub(super) fn take(&self) -> Option<Ref<'_, E>> {
        let lowest = self.lowest.load(Relaxed) as usize;
        self.take_from(lowest).or_else(|| self.search())
    }

    #[inline(never)]
    fn search(&self) -> Option<Ref<'_, E>> {
        let take = |number| Some((number, self.take_from(number)?));
        let (number, entry) = (0..BUCKETS).find_map(take)?;
        self.lowest.store(number as u32, Relaxed);
        Some(entry)
    }

    #[inline(always)]
    fn take_from(&self, number: usize) -> Option<Ref<'_, E>> {
        if self.buckets[number].free.load(Relaxed) as u32 == Self::len(number) {
            return None;
        }
        let pinned = self.pin(number, true)?;
        let pop = |head: u64| {
            let next = pinned
                .storage
                .links
                .get(head as u32 as usize)?
                .load(Relaxed);
            prefetch(pinned.storage.entries.as_ptr().wrapping_add(next as usize));
            Some(changed(head, next))
        };
        let offset = pinned.free.fetch_update(Acquire, Acquire, pop).ok()? as u32;
        pinned.user.1.set(1);
        let entry = Ref { pinned, offset };
        // An entry whose generations have run out stays taken.
        (entry.generation() < Ticket::LAST_GENERATION).then_some(entry)
    }

    /// The entry, taken or not, if it has memory.
    #[inline(always)]
    pub(super) fn get(&self, index: u32) -> Option<Ref<'_, E>> {
        let (number, offset) = Self::locate(index);
        let pinned = self.pin(number, false)?;
        Some(Ref { pinned, offset })
    }

    /// # Safety
    /// The entry must stay taken for as long as the result is used.
    #[inline(always)]
    pub(super) unsafe fn get_taken(&self, index: u32) -> &E {
        let (number, offset) = Self::locate(index);
        // SAFETY: a taken entry is in its bucket's storage, and counts as a user of it.
        unsafe {
            let storage = &*self.buckets.get_unchecked(number).storage.load(Relaxed);
            storage.entries.get_unchecked(offset as usize)
        }
    }

    /// Visits every entry that has memory.
    pub(super) fn for_each(&self, mut f: impl FnMut(u32, &E)) {
        for pinned in (0..BUCKETS).filter_map(|number| self.pin(number, false)) {
            for (index, entry) in (pinned.start..).zip(&pinned.storage.entries) {
                f(index, entry);
            }
        }
    }

    /// Makes the next [`drain_marked`](Self::drain_marked) visit an entry.
    ///
    /// An upper bit that is seen to be set is left alone. The drain that clears it has yet to swap
    /// the entry's word, or this thread's write to that word would have shown it the clearing.
    #[inline]
    pub(super) fn mark(&self, entry: &Ref<'_, E>) {
        let ([marks, summary], place) = (&entry.pinned.storage.marks, entry.offset as usize);
        marks[place / 64].fetch_or(1 << (place % 64), AcqRel);
        let set = |word: &AtomicU64, bit: usize| {
            if word.load(Acquire) & 1 << bit == 0 {
                word.fetch_or(1 << bit, AcqRel);
            }
        };
        set(&summary[place / 64 / 64], place / 64 % 64);
        set(&self.marked, entry.pinned.number as usize);
    }

    pub(super) fn drain_marked(&self, mut f: impl FnMut(u32, &E)) {
        for pinned in take_bits(&self.marked).filter_map(|number| self.pin(number, false)) {
            let [marks, summary] = &pinned.storage.marks;
            for (group, word) in summary.iter().enumerate() {
                for word in take_bits(word).map(|bit| group * 64 + bit) {
                    for offset in take_bits(&marks[word]).map(|bit| word * 64 + bit) {
                        f(
                            pinned.start + offset as u32,
                            &pinned.storage.entries[offset],
                        );
                    }
                }
            }
        }
    }

    /// Frees each bucket that has no user.
    pub(super) fn shrink(&self) {
        self.lowest.store(0, Relaxed);
        for bucket in &self.buckets {
            if (bucket.users.compare_exchange(0, FREEING, Acquire, Relaxed)).is_err() {
                continue;
            }
            if let Some(storage) = bucket.take_storage() {
                let latest = storage.entries.iter().map(E::generation).max();
                bucket.generation.store(latest.unwrap_or(0), Relaxed);
                bucket.free.store(0, Relaxed);
                (self.capacity).fetch_sub(storage.entries.len() as u64, Relaxed);
            }
            bucket.users.fetch_sub(FREEING, Release);
        }
    }
}

impl<E> Bucket<E> {
    /// Only for a bucket that has no user, and can get none.
    fn take_storage(&self) -> Option<Box<Storage<E>>> {
        let storage = self.storage.swap(ptr::null_mut(), Acquire);
        // SAFETY: it came from a box, and only users of the bucket refer to it.
        (!storage.is_null()).then(|| unsafe { Box::from_raw(storage) })
    }
}

impl<E> Drop for Bucket<E> {
    fn drop(&mut self) {
        self.take_storage();
    }
}

fn changed(head: u64, first: u32) -> u64 {
    (head & !(CHANGE - 1)).wrapping_add(CHANGE) | u64::from(first)
}

/// Clears a word, and gives the numbers of the bits that were set.
fn take_bits(word: &AtomicU64) -> impl Iterator<Item = usize> {
    let mut bits = word.swap(0, AcqRel);
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(bit)
    })
}

/// A bucket's count of users, and how many of them end when this is dropped.
struct Users<'a>(&'a AtomicU64, Cell<u64>);

impl Drop for Users<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fetch_sub(self.1.get(), Release);
    }
}

struct Pinned<'a, E> {
    /// It is valid only for as long as `user` lives.
    storage: &'a Storage<E>,
    free: &'a AtomicU64,
    lowest: &'a Hint,
    number: u32,
    start: u32,
    user: Users<'a>,
}

/// An entry, whose memory stays for as long as this does.
pub(super) struct Ref<'a, E> {
    pinned: Pinned<'a, E>,
    offset: u32,
}

impl<E> Ref<'_, E> {
    pub(super) fn index(&self) -> u32 {
        self.pinned.start + self.offset
    }

    /// Makes the entry vacant.
    ///
    /// # Safety
    /// It must be taken, and only one thread may give it back.
    #[inline]
    pub(super) unsafe fn give_back(&self) {
        let link = &self.pinned.storage.links[self.offset as usize];
        let _ = self.pinned.free.fetch_update(Release, Relaxed, |head| {
            link.store(head as u32, Relaxed);
            Some(changed(head, self.offset))
        });
        if self.pinned.number < self.pinned.lowest.load(Relaxed) {
            self.pinned.lowest.store(self.pinned.number, Relaxed);
        }
        self.pinned.user.1.update(|count| count + 1);
    }
}

impl<E> Deref for Ref<'_, E> {
    type Target = E;

    #[inline]
    fn deref(&self) -> &E {
        &self.pinned.storage.entries[self.offset as usize]
    }
}
