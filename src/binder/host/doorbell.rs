//! A socket through which a peer wakes a looper directly. Without one, a call wakes the link's
//! thread, and that one wakes the looper.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use super::LooperHost;
use super::looper::SLICE;
use crate::binder::link::{Class, Frame, Wake};
use crate::binder::node::Peer;
use crate::looper::{Interest, Local, Repeat, SPIN, SpinPolicy};
use crate::sys::fork_close::ClosedOnFork;
use crate::sys::{ipc, poll, seqpacket};
use crate::time::{Clock, Timestamp};

struct Doorbell {
    socket: Arc<ClosedOnFork>,
    peer: Arc<Peer>,
    word: usize,
    spin: SpinPolicy,
    /// When it last had nothing to do, unless it has had something since.
    idle_since: Option<Timestamp>,
}

/// A process that is short of fds does without.
pub(super) fn offer(local: &Local, peer: Arc<Peer>, host: u32, word: u8) {
    let Some((ours, theirs)) = seqpacket::pair(4096)
        .ok()
        .filter(|(ours, _)| ipc::is_in_lower_half(ours.as_fd()))
    else {
        return;
    };
    let socket = Arc::new(ClosedOnFork::new(ours));
    peer.hang_up_at_end(&socket);
    let doorbell = Doorbell {
        socket,
        peer: Arc::clone(&peer),
        word: word.into(),
        spin: SpinPolicy::new(!local.clock().is_simulated() && poll::has_several_cpus()),
        idle_since: None,
    };
    let rung = |doorbell: &mut Doorbell, _| {
        LooperHost::current().map_or(Repeat::Stop, |host| doorbell.serve(&host))
    };
    if let Ok(watch) = local.watch(doorbell, Interest::Read, rung) {
        watch.detach();
        let _ = (peer.link).send(
            &Frame::Doorbell { host, word },
            &[],
            vec![theirs.into()],
            Wake::Socket,
            Class::Call,
        );
    }
}

impl Doorbell {
    /// While it is busy it leaves the socket readable, so the looper comes back after its other
    /// work, and the peer has no need to ring.
    fn serve(&mut self, host: &LooperHost) -> Repeat {
        let (clock, _slice) = (host.local.clock(), host.begin_slice());
        let start = clock.now();
        if let Some(since) = self.idle_since.take() {
            self.spin.slept(start - since);
        }
        loop {
            let has_read_all = self.peer.read_some();
            if !host.run_jobs(start + SLICE) || !has_read_all {
                return Repeat::Again;
            }
            if !self.spin.should_spin() {
                break;
            }
            let (paid, now) = self.spin_for_entry(clock);
            self.spin.spun(paid);
            if !paid {
                break;
            } else if now - start >= SLICE {
                return Repeat::Again;
            }
        }
        if seqpacket::receive::<1>(self.socket.as_fd()).is_err() {
            return Repeat::Stop;
        }
        self.peer.link.arm(self.word);
        self.peer.read(false);
        self.idle_since = Some(clock.now());
        Repeat::Again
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
        self.socket.as_fd()
    }
}

/// The peer's next ring fails, and it turns to the link's socket. What it sent before is read here.
impl Drop for Doorbell {
    fn drop(&mut self) {
        if self.peer.link.process.is_current() {
            ipc::hang_up(self.socket.as_fd());
            self.peer.link.arm(self.word);
            self.peer.read(false);
        }
    }
}
