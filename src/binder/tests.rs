use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{CallError, Death, Endpoint, Fault, Parcel, Peer, Reader, Service, Terms};
use crate::looper::LooperThread;
use crate::sys::{ipc, seqpacket};
use crate::time::{Clock, Simulation, Timestamp};

const TERMS: Terms = Terms {
    version: 3,
    accepts: (3, 3),
    queued_bytes: 2 << 20,
    batch: 4,
};
const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Heard {
    texts: Vec<String>,
    messages: usize,
    deaths: Vec<Death>,
    rest_until: Timestamp,
}

/// Takes messages of strings. A call works for a time, and is answered with a pipe that says so.
struct Notes(Arc<Mutex<Heard>>);

impl Service for Notes {
    fn message(&mut self, parcel: &mut Reader<'_>) -> Result<(), Fault> {
        self.0.lock().messages += 1;
        while !parcel.is_empty() {
            self.0.lock().texts.push(parcel.read()?);
        }
        Ok(())
    }

    fn call(&mut self, parcel: &mut Reader<'_>) -> Result<Parcel, Fault> {
        let work: Duration = parcel.read()?;
        Clock::current().work(work);
        let (reader, mut writer) = std::io::pipe().unwrap();
        write!(writer, "{work:?}").unwrap();
        let mut reply = Parcel::default();
        reply.write_fd(reader.into());
        Ok(reply)
    }

    fn rest(&mut self, _: usize) -> Option<Timestamp> {
        Some(self.0.lock().rest_until).filter(|&until| until > Clock::current().now())
    }

    fn died(&mut self, death: &Death) {
        self.0.lock().deaths.push(death.clone());
    }
}

struct Side {
    peer: Peer,
    heard: Arc<Mutex<Heard>>,
    thread: LooperThread<Endpoint>,
}

fn side(socket: OwnedFd, terms: Terms) -> Side {
    let (peer, heard) = (Peer::new(socket, terms).unwrap(), Arc::default());
    let (theirs, notes) = (peer.clone(), Notes(Arc::clone(&heard)));
    let thread = LooperThread::spawn("side", |local| Ok(Endpoint::serve(local, theirs, notes)?));
    Side {
        peer,
        heard,
        thread: thread.unwrap(),
    }
}

fn link() -> (Simulation, Side, Side) {
    let simulation = Simulation::new();
    let (a, b) = seqpacket::pair(4096).unwrap();
    (simulation, side(a, TERMS), side(b, TERMS))
}

fn call(peer: &Peer, work: Duration, timeout: Duration) -> Result<String, CallError> {
    let mut parcel = Parcel::default();
    parcel.write(&work);
    let pipe = peer.call(parcel, timeout)?.reader().read_fd().unwrap();
    let mut text = String::new();
    std::fs::File::from(pipe).read_to_string(&mut text).unwrap();
    Ok(text)
}

#[test]
fn messages_keep_their_order_through_batches_bulk_and_a_full_socket() {
    let (simulation, a, b) = link();
    let text = |n: usize| match n % 1000 {
        0 => "bulk".repeat(20_000 + n),
        _ => n.to_string(),
    };
    for n in 0..4000 {
        a.peer.append(|parcel| parcel.write(&text(n)));
    }
    a.peer.send(|_| {});
    simulation.run_until_idle().unwrap();
    let heard = b.heard.lock();
    assert!(heard.texts.iter().cloned().eq((0..4000).map(text)));
    assert!((1000..1010).contains(&heard.messages), "{}", heard.messages);
    assert_eq!(heard.deaths, []);
}

