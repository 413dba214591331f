//! What the fuzz target runs: a peer whose every byte is chosen, against a real server on one
//! thread. It exists only in tests and under `--cfg fuzzing`.
//!
//! An input is a series of steps: for each, a byte that chooses the action and its fds, the
//! lengths of a head and of a body (a byte each), and those two. The object ids 1 to 7 stand for
//! the server's real ones, which are random. When a link ends, the series goes on over a new one.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::host::run_small_calls;
use super::link::{Frame, Identity, Reference};
use super::node::{self, Driver, Peer};
use super::{Caller, Fd, Object, Reply, SharedMemory, SharedWords, Status};
use crate::binder;
use crate::looper::{Local, Looper, Turn};
use crate::sys::shared::{Atomics, Frozen};
use crate::sys::{ipc, poll, seqpacket};

const CONTROL_WORDS: usize = 128;
const RING_WORDS: usize = 32 * 4096;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Shape {
    Empty,
    Pair(i64, f32),
    Named { name: String, parts: Vec<Shape> },
}

#[binder::interface(name = "fuzz.Subject")]
pub(super) trait Subject {
    fn echo(&self, shape: Shape, table: Option<BTreeMap<String, u64>>) -> Shape;
    fn make(&self) -> SubjectProxy;
    fn keep(&mut self, objects: Vec<Object>) -> Vec<Object>;
    fn open(&self, fd: Fd, memory: Option<SharedMemory>, words: Option<SharedWords>) -> Fd;
    fn later(&mut self, reply: Reply<u8>);
    fn fail(&self, status: Status) -> binder::Result<()>;
    #[one_way]
    fn call_back(&mut self, caller: &Caller, to: SubjectProxy);
}

/// What the server's objects share.
#[derive(Default)]
struct Seen {
    methods: Vec<String>,
    ids: Vec<u64>,
    kept: Vec<Object>,
    replies: Vec<Reply<u8>>,
    pending: Vec<binder::Pending<Vec<Object>>>,
}

struct Service(Local, Rc<RefCell<Seen>>);

impl Service {
    fn note(&self, method: String) -> std::cell::RefMut<'_, Seen> {
        let mut seen = self.1.borrow_mut();
        seen.methods.push(method);
        seen
    }

    fn another(&self) -> SubjectProxy {
        let made = SubjectProxy::on_looper(&self.0, Self(self.0.clone(), Rc::clone(&self.1)));
        let id = made.hosted().map(|hosted| hosted.id);
        self.1.borrow_mut().ids.extend(id);
        made
    }
}

impl Subject for Service {
    fn echo(&self, shape: Shape, table: Option<BTreeMap<String, u64>>) -> Shape {
        self.note(format!("echo {shape:?} {table:?}"));
        shape
    }

    fn make(&self) -> SubjectProxy {
        self.note("make".into());
        self.another()
    }

    fn keep(&mut self, objects: Vec<Object>) -> Vec<Object> {
        let local = Vec::from_iter(objects.iter().map(Object::is_local));
        std::mem::replace(&mut self.note(format!("keep {local:?}")).kept, objects)
    }

    fn open(&self, fd: Fd, memory: Option<SharedMemory>, words: Option<SharedWords>) -> Fd {
        let last = words.and_then(|words| Some(words.last()?.load(SeqCst)));
        self.note(format!(
            "open {:?} {last:?}",
            memory.and_then(|it| it.last().copied())
        ));
        fd
    }

    fn later(&mut self, reply: Reply<u8>) {
        self.note("later".into()).replies.push(reply);
    }

    fn fail(&self, status: Status) -> binder::Result<()> {
        self.note(format!("fail {:?} {status}", status.kind));
        Err(status.into())
    }

    fn call_back(&mut self, caller: &Caller, to: SubjectProxy) {
        let mut seen = self.note(format!("call_back {caller}").split('[').take(1).collect());
        let pending = to.keep_async(seen.kept.clone());
        seen.pending.push(pending);
    }
}

/// The other end of a link.
struct Sender {
    socket: OwnedFd,
    memory: Atomics,
    position: usize,
    peer: Arc<Peer>,
}

impl Sender {
    fn join(driver: &Driver, root: &Object) -> io::Result<Self> {
        let (socket, theirs) = seqpacket::pair(1 << 17)?;
        let (memory, fd) = Atomics::create("fuzz", CONTROL_WORDS, 2 * RING_WORDS)?;
        let peer = driver.accept(theirs)?;
        peer.set_root(root);
        let mut sender = Self {
            socket,
            memory,
            position: 0,
            peer,
        };
        sender.packet(b"\0\0\0frameloop\x02", &[]);
        sender.packet(&[5, 1, 0], &[fd]);
        let hello = Frame::Hello(Identity {
            name: "fuzz".into(),
            ..Identity::default()
        });
        sender.entry(&postcard::to_stdvec(&hello).unwrap(), &[], &[], false);
        Ok(sender)
    }

    fn packet(&self, bytes: &[u8], fds: &[OwnedFd]) {
        ipc::send(self.socket.as_fd(), bytes, fds).unwrap();
    }

    fn entry(&mut self, head: &[u8], body: &[u8], fds: &[OwnedFd], is_bulk: bool) {
        let (count, lengths) = (
            fds.len() as u64,
            (head.len() as u64) << 16 | (body.len() as u64) << 32,
        );
        if count > 0 {
            self.packet(&[6, count as u8, 0], fds);
        }
        self.words(&(1 | u64::from(is_bulk) << 7 | count << 8 | lengths).to_ne_bytes());
        self.words(head);
        self.words(if is_bulk { &[] } else { body });
        self.position = self.position.next_multiple_of(8);
    }

