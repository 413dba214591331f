//! A description of a looper's queue.

use std::fmt;
use std::time::Duration;

use super::Handler;
use crate::message_queue::Kind;
use crate::record::{CallbackKind, Site};
use crate::time::Timestamp;

/// A dump lists this many messages and barriers at most.
const LISTED: usize = 32;

/// What a looper was running and holding at one moment. It prints as a few readable lines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dump {
    /// The name of the looper's thread.
    pub thread: String,
    /// When the dump was taken.
    pub time: Timestamp,
    /// The innermost callback that was running, and where it was registered.
    pub running: Option<(CallbackKind, Site)>,
    /// How many messages were pending.
    pub pending: usize,
    /// How many of them were ordinary messages behind a barrier.
    pub held: usize,
    /// Up to 32 of the first pending messages, in order.
    pub messages: Vec<PendingMessage>,
    /// The first 32 standing barriers, oldest first.
    pub barriers: Vec<StandingBarrier>,
}

/// A message in a [`Dump`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PendingMessage {
    /// Where it was posted.
    pub site: Site,
    /// When it is due, if it has a [due time](crate::record::CallbackRecord::due).
    pub due: Option<Timestamp>,
    /// Whether it passes barriers.
    pub asynchronous: bool,
    /// Whether it is behind a barrier that it cannot pass.
    pub held: bool,
}

/// A barrier in a [`Dump`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StandingBarrier {
    /// Where it was raised.
    pub site: Site,
    /// How long it had stood.
    pub age: Duration,
}

impl Handler {
    /// Describes the looper's queue, from any thread, even while the looper is stuck.
    ///
    /// The queue goes on changing while this looks through it.
    pub fn dump(&self) -> Dump {
        let snapshot = self.snapshot(LISTED);
        let time = self.clock().now();
        let first_barrier = snapshot.barriers.first().map(|barrier| barrier.key);
        let messages = snapshot.messages.iter().map(|entry| {
            let asynchronous = entry.kind == Kind::Asynchronous;
            PendingMessage {
                site: entry.origin.into(),
                due: entry.key.due(),
                asynchronous,
                held: !asynchronous && first_barrier.is_some_and(|barrier| barrier < entry.key),
            }
        });
        let barriers = snapshot.barriers.iter().map(|entry| StandingBarrier {
            site: entry.origin.into(),
            age: time - entry.key.when,
        });
        Dump {
            thread: self.thread_name().to_owned(),
            time,
            running: self.running(),
            pending: snapshot.pending,
            held: snapshot.held,
            messages: messages.collect(),
            barriers: barriers.collect(),
        }
    }
}

impl fmt::Display for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            thread,
            pending,
            held,
            ..
        } = self;
        write!(
            f,
            "looper '{thread}': {pending} pending, {held} held by a barrier"
        )?;
        if let Some((kind, site)) = &self.running {
            write!(f, "\n  running: {kind} from {site}")?;
        }
        for StandingBarrier { site, age } in &self.barriers {
            write!(f, "\n  barrier from {site}, standing for {age:.1?}")?;
        }
        for message in &self.messages {
            let kind = if message.asynchronous {
                "asynchronous message"
            } else {
                "message"
            };
            write!(f, "\n  {kind} from {}", message.site)?;
            match message.due {
                Some(Timestamp::MAX) => f.write_str(", never due")?,
                Some(due) if due > self.time => write!(f, ", due in {:.1?}", due - self.time)?,
                Some(due) => write!(f, ", due {:.1?} ago", self.time - due)?,
                None => f.write_str(", due")?,
            }
            if message.held {
                f.write_str(", held")?;
            }
        }
        match pending.saturating_sub(self.messages.len()) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}
