//! The packets on a link's socket. In version 1 they carry every message; from version 2 on, only
//! what cannot go through shared memory.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::message::spare_body;
use super::{Body, Call, Fault, Frame, Message, ReplyTo};
use crate::sys::sealed;

pub(super) const MAX_PACKET: usize = 16 << 10;
const MAX_HEADER: usize = 16;
/// The limits of version 1.
const MAX_BULK: usize = 1 << 20;
pub(super) const MAX_FDS: usize = 8;
/// A greeting is this and a version, in every version of the protocol.
pub(super) const MAGIC: [u8; 9] = *b"frameloop";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Greeting,
    Farewell,
    /// This and the next two are version 1's, whose only object is the root.
    Message,
    Call(u64),
    Reply(u64),
    /// Its fd is the shared memory.
    Memory,
    /// Look at the shared memory. Any fds are those of the next entry that has some.
    Wake,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) kind: Kind,
    /// Counted, because the kernel drops the fds that the receiver has no room for.
    pub(super) fds: u8,
    /// Whether the body is in the last fd.
    pub(super) bulk: bool,
}

pub(super) fn encode(kind: Kind, fds: usize, body: &impl Serialize) -> Vec<u8> {
    let (fds, bulk) = (fds as u8, false);
    postcard::to_stdvec(&(Header { kind, fds, bulk }, body)).unwrap_or_default()
}

/// A `Wake` packet, without the allocation.
pub(super) fn wake(fds: usize) -> [u8; 3] {
    [6, fds as u8, 0]
}

/// Reads a value from the front of `bytes`.
pub(crate) fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, Fault> {
    let taken = postcard::take_from_bytes(bytes);
    let (value, rest) = taken.map_err(|error| format!("a packet is malformed: {error}"))?;
    *bytes = rest;
    Ok(value)
}

/// A message as a packet of version 1.
pub(super) fn from_message(
    frame: &Frame,
    mut body: &[u8],
    fds: &mut Vec<Arc<OwnedFd>>,
) -> Result<Vec<u8>, Fault> {
    let kind = match frame {
        Frame::Call(call) => call
            .reply_to
            .map_or(Kind::Message, |to| Kind::Call(to.number)),
        Frame::Reply {
            number,
            outcome: Ok(_),
        } => Kind::Reply(*number),
        _ => return Err("version 1 has no such message".into()),
    };
    let bulk = body.len() > MAX_PACKET - MAX_HEADER;
    if bulk {
        check_bulk(body.len() as u64)?;
        let memory = sealed::create(std::mem::take(&mut body));
        fds.push(
            memory
                .map_err(|error| format!("cannot share a parcel: {error}"))?
                .into(),
        );
    }
    if fds.len() > MAX_FDS {
        return Err(too_many_fds(MAX_FDS));
    }
    let header = Header {
        kind,
        fds: fds.len() as u8,
        bulk,
    };
    let mut packet = postcard::to_stdvec(&header).unwrap_or_default();
    packet.extend_from_slice(body);
    Ok(packet)
}

/// A packet of version 1 as a message.
pub(super) fn to_message(
    header: &Header,
    bytes: &[u8],
    mut fds: Vec<OwnedFd>,
) -> Result<Message, Fault> {
    let call = |reply_to| {
        Frame::Call(Call {
            reply_to,
            ..Call::default()
        })
    };
    let frame = match header.kind {
        Kind::Message => call(None),
        Kind::Call(number) => call(Some(ReplyTo {
            number,
            futex: None,
        })),
        Kind::Reply(number) => Frame::Reply {
            number,
            outcome: Ok(Vec::new()),
        },
        kind => return Err(unexpected(kind)),
    };
    let body = if header.bulk {
        let memory = fds.pop().filter(|_| bytes.is_empty());
        let memory = memory.ok_or("a bulk packet is malformed")?;
        let len = sealed::size(memory.as_fd()).ok_or("a bulk parcel is not in sealed memory")?;
        Body::Bulk(memory, check_bulk(len)?)
    } else {
        let mut body = spare_body();
        bytes.clone_into(&mut body);
        Body::Inline(body)
    };
    let fds = fds.into_iter().map(Arc::new).collect();
    Ok(Message { frame, body, fds })
}

/// The limit on a body in version 1.
pub(crate) fn check_bulk(len: u64) -> Result<usize, Fault> {
    let allowed = usize::try_from(len).ok().filter(|&len| len <= MAX_BULK);
    allowed.ok_or_else(|| format!("a parcel has {len} bytes, and the limit is {MAX_BULK}").into())
}

pub(super) fn too_many_fds(limit: usize) -> Fault {
    format!("a packet has more than {limit} fds").into()
}

pub(super) fn unexpected(kind: Kind) -> Fault {
    format!("a packet is malformed: {kind:?} does not belong here").into()
}
