//! Names the time that a thread waits for a call.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;

use super::Caller;
use super::method::Method;
use crate::binder::node::Peer;
use crate::record::Site;

const REMEMBERED: usize = 16;

/// The addresses of the line and of the method, and the peer.
type Key = (usize, usize, u64);

thread_local! {
    /// The thread's latest sites, so that a call that is made again formats nothing.
    static SITES: RefCell<VecDeque<(Key, Rc<Site>)>> = const { RefCell::new(VecDeque::new()) };
}

/// The line that calls, labelled with the interface, the method and the serving process.
pub(super) fn site(
    location: &'static Location<'static>,
    method: &'static Method,
    peer: Option<&Arc<Peer>>,
) -> Rc<Site> {
    let make = || {
        let label = format!("call to {} in {}", method.label, Caller(peer.cloned()));
        Rc::new(Site::new(location.file(), location.line(), Some(&label)))
    };
    let key = (
        std::ptr::from_ref(location).addr(),
        std::ptr::from_ref(method).addr(),
        peer.map_or(0, |peer| peer.key),
    );
    let recall = |sites: &RefCell<VecDeque<(_, Rc<Site>)>>| {
        let mut sites = sites.borrow_mut();
        if let Some((_, site)) = sites.iter().find(|(known, _)| *known == key) {
            return site.clone();
        }
        let site = make();
        // A new link's peer has yet to give its name.
        if peer.is_none_or(|peer| peer.identity().is_some()) {
            sites.truncate(REMEMBERED - 1);
            sites.push_front((key, site.clone()));
        }
        site
    };
    SITES.try_with(recall).unwrap_or_else(|_| make())
}
