//! On simulated time, a good app is shown at every vsync, whatever a bad one does.

use std::time::Duration;

use frameloop::compositor::CompositorOptions;
use frameloop::geometry::Color;
use frameloop::input::{PointerAction, PointerEvent};
use frameloop::record::FrameRecord;
use frameloop::remote::{RemoteError, ServerOptions};
use frameloop::time::{Clock, Thread};
use frameloop::view::LayerOptions;
use rustix::net::{self, SendFlags};

use crate::misdeeds;
use crate::mock::{COMMIT, Mock, TAKE_FOCUS, change, greeting};
use crate::rig::{Log, PERIOD, RED, Rig, log_records, pulse};

fn connect(rig: &Rig) -> Mock {
    Mock::connect(&rig.address.path(), || Clock::current().sleep(PERIOD / 10))
}

struct Stage {
    rig: Rig,
    records: Log<FrameRecord>,
    good: Thread<Result<(), RemoteError>>,
}

impl Stage {
    fn new(options: ServerOptions) -> Self {
        let (rig, records) = (Rig::new(options), Log::default());
        let log = records.clone();
        let good = rig.join(|app| {
            log_records(app, log);
            app.add_layer(LayerOptions::new())?.detach();
            pulse(app)
        });
        rig.frames(50);
        records.lock().unwrap().clear();
        Self { rig, records, good }
    }

    fn connect(&self) -> Mock {
        connect(&self.rig)
    }

    fn assert_alone(&self, case: &str) {
        self.rig.frames(2);
        let stats = self.rig.compositor.stats();
        let seen = (stats.apps, stats.layers, self.rig.pixel(0, 0));
        assert_eq!(seen, (1, 2, Color::BLACK), "{case}");
    }

    fn assert_unharmed(self) {
        self.rig.frames(3);
        let now = Clock::current().now();
        self.rig.compositor.quit();
        self.good.join().unwrap().unwrap();
        let records = self.records.lock().unwrap();
        assert!(now - records.last().unwrap().presented.unwrap() <= PERIOD);
        for [before, frame] in records.array_windows() {
            let gap = frame.presented.unwrap() - before.presented.unwrap();
            assert_eq!((gap, frame.dropped), (PERIOD, false), "{frame:?}");
        }
    }
}

#[test]
fn each_misdeed_is_named_and_costs_the_others_no_frame() {
    let stage = Stage::new(ServerOptions::new());
    misdeeds::commit_all(|| stage.connect(), |case| stage.assert_alone(case));
    stage.assert_unharmed();
}

#[test]
fn a_dead_clients_layers_are_gone_in_the_next_frame() {
    let stage = Stage::new(ServerOptions::new());
    for tenths in 0..10 {
        let mock = stage.connect().draw();
        mock.message(&change(1, &[3, 0, 2, 2]), &[]);
        Clock::current().sleep(PERIOD * tenths / 10);
        assert_eq!(stage.rig.pixel(0, 0), RED);
        // Another test's child process may hold a copy of the fd for a moment.
        net::shutdown(&mock.socket, net::Shutdown::Both).unwrap();
        stage.rig.frames(1);
        assert_eq!(stage.rig.compositor.stats().layers, 2);
        assert_eq!(stage.rig.pixel(0, 0), Color::BLACK);
    }
    stage.assert_unharmed();
}

#[test]
fn a_flood_is_read_at_the_stated_rate_and_dies_with_its_sender() {
    let stage = Stage::new(ServerOptions::new());
    let mock = stage.connect().draw();
    let packet = [&[2, 0, 0], &change(1, TAKE_FOCUS).repeat(255)[..], COMMIT].concat();
    let fill = || (0..).take_while(|_| mock.try_packet(&packet, &[])).count();
    fill();
    let mut packets = 0;
    for _ in 0..50 {
        stage.rig.frames(1);
        packets += fill();
    }
    let points = packets * (255 + 8 + 8 + packet.len() / 64);
    assert!((49_000..53_000).contains(&points), "{points}");
    assert_eq!(stage.rig.pixel(0, 0), RED);
    net::shutdown(&mock.socket, net::Shutdown::Both).unwrap();
    stage.assert_alone("flood");
    stage.assert_unharmed();
}

#[test]
fn a_flood_waits_in_its_socket_while_the_compositor_is_behind() {
    let options = CompositorOptions::new().input_timeout(PERIOD);
    let stall = |_: &_| Clock::current().sleep(Duration::from_secs(5));
    let rig = Rig::with(ServerOptions::new(), options.on_unresponsive(stall));
    let mock = connect(&rig).draw();
    (rig.compositor).inject(PointerEvent::mouse(PointerAction::Move, (1.0, 1.0)));
    rig.frames(20);
    let input_handled = [&[2, 0, 0], &[2, 0, 0].repeat(256)[..]].concat();
    let flood = |frames| {
        let fill = || {
            (0..)
                .take_while(|_| mock.try_packet(&input_handled, &[]))
                .count()
        };
        (0..frames).fold(0, |packets, _| {
            rig.frames(1);
            packets + fill()
        })
    };
    flood(50);
    assert_eq!(flood(400), 0);
    assert!(flood(100) > 10);
}

#[test]
fn a_client_that_stops_reading_is_cut_off_at_the_limit() {
    let stage = Stage::new(ServerOptions::new().max_queued_bytes(50_000));
    let mut mock = stage.connect().draw();
    let wiggle = |moves| {
        for _ in 0..moves {
            let event = PointerEvent::mouse(PointerAction::Move, (1.0, 1.0));
            stage.rig.compositor.inject(event);
        }
        stage.rig.frames(2);
    };
    wiggle(400);
    assert_eq!(stage.rig.pixel(0, 0), RED);
    wiggle(600);
    stage.assert_alone("deaf");
    assert!(mock.farewell().contains("more than 50000 bytes"));
    stage.assert_unharmed();
}

#[test]
fn nonsense_on_the_vsync_socket_costs_only_the_senders_vsyncs() {
    let stage = Stage::new(ServerOptions::new());
    let mock = stage.connect().draw();
    let mut random = fastrand::Rng::with_seed(3);
    for len in [48; 30].into_iter().chain([5, 48]) {
        let mut packet = vec![255; len];
        random.fill(&mut packet[..len / 2]);
        let tube = mock.vsync.as_ref().unwrap();
        while net::send(tube, &packet, SendFlags::DONTWAIT | SendFlags::NOSIGNAL).is_ok() {}
        stage.rig.frames(2);
    }
    stage.assert_unharmed();
}

#[test]
fn places_are_limited_and_a_silent_client_loses_its_own() {
    let stage = Stage::new(ServerOptions::new().max_apps(2));
    let mut silent = stage.connect();
    silent.packet(&greeting(1), &[]);
    let refused = stage.rig.join(|_| ()).join().unwrap().unwrap_err();
    assert!(matches!(&refused, RemoteError::Refused(why) if why.contains("at most 2 apps")));
    Clock::current().sleep(Duration::from_secs(5));
    assert!(silent.farewell().contains("did not join within 5s"));
    stage.rig.frames(1);
    let _welcome = stage.connect().draw();
    stage.assert_unharmed();
}

#[test]
fn a_client_of_another_version_is_told_the_servers() {
    let stage = Stage::new(ServerOptions::new());
    let mut mock = stage.connect();
    mock.packet(&greeting(3), &[]);
    assert_eq!((mock.next(), mock.next()), (Some(greeting(1)), None));
    stage.assert_unharmed();
}
