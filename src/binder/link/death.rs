//! How a link ends.

use std::fmt;

use crate::record::Plain;

/// Why a link cannot go on: mostly, a rule that the peer broke. The peer is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault(pub(crate) String);

impl<T: Into<String>> From<T> for Fault {
    fn from(reason: T) -> Self {
        Self(reason.into())
    }
}

/// Why a link has ended. A peer's reason is untrusted text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Death {
    /// This side closed it, with a reason if something was wrong.
    Closed(Option<String>),
    /// The peer did.
    Farewell(Option<String>),
    /// The peer went without a word, as a process that is killed does.
    Vanished,
    /// The two speak different versions of the protocol.
    Version { ours: u32, theirs: u32 },
}

impl From<Fault> for Death {
    fn from(fault: Fault) -> Self {
        Self::Closed(Some(fault.0))
    }
}

impl fmt::Display for Death {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed(None) | Self::Farewell(None) => f.write_str("the link was closed"),
            Self::Closed(Some(reason)) | Self::Farewell(Some(reason)) => Plain(reason).fmt(f),
            Self::Vanished => f.write_str("its process has died"),
            Self::Version { ours, theirs } => write!(
                f,
                "it speaks version {theirs} of the protocol, and this program version {ours}"
            ),
        }
    }
}
