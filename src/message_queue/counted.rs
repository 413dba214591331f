//! A counted reference, many of which can be released at once.
//!
//! Each of a mailbox's values holds one. Released one by one, as an `Arc`'s must be, they would move
//! their count between the sender's CPU and the looper's for each value.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The alignment keeps the count apart from the value, which is only read.
#[repr(align(128))]
struct Header {
    count: AtomicUsize,
    /// Frees the [`Allocation`] that begins with this header.
    free: unsafe fn(NonNull<Header>),
}

#[repr(C)]
struct Allocation<T> {
    header: Header,
    value: T,
}

/// # Safety
/// The references must be the caller's, and are used up.
unsafe fn release(header: NonNull<Header>, count: usize) {
    // SAFETY: the allocation lives until its count is 0, and then only this thread has it.
    unsafe {
        if header.as_ref().count.fetch_sub(count, Ordering::AcqRel) == count {
            let free = header.as_ref().free;
            free(header);
        }
    }
}

/// Like an `Arc`.
pub(crate) struct Counted<T>(NonNull<Allocation<T>>, PhantomData<Arc<T>>);

// SAFETY: as for an `Arc`, any thread that has one may read the value or drop it.
unsafe impl<T: Send + Sync> Send for Counted<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Counted<T> {}

impl<T> Counted<T> {
    pub(crate) fn new(value: T) -> Self {
        let header = Header {
            count: AtomicUsize::new(1),
            // SAFETY: the header begins an allocation of this type, which came from a box.
            free: |header| drop(unsafe { Box::from_raw(header.cast::<Allocation<T>>().as_ptr()) }),
        };
        let allocation = Box::leak(Box::new(Allocation { header, value }));
        Self(allocation.into(), PhantomData)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    #[inline(always)]
    fn allocation(&self) -> &Allocation<T> {
        // SAFETY: this reference keeps it.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Counted<T> {
    #[inline]
    fn clone(&self) -> Self {
        let count = &self.allocation().header.count;
        // Only references that were leaked can add up to this, and the count must not wrap.
        if count.fetch_add(1, Ordering::Relaxed) > usize::MAX / 2 {
            std::process::abort();
        }
        Self(self.0, PhantomData)
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.allocation().value
    }
}

impl<T> Drop for Counted<T> {
    fn drop(&mut self) {
        // SAFETY: this is one reference.
        unsafe { release(self.0.cast(), 1) };
    }
}

/// References to one value, of any type. Dropping this releases them.
#[derive(Default)]
pub(crate) struct References {
    header: Cell<Option<NonNull<Header>>>,
    count: Cell<usize>,
}

impl References {
    /// Any that it has to another value are released.
    #[inline]
    pub(crate) fn add<T: 'static>(&self, reference: Counted<T>) {
        let header = Some(ManuallyDrop::new(reference).0.cast());
        let _others = (self.header.get() != header).then(|| self.take());
        self.header.set(header);
        self.count.update(|count| count + 1);
    }

    #[inline]
    pub(crate) fn take(&self) -> Self {
        Self {
            header: self.header.take().into(),
            count: self.count.take().into(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.header.get().is_none()
    }
}

impl Drop for References {
    #[inline]
    fn drop(&mut self) {
        if let Some(header) = self.header.get() {
            // SAFETY: each was given up by a `Counted`.
            unsafe { release(header, self.count.get()) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_dropped_with_its_last_reference_wherever_that_is() {
        let (alive, references) = (Arc::new(()), References::default());
        let values = || Arc::strong_count(&alive) - 1;
        let first = Counted::new(Arc::clone(&alive));
        let second = Counted::new((7u8, Arc::clone(&alive)));
        (0..3).for_each(|_| references.add(first.clone()));
        drop(first);
        assert_eq!(values(), 2);
        (0..3).for_each(|_| references.add(second.clone()));
        assert_eq!(values(), 1);
        drop(references.take());
        assert_eq!((values(), (*second).0), (1, 7));
        drop(second);
        assert_eq!((values(), references.is_empty()), (0, true));
    }
}
