//! The head of each message, in postcard's encoding. `docs/binder-wire.md` describes it, and a
//! change to any of these types needs a new version.

use postcard::fixint;
use serde::{Deserialize, Serialize};

use crate::binder::Status;

/// The object that each side of a link may offer without being asked.
pub(crate) const ROOT: u64 = 0;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Frame {
    /// Each side's first message.
    Hello(Identity),
    Call(Call),
    Reply {
        number: u64,
        outcome: Result<Vec<Reference>, Failure>,
    },
    /// The sender has dropped an object that it had been sent `count` times.
    Release {
        object: u64,
        count: u64,
    },
    /// The sender holds these objects, which a third process passed to it. The fd is the pin's
    /// writing end.
    Acquire(Vec<u64>),
    /// Hold these objects until the fd, a pipe's reading end, is hung up.
    Pin(Vec<u64>),
    /// An object of the sender's has died.
    Gone(u64),
    /// The fd wakes the thread that serves a host's objects, and `word` says whether it sleeps.
    Doorbell {
        host: u32,
        word: u8,
    },
}

/// What a process says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// Names the socket at which it takes links.
    pub(crate) node: u64,
    /// As its own pid namespace has it.
    pub(crate) pid: u32,
    pub(crate) name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Call {
    /// `None` for a one-way call.
    pub(crate) reply_to: Option<ReplyTo>,
    #[serde(with = "fixint::le")]
    pub(crate) object: u64,
    #[serde(with = "fixint::le")]
    pub(crate) interface: u32,
    #[serde(with = "fixint::le")]
    pub(crate) method: u32,
    /// The threads that are waiting for this call, directly or not, the earliest first.
    pub(crate) chain: Vec<WaitingThread>,
    pub(crate) references: Vec<Reference>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ReplyTo {
    pub(crate) number: u64,
    /// The futex word that the caller sleeps on, if it does.
    pub(crate) futex: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct WaitingThread {
    pub(crate) pid: u32,
    pub(crate) thread: u32,
    /// Known only along the chain, so that no other process can run a call on that thread.
    #[serde(with = "fixint::le")]
    pub(crate) token: u64,
}

/// An object in a message. A host is the looper or the pool that serves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Reference {
    Senders {
        object: u64,
        host: u32,
    },
    Receivers(u64),
    /// A message with any of these ends with one more fd: the writing end of its pin.
    Third {
        pid: u32,
        node: u64,
        object: u64,
        host: u32,
    },
}

/// Why a call has no result, as its server tells it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Failure {
    Dead,
    Full,
    UnknownMethod,
    /// With the object's interface.
    WrongInterface(String),
    Malformed(String),
    BadReply(String),
    InUse,
    Panicked(String),
    Unanswered,
    Failed(Status),
}

impl Frame {
    pub(crate) fn references(&self) -> &[Reference] {
        match self {
            Self::Call(Call { references, .. })
            | Self::Reply {
                outcome: Ok(references),
                ..
            } => references,
            _ => &[],
        }
    }
}
