//! A looper runs a small call as it reads it, if no job is waiting.

use std::sync::Arc;

use super::LooperHost;
use crate::binder::call::method::DESCRIBE;
use crate::binder::call::{Caller, Request, Responder};
use crate::binder::link::{Body, SmallFrame, recycle, spare_body};
use crate::binder::node::Peer;

/// The latest request is kept, so that the next for its object counts no reference and allocates nothing.
#[derive(Default)]
pub(super) struct DirectCalls {
    request: Option<Request>,
    /// The link's steps of reading after that one. Any other step may have released the object.
    steps: u64,
}

impl DirectCalls {
    /// Returns false if the link's next message must take the long way, or it has none.
    pub(super) fn run_next(&mut self, peer: &Arc<Peer>, host: &LooperHost) -> bool {
        // A target that is looked up must outlive the link's lock.
        let (mut body, mut new_target) = (spare_body(), None);
        let taken = peer.link.read_small(&mut body, |frame, body_len, steps| {
            let SmallFrame::Call(call) = frame else {
                return None;
            };
            let known = self.request.as_ref().map(|it| &it.target);
            // If the kept object has been released, its drop must come before this call.
            if known.is_some() && steps != self.steps {
                return None;
            }
            let target = match known.filter(|it| it.id == call.object) {
                Some(target) => target,
                None => new_target.insert(peer.exported(call.object)?),
            };
            let is_nested = call.waiting.is_some_and(|it| it.pid == target.pid);
            let is_ours = host.is(&target.host) && !target.is_inline;
            if !is_ours || is_nested || call.method == DESCRIBE.number || host.has_jobs() {
                return None;
            }
            self.steps = steps + 1;
            Some((call, peer.admit_small(call.reply_to, body_len)?))
        });
        let Some((call, route)) = taken else {
            recycle(body);
            self.request = None;
            return false;
        };
        if let Some(target) = new_target {
            let responder = Responder::idle(Caller(Some(Arc::clone(peer))));
            self.request = Some(Request::blank(target, responder));
        }
        if let Some(request) = &mut self.request {
            (request.interface, request.method) = (call.interface, call.method);
            request.parcel.body = Body::Inline(body);
            request.chain.clear();
            (request.chain).extend(call.waiting.filter(|_| call.reply_to.is_some()));
            request.responder.begin(route);
            request.run();
        }
        true
    }
}

/// Runs the link's next small calls as a doorbell's watch would, and returns how many.
#[cfg(any(test, fuzzing))]
pub(crate) fn run_small_calls(peer: &Arc<Peer>) -> usize {
    let host = LooperHost::current().expect("the thread has an object");
    let (_slice, mut direct) = (host.begin_slice(), DirectCalls::default());
    (0..100)
        .take_while(|_| direct.run_next(peer, &host))
        .count()
}
