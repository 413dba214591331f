//! An fd through which a peer wakes a looper directly. Without one, a call wakes the link's
//! thread, and that one wakes the looper.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use super::LooperHost;
use super::direct::DirectCalls;
use super::looper::{SLICE, SLICE_JOBS};
use crate::binder::link::{Class, Frame, Wake};
use crate::binder::node::Peer;
use crate::looper::{Local, Repeat, SPIN, SpinPolicy, Watch};
use crate::sys::{doorbell, ipc, poll};
use crate::time::{Clock, Timestamp};

struct Doorbell {
    fd: Arc<OwnedFd>,
    peer: Arc<Peer>,
    word: usize,
    spin: SpinPolicy,
    /// When it last had nothing to do, unless it has had something since.
    idle_since: Option<Timestamp>,
}

/// A process that is short of fds, or on an old kernel, does without.
pub(super) fn offer(local: &Local, peer: &Arc<Peer>, host: u32, word: u8) -> Option<Watch> {
    let is_wanted = |fd: &OwnedFd| peer.link.death().is_none() && ipc::is_in_lower_half(fd.as_fd());
    let fd = Arc::new(doorbell::create().ok().filter(is_wanted)?);
    let doorbell = Doorbell {
        fd: Arc::clone(&fd),
        peer: Arc::clone(peer),
        word: word.into(),
        spin: SpinPolicy::new(!local.clock().is_simulated() && poll::has_several_cpus()),
        idle_since: None,
    };
    let watch = local.watch_write_edges(doorbell, Doorbell::answer).ok()?;
    let frame = Frame::Doorbell { host, word };
    let sent = (peer.link).send(&frame, &[], vec![fd], Wake::Socket, Class::Call);
    sent.is_ok().then_some(watch)
}

/// Rings when it is dropped, by a panic too, unless it has been emptied.
struct RingAgain(Option<Arc<OwnedFd>>);

impl Drop for RingAgain {
    fn drop(&mut self) {
        if let Some(fd) = &self.0 {
            // Only the peer can make this fail, and then its own calls wait.
            let _ = doorbell::ring(fd.as_fd());
        }
    }
}

impl Doorbell {
    /// While it is busy it rings for itself, so the looper comes back after its other work, and the
    /// peer has no need to ring.
    fn answer(&mut self) -> Repeat {
        let Some(host) = LooperHost::current().filter(|_| self.peer.link.process.is_current())
        else {
            return Repeat::Stop;
        };
        let mut ring_again = RingAgain(Some(Arc::clone(&self.fd)));
        if self.serve(&host) {
            ring_again.0 = None;
        }
        Repeat::Again
    }

    /// Returns false if it had to stop for the time.
    fn serve(&mut self, host: &LooperHost) -> bool {
        let (clock, _slice) = (host.local.clock(), host.begin_slice());
        let start = clock.now();
        if let Some(since) = self.idle_since.take() {
            self.spin.slept(start - since);
        }
        let (mut direct, mut calls) = (DirectCalls::default(), 0);
        loop {
            if direct.run_next(&self.peer, host) {
                calls += 1;
                if calls == SLICE_JOBS || clock.now() >= start + SLICE {
                    return false;
                } else if self.peer.link.has_entry() || host.has_jobs() {
                    continue;
                }
            } else {
                let has_read_all = self.peer.read_some();
                if !host.run_jobs(start + SLICE) || !has_read_all {
                    return false;
                }
            }
            if !self.spin.should_spin() {
                break;
            }
            let (paid, now) = self.spin_for_entry(clock);
            self.spin.spun(paid);
            if !paid {
                break;
            } else if now - start >= SLICE {
                return false;
            }
        }
        self.peer.link.arm(self.word);
        self.peer.read(false);
        self.idle_since = Some(clock.now());
        true
    }

    /// Returns whether one came, and about what time it is.
    fn spin_for_entry(&self, clock: &Clock) -> (bool, Timestamp) {
        let start = clock.now();
        let mut now = start;
        while now - start < SPIN {
            for _ in 0..64 {
                if self.peer.link.has_entry() {
                    return (true, now);
                }
                std::hint::spin_loop();
            }
            now = clock.now();
        }
        (false, now)
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

/// The peer turns to the link's socket. What it sent before is read here.
impl Drop for Doorbell {
    fn drop(&mut self) {
        if self.peer.link.process.is_current() {
            self.peer.link.withdraw(self.word);
            self.peer.read(false);
        }
    }
}
