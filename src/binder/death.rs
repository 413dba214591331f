//! How a link ends.

use std::fmt;

use super::Fault;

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
            Self::Closed(Some(reason)) | Self::Farewell(Some(reason)) => {
                reason.chars().try_for_each(|c| match c.is_control() {
                    true => c.escape_default().fmt(f),
                    false => c.fmt(f),
                })
            }
            Self::Vanished => f.write_str("its process has died"),
            Self::Version { ours, theirs } => write!(
                f,
                "it speaks version {theirs} of the protocol, and this program version {ours}"
            ),
        }
    }
}
