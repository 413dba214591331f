//! A link between two processes, after Android's Binder, on a Unix seqpacket socket.
//!
//! Each side has a [`Peer`], through which any thread sends one-way messages and makes calls, and
//! an [`Endpoint`], which hands what arrives to a [`Service`] on a looper. Both carry [`Parcel`]s
//! of values and fds. Nothing that arrives is trusted, and no send ever blocks.

mod death;
mod directory;
mod endpoint;
mod packet;
mod parcel;
mod peer;
#[cfg(test)]
mod tests;

pub(crate) use death::Death;
pub(crate) use directory::{Listener, NameError, Place};
pub(crate) use endpoint::{Endpoint, Service};
#[cfg(any(test, fuzzing))]
pub(crate) use packet::{Incoming, Unpacker};
pub(crate) use parcel::{Fault, Parcel, Reader};
pub(crate) use peer::{CallError, Peer, Terms};
