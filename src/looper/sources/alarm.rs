//! One timer that is moved about, and costs no wake-up while it is not set.

use std::cell::Cell;
use std::rc::Rc;

use crate::looper::{Local, MessageId};
use crate::time::Timestamp;

#[derive(Debug, Default)]
pub(crate) struct Alarm(Rc<Cell<Option<(Timestamp, MessageId)>>>);

impl Alarm {
    /// Has `ring` called at `due`, in place of any earlier call. If the alarm is already set for
    /// that time, it keeps its callback and its place among the messages.
    #[track_caller]
    pub(crate) fn set(&self, local: &Local, due: Option<Timestamp>, ring: impl FnOnce() + 'static) {
        if due == self.0.get().map(|(due, _)| due) {
            return;
        }
        if let Some((_, timer)) = self.0.take() {
            local.cancel(timer);
        }
        let Some(due) = due else { return };
        let set = Rc::clone(&self.0);
        let timer = local.post_at(due, move || {
            set.set(None);
            ring();
        });
        self.0.set(timer.ok().map(|timer| (due, timer)));
    }
}
