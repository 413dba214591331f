//! Serving a few active sockets among many.

use std::cell::Cell;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::time::Duration;

use calloop::generic::Generic;
use frameloop::looper::{Interest, Looper, Repeat};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::race::{Race, nanos_each, time};

const ACTIVE: usize = 100;
const WAVES: usize = 200;

/// Whether the process may open this many pairs of sockets.
pub fn make_room(row: &str, pairs: usize) -> bool {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let needed = pairs as u64 * 2 + 100;
    let limit = Rlimit {
        current: maximum,
        maximum,
    };
    let room =
        maximum.is_none_or(|most| most >= needed) && setrlimit(Resource::Nofile, limit).is_ok();
    if !room {
        println!("{row} skipped  it needs {needed} fds");
    }
    room
}

/// Reads the one byte that is waiting.
fn serve(mut socket: &UnixStream, served: &Cell<usize>) {
    served.update(|served| served + socket.read(&mut [0; 16]).unwrap());
}

/// Nanoseconds an event. In each wave other sockets are written to, and `dispatch` is timed.
fn waves(peers: &[UnixStream], served: &Cell<usize>, mut dispatch: impl FnMut()) -> f64 {
    let wave = |wave: usize| {
        let stride = peers.len() / ACTIVE;
        for mut peer in peers.iter().skip(wave % stride).step_by(stride) {
            peer.write_all(b"x").unwrap();
        }
        let elapsed = time(|| {
            while served.get() < ACTIVE {
                dispatch();
            }
        });
        assert_eq!(served.take(), ACTIVE);
        elapsed
    };
    nanos_each((0..WAVES).map(wave).sum(), WAVES * ACTIVE)
}

fn sockets(count: usize, mut watch: impl FnMut(UnixStream)) -> Vec<UnixStream> {
    let pair = |_| {
        let (ours, peer) = UnixStream::pair().unwrap();
        watch(ours);
        peer
    };
    (0..count).map(pair).collect()
}

fn ours(count: usize) -> f64 {
    let (looper, served) = (Looper::new().unwrap(), Rc::new(Cell::new(0)));
    let peers = sockets(count, |socket| {
        let served = Rc::clone(&served);
        let on_ready = move |socket: &mut UnixStream, _| {
            serve(socket, &served);
            Repeat::Again
        };
        looper
            .local()
            .watch(socket, Interest::Read, on_ready)
            .unwrap()
            .detach();
    });
    waves(&peers, &served, || _ = looper.turn(Duration::MAX).unwrap())
}

fn calloop(count: usize) -> f64 {
    let (mut event_loop, served) = (
        calloop::EventLoop::<()>::try_new().unwrap(),
        Rc::new(Cell::new(0)),
    );
    let peers = sockets(count, |socket| {
        let served = Rc::clone(&served);
        let source = Generic::new(socket, calloop::Interest::READ, calloop::Mode::Level);
        let inserted = event_loop
            .handle()
            .insert_source(source, move |_, socket, _| {
                serve(socket, &served);
                Ok(calloop::PostAction::Continue)
            });
        inserted.unwrap();
    });
    waves(&peers, &served, || {
        event_loop.dispatch(None, &mut ()).unwrap()
    })
}

pub fn against_calloop(row: &str) {
    if make_room(row, 1000) {
        let race = Race::run([&mut || ours(1000), &mut || calloop(1000)]);
        race.print(row, ["frameloop", "calloop"], "ns an event");
    }
}

pub fn by_load(row: &str) {
    if make_room(row, 8000) {
        let race = Race::run([&mut || ours(8000), &mut || ours(1000), &mut || ours(100)]);
        race.print(row, ["8,000 watched", "1,000", "100"], "ns an event");
    }
}
