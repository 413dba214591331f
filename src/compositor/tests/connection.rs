use std::sync::Arc;

use parking_lot::Mutex;

use crate::bufferqueue::BufferQueue;
use crate::compositor::{
    Change, Compositor, Connection, Event, HeadlessOptions, LayerKey, Limits, Request, Sink,
    Stream, Timing,
};
use crate::geometry::{Color, Size};
use crate::render::Property;
use crate::time::Simulation;

const LIMITS: Limits = Limits {
    layers: 4,
    buffer_bytes: 1000,
    queued: 50,
};

struct Client {
    connection: Connection,
    events: Arc<Mutex<Vec<Event>>>,
}

impl Sink<Event> for Mutex<Vec<Event>> {
    fn send(&self, event: Event) {
        self.lock().push(event);
    }
}

impl Client {
    /// A client whose layer 1 is a bar of this colour and width.
    fn new(compositor: &Compositor, color: Color, width: u32) -> Self {
        let events = Arc::<Mutex<Vec<Event>>>::default();
        let connection = compositor
            .connect("test", 0, LIMITS, events.clone())
            .unwrap();
        let client = Self { connection, events };
        let size = Property::Size(Some(Size::new(width, 8)));
        let bar = [
            Change::Create,
            Change::Set(Property::Color(color)),
            Change::Set(size),
        ];
        client.commit(Stream::App, bar.map(|change| (1, change)));
        client
    }

    fn commit(&self, stream: Stream, changes: impl IntoIterator<Item = (u64, Change)>) {
        let requests = &self.connection.requests;
        for (layer, change) in changes {
            let layer = LayerKey(layer);
            requests.send(Request::Change {
                stream,
                layer,
                change,
            });
        }
        let (timing, frame) = (Timing::Now, None);
        requests.send(Request::Commit {
            stream,
            timing,
            frame,
        });
    }

    fn closed(&self) -> Option<String> {
        self.events.lock().iter().find_map(|event| match event {
            Event::Closed(reason) => reason.clone(),
            _ => None,
        })
    }
}

fn buffer(id: u64, side: u32) -> Change {
    let (producer, consumer) = BufferQueue::new((side, side)).build().unwrap();
    let mut buffer = producer.try_dequeue().unwrap();
    buffer.data_mut().fill(255);
    buffer.queue().unwrap();
    let pixels = consumer.try_acquire().unwrap().pixels();
    Change::Buffer { id, pixels }
}

fn start() -> (Simulation, Compositor) {
    let simulation = Simulation::new();
    let compositor = Compositor::headless(HeadlessOptions::new().size((8, 8)));
    (simulation, compositor.unwrap())
}

#[test]
fn a_client_that_breaks_a_rule_is_told_why_and_harms_only_itself() {
    let (app, surface) = (Stream::App, Stream::Surface(LayerKey(1)));
    let parent = |key| Change::Parent(Some(LayerKey(key)));
    let cases = [
        (app, vec![(1, Change::Create)], "created twice"),
        (
            app,
            vec![(1, Change::Remove), (1, Change::Create)],
            "reused",
        ),
        (app, vec![(9, Change::TakeFocus)], "no such layer"),
        (app, vec![(1, parent(9))], "no such layer"),
        (app, vec![(1, parent(1))], "own ancestor"),
        (
            app,
            vec![(1, Change::Set(Property::Alpha(f32::NAN)))],
            "NaN",
        ),
        (
            app,
            vec![(1, Change::Set(Property::Parent(None)))],
            "as a property",
        ),
        (surface, vec![(2, Change::Create)], "layer tree"),
        (
            app,
            (2..6).map(|key| (key, Change::Create)).collect(),
            "4 layers",
        ),
        (app, vec![(1, buffer(1, 16))], "1000 bytes"),
        (app, vec![(1, Change::TakeFocus); 51], "50 changes"),
    ];
    let (simulation, compositor) = start();
    let (green, red) = (Color::rgb(0, 255, 0), Color::rgb(255, 0, 0));
    let good = Client::new(&compositor, green, 8);
    let pixel = || {
        simulation.run_until_idle().unwrap();
        compositor.screenshot().unwrap().pixel(0, 0).unwrap()
    };
    for (stream, changes, reason) in cases {
        let bad = Client::new(&compositor, red, 4);
        assert_eq!(pixel(), red);
        bad.commit(stream, changes);
        assert_eq!(pixel(), green, "{reason}");
        assert!(bad.closed().unwrap().contains(reason), "{:?}", bad.closed());
        assert_eq!((compositor.stats().apps, good.closed()), (1, None));
    }
}

#[test]
fn every_buffer_is_released_once_and_stops_counting_against_the_limit() {
    let (simulation, compositor) = start();
    let client = Client::new(&compositor, Color::BLACK, 8);
    let surface = Stream::Surface(LayerKey(1));
    (0..10).for_each(|id| client.commit(surface, [(1, buffer(id, 10))]));
    client.commit(
        Stream::App,
        [(1, Change::Set(Property::Color(Color::BLACK)))],
    );
    client.commit(surface, [(1, buffer(10, 10))]);
    client.commit(Stream::App, [(1, Change::Remove)]);
    client.commit(surface, [(1, buffer(11, 10))]);
    simulation.run_until_idle().unwrap();
    assert_eq!(client.closed(), None);
    let events = client.events.lock();
    let released = events.iter().filter_map(|event| match event {
        Event::Released(id) => Some(*id),
        _ => None,
    });
    assert!(released.eq(0..12));
}

#[test]
fn a_surface_waits_for_its_layer_to_be_created() {
    let (simulation, compositor) = start();
    let client = Client::new(&compositor, Color::BLACK, 8);
    client.commit(Stream::Surface(LayerKey(2)), [(2, buffer(0, 4))]);
    simulation.run_until_idle().unwrap();
    client.commit(Stream::App, [(2, Change::Create)]);
    simulation.run_until_idle().unwrap();
    assert_eq!(
        compositor.screenshot().unwrap().pixel(0, 0),
        Some(Color::WHITE)
    );
}
