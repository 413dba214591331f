//! A parcel as one packet: a header, then its values, unless they are bulky enough to go by fd.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};

use super::{Death, Fault, Parcel, Reader, Terms};
use crate::sys::ipc::MAX_FDS;
use crate::sys::sealed;

pub(super) const MAX_PACKET: usize = 16 << 10;
pub(super) const MAX_HEADER: usize = 16;
const MAX_BULK: usize = 1 << 20;
/// A greeting is this and a version, in every version of the protocol.
pub(super) const MAGIC: [u8; 9] = *b"frameloop";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Greeting,
    Farewell,
    Message,
    Call(u64),
    Reply(u64),
}

#[derive(Serialize, Deserialize)]
struct Header {
    kind: Kind,
    /// Counted, because the kernel drops the fds that the receiver has no room for.
    fds: u8,
    /// Whether the values are in the last fd.
    bulk: bool,
}

/// Gives the header that goes before what is then left of the parcel's values.
pub(super) fn pack<'h>(
    kind: Kind,
    parcel: &mut Parcel,
    header: &'h mut [u8; MAX_HEADER],
) -> Result<&'h [u8], Fault> {
    if let Some(fault) = parcel.fault.take() {
        return Err(fault);
    }
    let len = parcel.bytes.len();
    let bulk = len > MAX_PACKET - MAX_HEADER;
    if bulk {
        check_bulk(len as u64)?;
        let memory = sealed::create(&parcel.bytes);
        parcel.write_fd(memory.map_err(|error| format!("cannot share a parcel: {error}"))?);
        parcel.bytes.clear();
    }
    let fds = parcel.fds.len() as u8;
    match postcard::to_slice(&Header { kind, fds, bulk }, header) {
        Ok(header) if parcel.fds.len() <= MAX_FDS => Ok(header),
        _ => Err(too_many_fds()),
    }
}

fn check_bulk(len: u64) -> Result<usize, Fault> {
    let allowed = usize::try_from(len).ok().filter(|&len| len <= MAX_BULK);
    allowed.ok_or_else(|| format!("a parcel has {len} bytes, and the limit is {MAX_BULK}").into())
}

fn too_many_fds() -> Fault {
    format!("a packet has more than {MAX_FDS} fds").into()
}

/// A packet that leaves the link alive.
#[derive(Debug)]
pub(crate) enum Incoming<'a> {
    /// With the version that it states.
    Greeting(u32),
    Message(Reader<'a>),
    Call(u64, Reader<'a>),
    Reply(u64, Reader<'a>),
}

/// Checks each of a peer's packets, and finds the parcel in it.
#[derive(Debug)]
pub(crate) struct Unpacker {
    /// Where the next packet and its fds are to be put.
    pub(crate) buffer: Box<[u8]>,
    pub(crate) fds: VecDeque<OwnedFd>,
    bulk: Vec<u8>,
    accepts: RangeInclusive<u32>,
    greeted: bool,
}

impl Unpacker {
    pub(crate) fn new(terms: Terms) -> Self {
        Self {
            buffer: vec![0; MAX_PACKET].into(),
            fds: VecDeque::new(),
            bulk: Vec::new(),
            accepts: terms.accepts.0..=terms.accepts.1,
            greeted: false,
        }
    }

    /// The packet had `len` bytes, which may be more than the buffer took.
    pub(crate) fn unpack(&mut self, len: usize, lost_fds: bool) -> Result<Incoming<'_>, Death> {
        let refuse = |why: String| Err(Fault(why).into());
        let Some(bytes) = self.buffer.get(..len) else {
            return refuse(format!(
                "a packet has {len} bytes, and the limit is {MAX_PACKET}"
            ));
        };
        let fds = &mut self.fds;
        let mut reader = Reader { bytes, fds };
        let header: Header = reader.read()?;
        match reader.fds.len() {
            fds if fds > MAX_FDS || fds == MAX_FDS && lost_fds => return Err(too_many_fds().into()),
            _ if lost_fds => return refuse("the receiver of a packet is out of fds".into()),
            fds if fds != usize::from(header.fds) => {
                return refuse(format!("a packet has {fds} fds, but states {}", header.fds));
            }
            _ => {}
        }
        self.bulk = Vec::new();
        if header.bulk {
            let memory = reader.fds.pop_back().filter(|_| reader.is_empty());
            self.bulk = read_bulk(memory.ok_or(Fault::from("a bulk packet is malformed"))?)?;
            reader.bytes = &self.bulk;
        }
        match (header.kind, std::mem::replace(&mut self.greeted, true)) {
            (Kind::Greeting, false) => match reader.read()? {
                (MAGIC, theirs) if self.accepts.contains(&theirs) => {
                    reader.finish()?;
                    Ok(Incoming::Greeting(theirs))
                }
                (MAGIC, theirs) => Err(Death::Version {
                    ours: *self.accepts.end(),
                    theirs,
                }),
                _ => refuse("the greeting is not frameloop's".into()),
            },
            (Kind::Greeting, true) | (_, false) => {
                refuse("the first packet, and no other, must be a greeting".into())
            }
            (Kind::Farewell, true) => Err(Death::Farewell(reader.read()?)),
            (Kind::Message, true) => Ok(Incoming::Message(reader)),
            (Kind::Call(id), true) => Ok(Incoming::Call(id, reader)),
            (Kind::Reply(id), true) => Ok(Incoming::Reply(id, reader)),
        }
    }
}

/// It is copied before it is parsed, so the sender gains nothing by changing it.
fn read_bulk(memory: OwnedFd) -> Result<Vec<u8>, Fault> {
    let len = sealed::size(memory.as_fd()).ok_or("a bulk parcel is not in sealed memory")?;
    let mut bytes = vec![0; check_bulk(len)?];
    let read = File::from(memory).read_exact_at(&mut bytes, 0);
    read.map_err(|error| format!("a bulk parcel cannot be read: {error}"))?;
    Ok(bytes)
}
