//! A thread takes leases only once it is told to, and then always.

use std::cell::Cell;

pub(in crate::message_queue) use crate::message_queue::poster::Streak;

pub(crate) const LEASES: usize = 2;

loom::thread_local! {
    static NUMBER: Cell<usize> = Cell::new(LEASES);
}

pub(crate) fn use_lease(number: usize) {
    NUMBER.with(|it| it.set(number));
}

pub(crate) fn lease_number() -> usize {
    NUMBER.with(Cell::get)
}

pub(crate) fn take_lease_number() {}

pub(in crate::message_queue) fn streak() -> Streak {
    Streak::NONE
}

pub(in crate::message_queue) fn set_streak(_: Streak) {}
