//! Root objects whose parcels are bytes and fds in a layout of their own, and whose calls run as
//! they are read. A compositor and its apps use these, since a frame cannot afford CBOR or a hop.

use std::collections::VecDeque;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::call::method::{Interface, RAW};
use super::call::{Outcome, Request};
use super::host::{LooperHost, ROOT_HOST};
use super::link::{self, Body, Call, Class, Fault, Frame, Refusal, Wake};
use super::node::Peer;
use super::object::{Hosted, SharedService};
use super::value::Parcel;
use super::{Object, Result};
use crate::looper::Local;
use crate::sys::sealed;

static INTERFACE: Interface = Interface {
    name: "frameloop.Compositor",
    number: 0,
    version: link::VERSION,
    methods: &[],
};

#[derive(Debug, Default)]
pub(crate) struct Raw {
    pub(crate) bytes: Vec<u8>,
    pub(crate) fds: VecDeque<OwnedFd>,
}

impl Raw {
    /// A bulk body is copied before it is parsed, so the sender gains nothing by changing it.
    pub(crate) fn new(body: Body, fds: Vec<Arc<OwnedFd>>) -> std::result::Result<Self, Fault> {
        let bytes = match body {
            Body::Inline(bytes) => bytes,
            Body::Bulk(memory, len) => {
                sealed::size(memory.as_fd()).ok_or("a bulk parcel is not in sealed memory")?;
                let mut bytes = vec![0; link::check_bulk(len as u64)?];
                let read = File::from(memory).read_exact_at(&mut bytes, 0);
                read.map_err(|error| format!("a bulk parcel cannot be read: {error}"))?;
                bytes
            }
            Body::Lost(_) => return Err("the receiver of a packet is out of fds".into()),
        };
        let fds = fds.into_iter().filter_map(Arc::into_inner).collect();
        Ok(Self { bytes, fds })
    }

    fn into_parcel(mut self) -> Parcel {
        Parcel {
            body: Body::Inline(std::mem::take(&mut self.bytes)),
            fds: self.fds.drain(..).map(Arc::new).collect(),
            objects: Vec::new(),
        }
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        link::recycle(std::mem::take(&mut self.bytes));
    }
}

/// A call that has arrived. One that expects a reply must get one, or a fault.
pub(crate) struct Arrival {
    pub(crate) raw: Raw,
    pub(crate) expects_reply: bool,
}

/// A fault ends the link.
pub(crate) type Served = std::result::Result<Option<Raw>, Fault>;

/// A panic ends the link too.
fn serve(request: &mut Request, service: impl FnOnce(Arrival) -> Served) -> Outcome {
    struct Ending(Option<Arc<Peer>>, Option<Fault>);

    impl Drop for Ending {
        fn drop(&mut self) {
            let panic = std::thread::panicking().then(|| "its thread panicked".into());
            if let (Some(peer), Some(fault)) = (&self.0, self.1.take().or(panic)) {
                peer.link.end(fault.into());
            }
        }
    }

    let mut ending = Ending(request.caller().0.clone(), None);
    let (Parcel { body, fds, .. }, expects_reply) = (
        std::mem::take(&mut request.parcel),
        !request.responder.is_one_way(),
    );
    let served = Raw::new(body, fds).and_then(|raw| service(Arrival { raw, expects_reply }));
    match served {
        Ok(reply) => reply
            .into_iter()
            .for_each(|raw| request.responder.respond(Ok(raw.into_parcel()))),
        Err(fault) => ending.1 = Some(fault),
    }
    Ok(())
}

impl Peer {
    /// Serves the link on its driver's thread, which must be the only one that reads it. `service`
    /// is dropped when the link has ended.
    pub(crate) fn serve_on_driver<F: FnMut(Arrival) -> Served + 'static>(
        &self,
        local: &Local,
        service: F,
    ) {
        let mut root = LooperHost::of(local).bind(&INTERFACE, service, |it, request| {
            serve(request, &mut *it.borrow_mut())
        });
        root.is_inline = true;
        self.set_root(&root.into());
    }

    /// Serves the link on whichever thread reads it: this looper's, or the driver's for what is
    /// urgent. `service` is dropped when the link has ended.
    pub(crate) fn serve_on_reader<F: Fn(Arrival) -> Served + Send + Sync + 'static>(
        &self,
        local: &Local,
        service: F,
    ) {
        let service = SharedService::new(service, |it, request| serve(request, it));
        let mut root = Hosted::new(LooperHost::of(local).host(), &INTERFACE, Some(service));
        root.is_inline = true;
        self.set_root(&root.into());
    }

    /// Sends a one-way message to the peer's root. One that `is_urgent` is read even while the
    /// peer's looper is busy. A message that cannot be sent ends the link.
    pub(crate) fn send_raw(&self, bytes: &[u8], fds: &mut VecDeque<OwnedFd>, is_urgent: bool) {
        let (frame, fds) = (
            Frame::Call(Call::default()),
            fds.drain(..).map(Arc::new).collect(),
        );
        let wake = if is_urgent {
            Wake::Socket
        } else {
            Wake::Host(ROOT_HOST)
        };
        if let Err(Refusal::TooLarge(why) | Refusal::System(why)) =
            self.link.send(&frame, bytes, fds, wake, Class::Essential)
        {
            self.link.close(Some(why));
        }
    }
}

impl Object {
    pub(crate) fn call_raw(&self, raw: Raw) -> Result<std::result::Result<Raw, Fault>> {
        let mut parcel = raw.into_parcel();
        self.exchange(&RAW, &mut parcel)?;
        Ok(Raw::new(parcel.body, parcel.fds))
    }
}
