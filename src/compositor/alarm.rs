//! One timer that is moved about, and costs no wake-up while it is not set.

use std::rc::Rc;

use crate::looper::{Local, MessageId};
use crate::time::Timestamp;

pub(super) struct Alarm {
    local: Local,
    ring: Rc<dyn Fn()>,
    set: Option<(Timestamp, MessageId)>,
}

impl Alarm {
    pub(super) fn new(local: &Local, ring: impl Fn() + 'static) -> Self {
        Self {
            local: local.clone(),
            ring: Rc::new(ring),
            set: None,
        }
    }

    pub(super) fn set(&mut self, due: Option<Timestamp>) {
        if due == self.set.map(|(due, _)| due) {
            return;
        }
        if let Some((_, timer)) = self.set.take() {
            self.local.cancel(timer);
        }
        self.set = due.and_then(|due| {
            let ring = Rc::clone(&self.ring);
            Some((due, self.local.post_at(due, move || ring()).ok()?))
        });
    }
}
