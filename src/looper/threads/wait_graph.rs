//! Which loopers are blocked on which, so that a cycle is refused rather than entered.

use parking_lot::Mutex;

use crate::looper::CallError;
use crate::looper::core::Core;
use crate::looper::shared::Shared;

/// A looper waits for one other at most, so the edges form chains.
static EDGES: Mutex<Edges> = Mutex::new(Edges {
    list: Vec::new(),
    serial: 0,
});

struct Edges {
    list: Vec<(Edge, u64, u64)>,
    serial: u64,
}

/// One looper's wait for another. Whichever side is done first removes it: a looper that has
/// answered may call its caller before that one has woken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::looper) struct Edge(u64);

impl Edge {
    /// Notes that this thread is about to wait for `target`. A thread with no looper needs no edge.
    pub(in crate::looper) fn add(target: &Shared) -> Result<Option<Self>, CallError> {
        Self::add_for(Self::this_looper(), target)
    }

    pub(in crate::looper) fn this_looper() -> Option<u64> {
        Core::current().map(|core| core.shared.id)
    }

    pub(in crate::looper) fn add_for(
        waiter: Option<u64>,
        target: &Shared,
    ) -> Result<Option<Self>, CallError> {
        let Some(waiter) = waiter else {
            return Ok(None);
        };
        let mut edges = EDGES.lock();
        let awaited = |&looper: &u64| Some(edges.list.iter().find(|edge| edge.1 == looper)?.2);
        if std::iter::successors(Some(target.id), awaited).any(|looper| looper == waiter) {
            return Err(CallError::Cycle);
        }
        edges.serial += 1;
        let edge = Self(edges.serial);
        edges.list.push((edge, waiter, target.id));
        Ok(Some(edge))
    }

    pub(in crate::looper) fn remove(edge: Option<Self>) {
        if let Some(edge) = edge {
            EDGES.lock().list.retain(|other| other.0 != edge);
        }
    }
}

/// Removes its edge when it is dropped.
pub(in crate::looper) struct EdgeGuard(pub(super) Option<Edge>);

impl Drop for EdgeGuard {
    fn drop(&mut self) {
        Edge::remove(self.0);
    }
}
