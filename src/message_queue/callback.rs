//! A value to run once, which needs no allocation when it is three words or less.

#![allow(unsafe_code)]

use std::any::{Any, TypeId};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

use super::arena::ArenaBox;

/// A closure, or a value that has something to do.
pub(crate) trait Run: Sized + 'static {
    fn run(self);
}

impl<F: FnOnce() + 'static> Run for F {
    #[inline(always)]
    fn run(self) {
        self();
    }
}

/// Where a [`Run`] is kept.
trait Holder: Sized + 'static {
    type Value: Run;

    fn get(&self) -> &Self::Value;
    fn into_inner(self) -> Self::Value;
}

struct Inline<R>(R);

impl<R: Run> Holder for Inline<R> {
    type Value = R;

    fn get(&self) -> &R {
        &self.0
    }

    #[inline(always)]
    fn into_inner(self) -> R {
        self.0
    }
}

impl<R: Run> Holder for Box<R> {
    type Value = R;

    fn get(&self) -> &R {
        self
    }

    #[inline(always)]
    fn into_inner(self) -> R {
        *self
    }
}

impl<R: Run> Holder for ArenaBox<R> {
    type Value = R;

    fn get(&self) -> &R {
        self.get()
    }

    #[inline(always)]
    fn into_inner(self) -> R {
        self.into_inner()
    }
}

type Word = MaybeUninit<*const ()>;
type Storage = [Word; 3];

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Storage>() && align_of::<T>() <= align_of::<Storage>()
}

/// # Safety
/// The words must hold an `H`, which must not be used again.
#[inline(always)]
unsafe fn read<H: Holder>(storage: Storage) -> H::Value {
    // SAFETY: the caller's promise. An `H` is put in a storage only if it fits.
    unsafe { storage.as_ptr().cast::<H>().read() }.into_inner()
}

/// Each function needs words that hold the table's own type of [`Holder`]. All but `get` use them up.
/// They go by value, so that a callback can live in registers.
struct Table {
    holder: TypeId,
    run: unsafe fn(Word, Word, Word),
    drop: unsafe fn(Word, Word, Word),
    get: unsafe fn(&UnsafeCell<Storage>) -> &dyn Any,
}

impl Table {
    const fn of<H: Holder>() -> Self {
        // SAFETY: each function passes its caller's promise on.
        unsafe {
            Self {
                holder: TypeId::of::<H>(),
                run: |a, b, c| read::<H>([a, b, c]).run(),
                drop: |a, b, c| drop(read::<H>([a, b, c])),
                get: |storage| (*storage.get().cast::<H>()).get(),
            }
        }
    }
}

/// A callback that stays on its thread.
pub(crate) struct LocalCallback {
    /// Matches the type in `storage`.
    table: &'static Table,
    /// It is in a cell because the value may have one, and is lent out by reference.
    storage: UnsafeCell<Storage>,
    owns: PhantomData<Box<dyn FnOnce()>>,
}

impl LocalCallback {
    /// Only a callback that `runs_soon` may go in the arena, where it keeps its neighbours' memory.
    #[inline(always)]
    pub(crate) fn new<R: Run>(value: R, runs_soon: bool) -> Self {
        if fits::<R>() {
            Self::holding(Inline(value))
        } else if runs_soon {
            ArenaBox::new(value).map_or_else(|value| Self::holding(Box::new(value)), Self::holding)
        } else {
            Self::holding(Box::new(value))
        }
    }

