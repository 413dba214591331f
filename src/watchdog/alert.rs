//! What the watchdog reports.

use std::fmt;
use std::time::Duration;

use crate::record::{CallbackKind, Site, Stack};

/// One report of a problem. It prints as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alert {
    /// The name of the looper's thread, or of the monitor.
    pub subject: String,
    /// What is, or was, wrong.
    pub problem: Problem,
    /// How far it has come.
    pub stage: Stage,
    /// How long it is known to have lasted.
    pub duration: Duration,
    /// Where a stuck looper is. It is known if the watchdog or the looper's Choreographer was told
    /// to sample stacks.
    pub stack: Option<Stack>,
    /// The Binder call that a stuck looper is waiting for. Its label names the interface, the
    /// method and the serving process.
    pub call: Option<Site>,
}

/// A problem is reported once at each stage that it reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// It has lasted half of the timeout.
    Half,
    /// It has lasted the whole timeout.
    Overdue,
    /// It has ended, after being reported.
    Recovered,
}

/// What the watchdog can find.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// A callback has not returned.
    #[non_exhaustive]
    Stuck {
        /// Its kind.
        kind: CallbackKind,
        /// Where it was registered.
        site: Site,
    },
    /// A barrier has not been lifted.
    #[non_exhaustive]
    Barrier {
        /// Where it was raised.
        site: Site,
        /// How many messages it holds back.
        held: usize,
        /// Where the first of them was posted.
        first_held: Option<Site>,
    },
    /// Messages wait long after they are due, and neither of the above explains it.
    #[non_exhaustive]
    Backlog {
        /// How many are pending.
        pending: usize,
        /// Where one of the first was posted.
        site: Option<Site>,
    },
    /// A monitor has not got its lock.
    #[non_exhaustive]
    Lock {
        /// Where the monitor was added.
        site: Site,
    },
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            subject, duration, ..
        } = self;
        let stage = match self.stage {
            Stage::Half => "is slow",
            Stage::Overdue => "is overdue",
            Stage::Recovered => "has recovered",
        };
        write!(f, "'{subject}' {stage}: ")?;
        match &self.problem {
            Problem::Stuck { kind, site } => {
                write!(
                    f,
                    "the {kind} callback from {site} held the thread for {duration:.1?}"
                )?;
                let code = self.stack.as_ref().and_then(Stack::innermost_own);
                code.map_or(Ok(()), |code| write!(f, ", in {code}"))?;
                (self.call.iter()).try_for_each(|call| write!(f, ", waiting at {call}"))
            }
            Problem::Barrier {
                site,
                held,
                first_held,
            } => {
                write!(
                    f,
                    "the barrier from {site} stood for {duration:.1?}, holding {held} back"
                )?;
                first_held
                    .iter()
                    .try_for_each(|site| write!(f, ", the first from {site}"))
            }
            Problem::Backlog { pending, site } => {
                write!(f, "messages waited {duration:.1?}, with {pending} pending")?;
                site.iter()
                    .try_for_each(|site| write!(f, ", led by one from {site}"))
            }
            Problem::Lock { site } => {
                write!(
                    f,
                    "the monitor from {site} waited {duration:.1?} for its lock"
                )
            }
        }
    }
}