    fn words(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            self.memory.wide()[self.position % RING_WORDS].store(u64::from_ne_bytes(word), SeqCst);
            self.position += 1;
        }
    }
}

fn fd(kind: u8, bytes: &[u8]) -> io::Result<OwnedFd> {
    match kind {
        0 => Frozen::fill(bytes.len().max(1), |memory| {
            memory[..bytes.len()].copy_from_slice(bytes)
        }),
        1 => Ok(Atomics::create("fuzz", 0, 8)?.1),
        // This eventfd passes for a doorbell, and its second ring fails.
        2 if bytes.is_empty() => poll::always_ready(),
        2 => Ok(seqpacket::pair(4096)?.0),
        _ => Ok(io::pipe()?.0.into()),
    }
}

/// A head in which the small ids are the server's.
fn with_real_ids(head: &[u8], ids: &[u64], own_node: u64) -> Vec<u8> {
    let Ok(mut frame) = postcard::from_bytes::<Frame>(head) else {
        return head.into();
    };
    let real = |id: &mut u64| {
        *id = ids
            .get(*id as usize)
            .copied()
            .filter(|_| (1..8).contains(id))
            .unwrap_or(*id)
    };
    let real_reference = |reference: &mut Reference| match reference {
        Reference::Senders { .. } => {}
        Reference::Receivers(object) => real(object),
        Reference::Third { node, object, .. } => {
            *node = if *node == 0 { own_node } else { 1 };
            real(object);
        }
    };
    match &mut frame {
        Frame::Call(call) => {
            real(&mut call.object);
            call.references.iter_mut().for_each(real_reference);
        }
        Frame::Reply {
            outcome: Ok(references),
            ..
        } => references.iter_mut().for_each(real_reference),
        Frame::Release { object, .. } => real(object),
        Frame::Acquire(objects) | Frame::Pin(objects) => objects.iter_mut().for_each(real),
        _ => {}
    }
    postcard::to_stdvec(&frame).unwrap()
}

/// A ring can be made never to end, so this gives up after a while.
fn settle(looper: &Looper, turns: usize) {
    let is_idle = |_: &usize| looper.turn(Duration::ZERO).unwrap() == Turn::Idle;
    (0..turns).find(is_idle);
}

/// Plays an input, checks that nothing is left of it, and returns what the service was asked.
pub fn link(input: &[u8]) -> Vec<String> {
    play(input, |_| ())
}

/// Like [`link`], but the looper reads small calls itself. Also returns how many it ran so.
pub fn link_with_direct_calls(input: &[u8]) -> (Vec<String>, usize) {
    let mut count = 0;
    (play(input, |peer| count += run_small_calls(peer)), count)
}

fn play(mut input: &[u8], mut before_waking: impl FnMut(&Arc<Peer>)) -> Vec<String> {
    let (looper, seen) = (Looper::new().unwrap(), Rc::<RefCell<Seen>>::default());
    let driver = Driver::start(&looper.local(), "server", node::terms());
    let root = Service(looper.local(), Rc::clone(&seen)).another();
    let mut sender = Sender::join(&driver, &root).unwrap();
    while let [choice, head, body, rest @ ..] = input {
        let (head, rest) = rest.split_at(rest.len().min(usize::from(*head)));
        let (body, rest) = rest.split_at(rest.len().min(usize::from(*body)));
        input = rest;
        let fds = Vec::from_iter((0..choice & 3).map(|_| fd(choice >> 2 & 3, body).unwrap()));
        let real = with_real_ids(head, &seen.borrow().ids, driver.node().identity.node);
        match choice >> 4 & 7 {
            3 => sender.entry(&real, body, &fds, true),
            4 => sender.words(head),
            5 => sender.packet(head, &fds),
            6 => {
                for (&index, &value) in head.iter().zip(body) {
                    let word = &sender.memory.narrow()[usize::from(index) % CONTROL_WORDS];
                    word.store(i32::from(value.cast_signed()).cast_unsigned(), SeqCst);
                }
            }
            7 => std::mem::take(&mut seen.borrow_mut().replies)
                .into_iter()
                .for_each(|it| it.send(1)),
            _ => sender.entry(&real, body, &fds, false),
        }
        if choice >> 7 == 0 {
            before_waking(&sender.peer);
            sender.packet(&[6, 0, 0], &[]);
            settle(&looper, 20);
        }
        if let Some(death) = sender.peer.link.death() {
            assert!(!death.to_string().contains(char::is_control));
            sender = Sender::join(&driver, &root).unwrap();
        }
    }
    let peer = Arc::downgrade(&sender.peer);
    drop((sender, root));
    settle(&looper, 100_000);
    let methods = seen.take().methods;
    settle(&looper, 100_000);
    // A looper that ends on another thread holds every link of the process for a moment.
    let deadline = Instant::now() + Duration::from_secs(20);
    while peer.strong_count() > 0 {
        assert!(Instant::now() < deadline, "a link has been kept");
        std::thread::yield_now();
    }
    assert_eq!(Rc::strong_count(&seen), 1, "an object has been kept");
    methods
}

/// A sample with a few bytes changed, for the seeded runs in the tests.
#[cfg(test)]
pub(crate) fn mutated(random: &mut fastrand::Rng, sample: &[u8]) -> Vec<u8> {
    let mut input = sample.to_vec();
    for _ in 0..random.usize(1..6) {
        let at = random.usize(..input.len());
        match random.u8(..8) {
            0 => input.insert(at, random.u8(..)),
            1 => input[at..].iter_mut().take(9).for_each(|byte| *byte = 0xFF),
            2..5 => input[at] = random.u8(..10),
            _ => input[at] = random.u8(..),
        }
    }
    input
}