#[test]
fn a_parcel_past_the_bulk_limit_ends_the_link_with_a_reason() {
    let (simulation, a, b) = link();
    a.peer.send(|parcel| parcel.write(&"x".repeat(1 << 20)));
    simulation.run_until_idle().unwrap();
    let reason = "a parcel has 1048579 bytes, and the limit is 1048576".to_owned();
    assert_eq!(b.heard.lock().deaths, [Death::Farewell(Some(reason))]);
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_one() {
    let (_simulation, a, _b) = link();
    let start = Clock::current().now();
    assert_eq!(call(&a.peer, SECOND * 2, SECOND), Err(CallError::TimedOut));
    assert_eq!(Clock::current().now() - start, SECOND);
    assert_eq!(call(&a.peer, SECOND * 3, Duration::MAX).unwrap(), "3s");
}

#[test]
fn a_call_from_the_serving_thread_is_refused() {
    let (_simulation, a, _b) = link();
    let peer = a.peer.clone();
    let called = a.thread.call(SECOND, move |_| call(&peer, SECOND, SECOND));
    assert_eq!(called.unwrap(), Err(CallError::OwnThread));
}

#[test]
fn a_call_in_flight_fails_at_once_when_its_peer_dies() {
    let simulation = Simulation::new();
    let (near, far) = seqpacket::pair(4096).unwrap();
    let (a, clock) = (side(near, TERMS), simulation.clock());
    let start = clock.now();
    let die = move || {
        Clock::current().sleep(SECOND);
        drop(far);
    };
    let _killer = clock.spawn("killer", die).unwrap();
    let dead = Err(CallError::Dead(Death::Vanished));
    assert_eq!(call(&a.peer, SECOND, SECOND * 60), dead);
    assert_eq!(call(&a.peer, SECOND, SECOND * 60), dead);
    assert_eq!(clock.now() - start, SECOND);
    simulation.run_until_idle().unwrap();
    assert_eq!(a.heard.lock().deaths, [Death::Vanished]);
}

#[test]
fn last_words_arrive_though_the_peer_closed_with_packets_unread() {
    let simulation = Simulation::new();
    let (near, far) = seqpacket::pair(4096).unwrap();
    let (a, deaf) = (side(near, TERMS), Peer::new(far, TERMS).unwrap());
    deaf.append(|parcel| parcel.write("last"));
    deaf.close(Some("\x1b[2Jenough".into()));
    drop(deaf);
    simulation.run_until_idle().unwrap();
    let heard = a.heard.lock();
    assert_eq!(heard.texts, ["last"]);
    assert_eq!(heard.deaths[0].to_string(), "\\u{1b}[2Jenough");
}

#[test]
fn a_peer_that_does_not_read_is_cut_off_and_can_still_learn_why() {
    let simulation = Simulation::new();
    let (near, far) = seqpacket::pair(4096).unwrap();
    let queued_bytes = 5000;
    let terms = Terms {
        queued_bytes,
        ..TERMS
    };
    let a = side(near, terms);
    (0..1000).for_each(|_| a.peer.send(|parcel| parcel.write("unread")));
    let b = side(far, TERMS);
    simulation.run_until_idle().unwrap();
    let reason = Some("more than 5000 bytes were left unread".to_owned());
    assert_eq!(a.heard.lock().deaths, [Death::Closed(reason.clone())]);
    assert_eq!(b.heard.lock().deaths, [Death::Farewell(reason)]);
}

#[test]
fn a_rest_holds_packets_back_but_not_a_death_notice() {
    let (simulation, a, b) = link();
    simulation.run_until_idle().unwrap();
    b.heard.lock().rest_until = simulation.clock().now() + SECOND;
    (0..2).for_each(|_| a.peer.send(|parcel| parcel.write("some")));
    simulation.advance(SECOND / 2).unwrap();
    assert_eq!(b.heard.lock().messages, 1);
    simulation.advance(SECOND).unwrap();
    assert_eq!(b.heard.lock().messages, 2);

    b.heard.lock().rest_until = Timestamp::MAX;
    (0..2).for_each(|_| a.peer.send(|parcel| parcel.write("more")));
    simulation.advance(SECOND).unwrap();
    drop(a);
    simulation.advance(SECOND).unwrap();
    let heard = b.heard.lock();
    assert_eq!((heard.messages, heard.deaths.len()), (3, 1));
}

#[test]
fn each_side_learns_both_versions() {
    let simulation = Simulation::new();
    let (near, far) = seqpacket::pair(4096).unwrap();
    let version = 4;
    let (a, b) = (
        side(near, TERMS),
        side(
            far,
            Terms {
                version,
                accepts: (4, 4),
                ..TERMS
            },
        ),
    );
    simulation.run_until_idle().unwrap();
    let death = |ours, theirs| [Death::Version { ours, theirs }];
    assert_eq!(a.heard.lock().deaths, death(3, 4));
    assert_eq!(b.heard.lock().deaths, death(4, 3));
}

#[test]
fn the_kernel_says_who_the_peer_is() {
    let (_simulation, a, _b) = link();
    assert_eq!(a.peer.pid(), std::process::id());
    assert_eq!(a.peer.other_user(), None);
    let (pipe, _) = std::io::pipe().unwrap();
    assert!(ipc::credentials(pipe.as_fd()).is_err());
}
