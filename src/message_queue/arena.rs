//! Memory for closures that are too large for a slot, and that will run soon.
//!
//! The allocator is slow when one thread allocates and another frees. So each thread fills a chunk
//! of its own, and uses the chunk again when all that is in it has been taken out.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

const CHUNK: Layout = match Layout::from_size_align(16 * 1024, 128) {
    Ok(layout) => layout,
    Err(_) => unreachable!(),
};
/// A chunk starts with its count of references, on cache lines of its own.
const HEADER: usize = 128;
const LARGEST: usize = 256;
/// A thread keeps this many full chunks to use again. Others are freed by their last value.
const KEPT: usize = 16;
/// The references that a thread holds to the chunk that it is filling, to hand out one by one.
const CREDIT: usize = CHUNK.size();

#[derive(Clone, Copy)]
struct Chunk(NonNull<AtomicUsize>);

impl Chunk {
    /// # Safety
    /// The references must be the caller's, and are used up.
    #[inline]
    unsafe fn release(self, count: usize) {
        // SAFETY: the chunk lives for as long as it has references.
        unsafe {
            if self.0.as_ref().fetch_sub(count, Ordering::AcqRel) == count {
                alloc::dealloc(self.0.as_ptr().cast(), CHUNK);
            }
        }
    }
}

struct Arena {
    current: Cell<Option<Chunk>>,
    used: Cell<usize>,
    /// What is left of its references to the current chunk. It never reaches 0.
    credit: Cell<usize>,
    /// The oldest first. It holds one reference to each.
    full: RefCell<VecDeque<Chunk>>,
}

thread_local! {
    static ARENA: Arena = const {
        Arena {
            current: Cell::new(None),
            used: Cell::new(0),
            credit: Cell::new(0),
            full: RefCell::new(VecDeque::new()),
        }
    };
}

impl Arena {
    /// Room for a value, and a reference to the chunk that it is in.
    #[inline(always)]
    fn allocate(&self, layout: Layout) -> (Chunk, usize) {
        let start = self.used.get().next_multiple_of(layout.align());
        let (chunk, start) = match self.current.get() {
            Some(chunk) if start + layout.size() <= CHUNK.size() => (chunk, start),
            _ => (self.next_chunk(), HEADER),
        };
        self.used.set(start + layout.size());
        self.credit.update(|credit| credit - 1);
        (chunk, start)
    }

    #[cold]
    fn next_chunk(&self) -> Chunk {
        let mut full = self.full.borrow_mut();
        // SAFETY: each reference that is released is the arena's, and it holds one to each chunk
        // that it reads. When it holds the only one, no other thread uses that chunk.
        let chunk = unsafe {
            if let Some(chunk) = self.current.take() {
                chunk.release(self.credit.get() - 1);
                full.push_back(chunk);
            }
            let is_empty = |chunk: &mut Chunk| chunk.0.as_ref().load(Ordering::Acquire) == 1;
            let empty = full.pop_front_if(is_empty);
            if full.len() > KEPT {
                full.pop_front().into_iter().for_each(|it| it.release(1));
            }
            let chunk = empty.unwrap_or_else(|| match NonNull::new(alloc::alloc(CHUNK)) {
                Some(memory) => Chunk(memory.cast()),
                None => alloc::handle_alloc_error(CHUNK),
            });
            // Writing to each cache line now fetches them from the looper's CPU all at once.
            for offset in (HEADER..CHUNK.size()).step_by(64) {
                chunk.0.byte_add(offset).cast::<u8>().write_volatile(0);
            }
            chunk.0.write(AtomicUsize::new(CREDIT));
            chunk
        };
        self.current.set(Some(chunk));
        self.credit.set(CREDIT);
        chunk
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        let current = self.current.get().map(|chunk| (chunk, self.credit.get()));
        let full = self.full.get_mut().drain(..).map(|chunk| (chunk, 1));
        for (chunk, count) in full.chain(current) {
            // SAFETY: these are the arena's references.
            unsafe { chunk.release(count) };
        }
    }
}

/// Like a box, in the arena of the thread that made it.
pub(super) struct ArenaBox<T> {
    value: NonNull<T>,
    /// It holds one reference.
    chunk: Chunk,
    owns: PhantomData<T>,
}

impl<T> ArenaBox<T> {
    /// The value comes back if it is too large, or the thread is ending.
    #[inline(always)]
    pub(super) fn new(value: T) -> Result<Self, T> {
        let layout = Layout::new::<T>();
        if !(1..=LARGEST).contains(&layout.size()) || layout.align() > HEADER {
            return Err(value);
        }
        let Ok((chunk, start)) = ARENA.try_with(|arena| arena.allocate(layout)) else {
            return Err(value);
        };
        // SAFETY: the room is inside the chunk, aligned, and handed out once.
        let value = unsafe {
            let room = chunk.0.byte_add(start).cast::<T>();
            room.write(value);
            room
        };
        Ok(Self {
            value,
            chunk,
            owns: PhantomData,
        })
    }

    pub(super) fn get(&self) -> &T {
        // SAFETY: the value is there until this is dropped or consumed.
        unsafe { self.value.as_ref() }
    }

    #[inline(always)]
    pub(super) fn into_inner(self) -> T {
        // SAFETY: `ManuallyDrop` prevents a second use.
        unsafe { ManuallyDrop::new(self).take() }
    }

    /// # Safety
    /// It must not be used again.
    #[inline(always)]
    unsafe fn take(&self) -> T {
        // SAFETY: the value is read before the reference that keeps it is released.
        unsafe {
            crate::sys::prefetch(self.value.as_ptr().wrapping_byte_add(1024));
            let value = self.value.read();
            self.chunk.release(1);
            value
        }
    }
}

impl<T> Drop for ArenaBox<T> {
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        drop(unsafe { self.take() });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn values_outlive_their_thread_and_their_neighbours() {
        struct Sent(Vec<ArenaBox<(Arc<()>, [usize; 9])>>);
        // SAFETY: the values are `Send`, and a chunk's count is atomic.
        unsafe impl Send for Sent {}

        let alive = Arc::new(());
        let held = Arc::clone(&alive);
        let make = move || {
            let all = (0..20_000).map(|n| ArenaBox::new((Arc::clone(&held), [n; 9])).ok().unwrap());
            // Most chunks empty at once and are used again, and some never do.
            Sent(all.step_by(500).collect())
        };
        let kept = std::thread::spawn(make).join().unwrap().0;
        assert_eq!(Arc::strong_count(&alive), 41);
        for (index, value) in kept.into_iter().enumerate() {
            assert_eq!(value.into_inner().1, [index * 500; 9]);
        }
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}
