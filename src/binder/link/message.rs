//! What a link carries.

use std::cell::RefCell;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::{Frame, READ_BUDGET};
use crate::binder::limits;

/// A frame, with the values and the fds that go with it.
#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) frame: Frame,
    pub(crate) body: Body,
    pub(crate) fds: Vec<Arc<OwnedFd>>,
}

#[derive(Debug)]
pub(crate) enum Body {
    Inline(Vec<u8>),
    /// Sealed memory of this length, which only the thread that serves the message maps.
    Bulk(OwnedFd, usize),
    /// The receiver had no room for the message's fds. The body had this length.
    Lost(usize),
}

impl Default for Body {
    fn default() -> Self {
        Self::Inline(Vec::new())
    }
}

impl Body {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Inline(bytes) => bytes.len(),
            Self::Bulk(_, len) | Self::Lost(len) => *len,
        }
    }
}

/// What a one-way call counts for until it has run. Both sides work it out alike.
pub(crate) fn one_way_weight(frame: &Frame, body_len: usize, fds: usize) -> u32 {
    let attached = fds * (8 << 10) + frame.references().len() * limits::REFERENCE_WEIGHT;
    small_weight(body_len + attached)
}

/// The same, for one with no fd and no reference.
#[inline]
pub(crate) fn small_weight(body_len: usize) -> u32 {
    (256 + body_len) as u32
}

/// Whom a message is for, on the other side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wake {
    /// The thread that watches the socket.
    Socket,
    /// This host's own thread, if it has offered a doorbell.
    Host(u32),
    /// The callers that sleep on this futex word.
    Caller(u8),
}

/// How much may already be waiting to be sent for a message to be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// A quarter of the limit, and the receiver must have credit left.
    OneWay,
    /// A quarter of the limit.
    Call,
    /// Half of the limit.
    Reply,
    /// Any amount, but the link ends past the limit.
    Essential,
}

/// Why a message was not taken.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Ended,
    Full,
    TooLarge(String),
    System(String),
}

thread_local! {
    static SPARES: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// The memory of a body that this thread [gave back](recycle), if any is left.
#[inline]
pub(crate) fn spare_body() -> Vec<u8> {
    let spare = SPARES.try_with(|spares| spares.borrow_mut().pop());
    spare.ok().flatten().unwrap_or_default()
}

/// Keeps a body's memory for those that this thread reads or writes next, so that a steady stream
/// allocates nothing. A thread keeps one large body, and as many small ones as it reads at a time.
#[inline]
pub(crate) fn recycle(mut body: Vec<u8>) {
    let most = match body.capacity() {
        1..=256 => READ_BUDGET,
        257..=32_768 => 1,
        _ => return,
    };
    body.clear();
    let _ = SPARES.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() < most {
            spares.push(body);
        }
    });
}
