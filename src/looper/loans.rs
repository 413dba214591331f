//! Which threads' predicates are looking at which mailbox values.
//!
//! A value need not be `Sync`, so one thread looks at a time, and another that wants it waits. Only
//! they take this lock: posts, cancels and the looper do not.

use std::thread::{self, ThreadId};

use parking_lot::Mutex;

use crate::message_queue::{Callback, Host, Inbox, Loan, Ticket, Unavailable};
use crate::time::{Signal, Timestamp, Wait};

#[derive(Default)]
pub(super) struct Loans {
    lent: Mutex<Vec<(Ticket, ThreadId)>>,
    returned: Signal,
}

impl Loans {
    /// Whether a message is pending and `matches`. One that this thread is looking at does not.
    pub(super) fn test<H: Host>(
        &self,
        inbox: &Inbox<Callback, H>,
        ticket: Ticket,
        matches: impl FnOnce(&Callback) -> bool,
    ) -> bool {
        let entry = (ticket, thread::current().id());
        let Some(loan) = self.borrow(inbox, entry) else {
            return false;
        };
        let _ended_last = Returned(self, entry);
        { loan }.test(matches)
    }

    fn borrow<'a, H: Host>(
        &self,
        inbox: &'a Inbox<Callback, H>,
        entry: (Ticket, ThreadId),
    ) -> Option<Loan<'a, Callback, H>> {
        let mut lent = self.lent.lock();
        loop {
            match inbox.borrow(entry.0) {
                Ok(loan) => {
                    lent.push(entry);
                    return Some(loan);
                }
                Err(Unavailable::Lent)
                    if !lent.contains(&entry)
                        && self.returned.wait(&mut lent, Timestamp::MAX) != Wait::Abandoned => {}
                Err(_) => return None,
            }
        }
    }
}

struct Returned<'a>(&'a Loans, (Ticket, ThreadId));

impl Drop for Returned<'_> {
    fn drop(&mut self) {
        self.0.lent.lock().retain(|entry| *entry != self.1);
        self.0.returned.notify_all();
    }
}
