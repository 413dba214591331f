//! The choreographer and the vsync server over a tube, with faults that no real compositor shows.

use std::cell::{Cell, RefCell};
use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::Duration;

use super::{Choreographer, Frame, Phase};
use crate::looper::{Looper, Repeat};
use crate::sys::seqpacket;
use crate::time::Simulation;
use crate::vsync::{AppEnd, Cadence, Event, Pacing, VsyncClient, VsyncServer, VsyncSource, tube};

const PERIOD: Duration = Duration::from_millis(10);

struct Rig {
    choreographer: Choreographer,
    server: VsyncServer,
    frames: Rc<RefCell<Vec<Frame>>>,
    looper: Looper,
    simulation: Simulation,
}

impl Rig {
    fn new() -> Self {
        let simulation = Simulation::new();
        let looper = Looper::new().unwrap();
        Self {
            choreographer: Choreographer::of(&looper.local()),
            server: VsyncServer::new(&looper.local(), PERIOD, Pacing::Fixed, |_| {}),
            frames: Rc::default(),
            looper,
            simulation,
        }
    }

    fn connect(&self) -> VsyncClient {
        let (server_end, app_end) = tube().unwrap();
        let client = self.server.add_client(server_end).unwrap();
        self.choreographer.connect(app_end).unwrap();
        client
    }

    fn animate(&self) {
        let frames = Rc::clone(&self.frames);
        let note = move |frame: &Frame| {
            frames.borrow_mut().push(*frame);
            Repeat::Again
        };
        self.choreographer
            .every_frame(Phase::Traversal, note)
            .detach();
    }

    fn count_frames(&self, millis: u64) -> usize {
        self.simulation
            .advance(Duration::from_millis(millis))
            .unwrap();
        self.frames.take().len()
    }

    /// Raises the barrier, and posts a message behind it. The flag tells whether that has run.
    fn block(&self) -> Rc<Cell<bool>> {
        self.choreographer.raise_barrier();
        let ran = Rc::new(Cell::new(false));
        let flag = Rc::clone(&ran);
        self.looper.local().post(move || flag.set(true)).unwrap();
        self.count_frames(0);
        ran
    }
}

#[test]
fn a_lost_vsync_is_made_up_and_the_barrier_lifts() {
    let rig = Rig::new();
    let (_deaf_server, app_end) = tube().unwrap();
    rig.choreographer.connect(app_end).unwrap();
    rig.animate();
    let ran = rig.block();
    assert_eq!((rig.count_frames(150), ran.get()), (0, false));
    assert_eq!((rig.count_frames(50), ran.get()), (1, true));
    assert!(
        rig.count_frames(10_000) > 50,
        "even once the socket is full"
    );
}

#[test]
fn a_vsync_that_lay_unread_is_not_taken_for_lost() {
    let rig = Rig::new();
    let (server_end, app_end) = tube().unwrap();
    let serve = move |local: &_| {
        let server = VsyncServer::new(local, PERIOD, Pacing::Fixed, |_| {});
        Ok((server.add_client(server_end)?, server))
    };
    let _server = crate::looper::LooperThread::spawn("events", serve).unwrap();
    rig.choreographer.connect(app_end).unwrap();
    rig.animate();
    rig.simulation.clock().work(Duration::from_secs(1));
    rig.simulation.advance(Duration::ZERO).unwrap();
    assert!(rig.frames.borrow()[0].skipped() >= 99);
}

#[test]
fn a_server_that_was_stopped_with_its_app_gets_time_to_answer() {
    let rig = Rig::new();
    let (server_end, app_end) = tube().unwrap();
    rig.choreographer.connect(app_end).unwrap();
    rig.animate();
    rig.simulation.clock().work(Duration::from_secs(5));
    assert_eq!(rig.count_frames(1), 0);
    let _client = rig.server.add_client(server_end).unwrap();
    assert_eq!(rig.count_frames(9), 1);
}

#[test]
fn hiding_lifts_the_barrier_and_withholds_frames() {
    let rig = Rig::new();
    let _client = rig.connect();
    rig.animate();
    rig.count_frames(25);
    let ran = rig.block();
    assert!(!ran.get());
    rig.server.set_hidden(true);
    assert_eq!((rig.count_frames(5000), ran.get()), (0, true));
    assert!(rig.block().get());
    rig.server.set_hidden(false);
    rig.count_frames(20);
    assert_eq!(rig.count_frames(100), 10);
}

#[test]
fn a_timer_stands_in_for_a_server_that_has_gone() {
    let rig = Rig::new();
    rig.server.set_nominal(PERIOD, VsyncSource::X11Present);
    let client = rig.connect();
    assert_eq!(rig.choreographer.vsync_source(), VsyncSource::X11Present);
    rig.animate();
    rig.count_frames(50);
    drop(client);
    rig.count_frames(500);
    assert_eq!(rig.count_frames(100), 10);
    assert_eq!(rig.choreographer.vsync_source(), VsyncSource::Software);
}

#[test]
fn a_request_outlasts_a_full_socket() {
    let rig = Rig::new();
    let (server_end, app_end) = tube().unwrap();
    let (_client, app) = (rig.server.add_client(server_end).unwrap(), AppEnd(app_end));
    let mut serial = 0;
    while app.send(serial + 1, Cadence::default().request()).unwrap() {
        serial += 1;
        rig.count_frames(50);
    }
    let mut answered = 0;
    while let Some(event) = app.receive().unwrap() {
        if let Event::Vsync { serial, .. } = event {
            answered = serial;
        }
        rig.count_frames(50);
    }
    assert_eq!(answered, serial);
}

#[test]
fn an_app_that_floods_or_lies_costs_another_no_frame() {
    let rig = Rig::new();
    let _client = rig.connect();
    rig.animate();
    rig.count_frames(50);
    let mut random = fastrand::Rng::with_seed(7);
    for size in [48, 48, 48, 48, 48, 48, 1, 47, 49, 2000] {
        let (server_end, app_end) = tube().unwrap();
        let _bad = rig.server.add_client(server_end).unwrap();
        let mut sent = 0;
        for _ in 0..100 {
            let words = (0..250).flat_map(|_| (random.u64(..) >> random.u32(..64)).to_le_bytes());
            let packet: Vec<u8> = words.take(size).collect();
            while seqpacket::send(app_end.as_fd(), &packet).unwrap_or(false) {
                sent += 1;
            }
            assert_eq!(rig.count_frames(10), 1);
        }
        assert!(sent < 250, "the server read {sent} packets in 100 frames");
    }
}
