//! A `FnOnce()` that needs no allocation when it is three words or less.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

type Word = MaybeUninit<*const ()>;
type Storage = [Word; 3];

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Storage>() && align_of::<F>() <= align_of::<Storage>()
}

/// Consumes the closure in three words: calls it if the flag is set, and otherwise drops it. The
/// words go by value, so that a cell can live in registers.
type Consume = unsafe fn(Word, Word, Word, bool);

/// # Safety
/// The words must hold an `F`, which must not be used again.
unsafe fn consume<F: FnOnce()>(a: Word, b: Word, c: Word, call: bool) {
    let storage: Storage = [a, b, c];
    // SAFETY: the caller's promise. An `F` is put in a storage only if it fits.
    let f = unsafe { storage.as_ptr().cast::<F>().read() };
    if call {
        f();
    }
}

/// A closure that stays on its thread.
pub(crate) struct LocalCell {
    /// Matches the type in `storage`.
    consume: Consume,
    storage: Storage,
    owns: PhantomData<Box<dyn FnOnce()>>,
}

impl LocalCell {
    #[inline]
    pub(crate) fn new<F: FnOnce() + 'static>(f: F) -> Self {
        Self::inline(f).unwrap_or_else(|f| match Self::inline(Box::new(f)) {
            Ok(cell) => cell,
            Err(_) => unreachable!("a thin pointer fits in three words"),
        })
    }

    #[inline]
    fn inline<F: FnOnce() + 'static>(f: F) -> Result<Self, F> {
        if !fits::<F>() {
            return Err(f);
        }
        let mut storage = [Word::uninit(); 3];
        // SAFETY: the storage is large and aligned enough for an `F`, as just checked.
        unsafe { storage.as_mut_ptr().cast::<F>().write(f) };
        Ok(Self {
            consume: consume::<F>,
            storage,
            owns: PhantomData,
        })
    }

    #[inline]
    pub(crate) fn call(self) {
        let cell = ManuallyDrop::new(self);
        let [a, b, c] = cell.storage;
        // SAFETY: `consume` matches the storage, and `ManuallyDrop` prevents a second use.
        unsafe { (cell.consume)(a, b, c, true) }
    }
}

impl Drop for LocalCell {
    #[inline]
    fn drop(&mut self) {
        let [a, b, c] = self.storage;
        // SAFETY: `consume` matches the storage, which `call` has not used, or this would not run.
        unsafe { (self.consume)(a, b, c, false) }
    }
}

/// A closure that may move to another thread.
pub(crate) struct SendCell(LocalCell);

// SAFETY: the only constructor takes a closure that is `Send`.
unsafe impl Send for SendCell {}

impl SendCell {
    /// Whether a closure of this type is stored without a box.
    pub(crate) const fn fits<F>() -> bool {
        fits::<F>()
    }

    #[inline]
    pub(crate) fn new(f: impl FnOnce() + Send + 'static) -> Self {
        Self(LocalCell::new(f))
    }

    #[inline]
    pub(crate) fn call(self) {
        self.0.call();
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::rc::Rc;

    use super::LocalCell;

    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(64))]
    struct Aligned(u8);

    fn check<T: Copy + PartialEq + 'static>(value: T) {
        let runs = Rc::new(Cell::new(0));
        let make = || {
            let (runs, copy) = (Rc::clone(&runs), Box::new(value));
            LocalCell::new(move || runs.set(runs.get() + i32::from(*copy == value)))
        };
        drop(make());
        assert_eq!((runs.get(), Rc::strong_count(&runs)), (0, 1));
        make().call();
        assert_eq!((runs.get(), Rc::strong_count(&runs)), (1, 1));
    }

    #[test]
    fn closures_of_any_size_and_alignment_are_consumed_once() {
        check(());
        check(7u8);
        check(7usize);
        check([7usize; 2]);
        check([7u8; 1000]);
        check(7u128);
        check(Aligned(7));
    }

    #[test]
    fn a_closure_that_panics_is_dropped_once() {
        let alive = Rc::new(());
        let held = Rc::clone(&alive);
        let cell = LocalCell::new(move || panic!("{held:?}"));
        assert!(catch_unwind(AssertUnwindSafe(|| cell.call())).is_err());
        assert_eq!(Rc::strong_count(&alive), 1);
    }
}
