//! Who made a call.

use std::fmt;
use std::sync::Arc;

use crate::binder::node::Peer;
use crate::record::Plain;
use crate::sys::ipc;

/// The process that made a call, one-way or not. A method gets it by taking a `&Caller`.
///
/// It is the direct caller, and says nothing of who called that one. For a call on a local object
/// it is this process.
#[derive(Clone)]
pub struct Caller(pub(crate) Option<Arc<Peer>>);

impl Caller {
    /// The kernel's word. It is 0 for a process that this one's pid namespace cannot see.
    pub fn pid(&self) -> u32 {
        (self.0.as_ref()).map_or_else(std::process::id, |peer| peer.link.credentials.pid)
    }

    /// The kernel's word. Other users are refused, so it is this process's too.
    pub fn uid(&self) -> u32 {
        (self.0.as_ref()).map_or_else(ipc::own_uid, |peer| peer.link.credentials.uid)
    }

    /// The caller's [own word](crate::binder::BinderOptions::name). It is empty for a local call.
    pub fn name(&self) -> &str {
        self.0.as_ref().map_or("", |peer| peer.name())
    }

    /// The link that the call came over, or 0 for a local call. Unlike a pid, it is never reused.
    pub fn connection(&self) -> u64 {
        self.0.as_ref().map_or(0, |peer| peer.key)
    }

    /// False once that link is known to have ended.
    pub fn is_connected(&self) -> bool {
        self.0
            .as_ref()
            .is_none_or(|peer| peer.link.death().is_none())
    }
}

/// `name[pid]`, or `this process`.
impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(_) => write!(f, "{}[{}]", Plain(self.name()), self.pid()),
            None => f.write_str("this process"),
        }
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Caller({self})")
    }
}