    #[inline(always)]
    fn holding<H: Holder>(holder: H) -> Self {
        assert!(fits::<H>());
        let mut storage = [Word::uninit(); 3];
        // SAFETY: the storage is large and aligned enough for an `H`, as just checked.
        unsafe { storage.as_mut_ptr().cast::<H>().write(holder) };
        Self {
            table: const { &Table::of::<H>() },
            storage: storage.into(),
            owns: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn run(self) {
        let mut this = ManuallyDrop::new(self);
        let [a, b, c] = *this.storage.get_mut();
        // SAFETY: the table matches the storage, and `ManuallyDrop` prevents a second use.
        unsafe { (this.table.run)(a, b, c) }
    }

    /// The value, if it is kept in an `H`.
    #[inline(always)]
    fn take<H: Holder>(self) -> Result<H::Value, Self> {
        if !fits::<H>() || self.table.holder != TypeId::of::<H>() {
            return Err(self);
        }
        let mut this = ManuallyDrop::new(self);
        // SAFETY: the storage holds an `H`, and `ManuallyDrop` prevents a second use.
        Ok(unsafe { read::<H>(*this.storage.get_mut()) })
    }
}

impl Drop for LocalCallback {
    #[inline]
    fn drop(&mut self) {
        let [a, b, c] = *self.storage.get_mut();
        // SAFETY: the table matches the storage, which has not been used, or this would not run.
        unsafe { (self.table.drop)(a, b, c) }
    }
}

/// A callback that may move to another thread.
pub(crate) struct Callback(LocalCallback);

// SAFETY: the only constructor takes a value that is `Send`, and an arena's counts are atomic.
unsafe impl Send for Callback {}

impl Callback {
    #[inline(always)]
    pub(crate) fn new(value: impl Run + Send, runs_soon: bool) -> Self {
        Self(LocalCallback::new(value, runs_soon))
    }

    #[inline(always)]
    pub(crate) fn run(self) {
        self.0.run();
    }

    pub(crate) fn downcast_ref<R: Run>(&self) -> Option<&R> {
        // SAFETY: the table matches the storage, which is in a cell and is not being consumed.
        unsafe { (self.0.table.get)(&self.0.storage) }.downcast_ref()
    }

    /// The value, if it is an `R`. Any other is dropped.
    #[inline(always)]
    pub(crate) fn downcast<R: Run>(self) -> Option<R> {
        (self.0.take::<Inline<R>>())
            .or_else(LocalCallback::take::<ArenaBox<R>>)
            .or_else(LocalCallback::take::<Box<R>>)
            .ok()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::rc::Rc;
    use std::sync::Arc;

    use super::{Callback, LocalCallback, Run};

    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(64))]
    struct Aligned(u8);

    fn check<T: Copy + PartialEq + 'static>(value: T) {
        let runs = Rc::new(Cell::new(0));
        for runs_soon in [false, true] {
            runs.set(0);
            let make = || {
                let (runs, copy) = (Rc::clone(&runs), Box::new(value));
                let count = move || runs.set(runs.get() + i32::from(*copy == value));
                LocalCallback::new(count, runs_soon)
            };
            drop(make());
            assert_eq!((runs.get(), Rc::strong_count(&runs)), (0, 1));
            make().run();
            assert_eq!((runs.get(), Rc::strong_count(&runs)), (1, 1));
        }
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
    fn a_value_comes_back_from_each_holder_and_one_of_another_type_is_dropped() {
        struct Value<const N: usize>(Arc<()>, [u8; N]);
        impl<const N: usize> Run for Value<N> {
            fn run(self) {}
        }
        fn check<const N: usize>() {
            let alive = Arc::new(());
            let make = || Callback::new(Value(Arc::clone(&alive), [7; N]), true);
            let Value(same, bytes) = make().downcast::<Value<N>>().unwrap();
            assert!(Arc::ptr_eq(&same, &alive) && bytes == [7; N]);
            assert!(make().downcast::<Value<1>>().is_none());
            assert_eq!(Arc::strong_count(&alive), 2);
        }
        check::<8>();
        check::<100>();
        check::<1000>();
    }

    #[test]
    fn a_closure_that_panics_is_dropped_once() {
        let alive = Rc::new(());
        let held = Rc::clone(&alive);
        let cell = LocalCallback::new(move || panic!("{held:?}"), false);
        assert!(catch_unwind(AssertUnwindSafe(|| cell.run())).is_err());
        assert_eq!(Rc::strong_count(&alive), 1);
    }
}
