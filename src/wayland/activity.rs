//! What the server tells a meter of each client.

use super::ClientId;
use super::state::Message;
use crate::looper::Mailbox;
use crate::record::Shown;
use crate::time::Timestamp;
use crate::vsync::Tick;

/// It runs on the client's thread.
pub(crate) type Observer = dyn Fn(ClientId, Activity) + Send + Sync;

#[derive(Debug)]
pub(crate) enum Activity {
    Connected {
        pid: i32,
        pinger: Pinger,
    },
    /// Frame callbacks were sent at this time, for this vsync.
    Callback(Tick, Timestamp),
    /// An input event of this time was sent.
    Input(Timestamp),
    /// A window got new pixels.
    Commit(Timestamp),
    /// The commits of one composition reached the screen.
    Frame(Commits, Shown),
    /// The client answered a ping.
    Pong,
    /// The client's last window is still on screen, and is about to go.
    Closing,
    /// It has a reason if the server ended it.
    Disconnected(Option<String>),
}

/// The times of the first and the last commit in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Commits {
    pub(crate) first: Timestamp,
    pub(crate) last: Timestamp,
}

/// Asks a client whether its loop is taking events.
#[derive(Debug)]
pub(crate) struct Pinger(pub(super) Mailbox<Message>);

impl Pinger {
    pub(crate) fn ping(&self) {
        let _ = self.0.send(Message::Ping);
    }
}
