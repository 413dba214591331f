//! The wire format against stored samples, and a quick seeded run of the fuzz targets.

use std::time::Duration;

use super::fuzz;
use super::wire::{self, Details, Item, Parcel, Reader, Wire};
use crate::binder::fuzz::mutated;
use crate::compositor::{Change, Control, DisplayState, Event, LayerKey, Stream, Timing};
use crate::geometry::{Color, Point, Rect, Size};
use crate::input::{
    Button, Cursor, InputEvent, Key, KeyEvent, PointerAction, PointerEvent, TextEvent, WheelDelta,
    WheelEvent,
};
use crate::record::{
    CallbackKind, Composition, FrameRecord, Location, Shown, Site, SpanRecord, Stack, StackNumbers,
    StackSample, WaitKind, Work,
};
use crate::render::Property;
use crate::time::Timestamp;
use crate::vsync::Pacing;

/// Version 1, in the form that the fuzz targets read. These files never change.
const FROM_APP: &[u8] = include_bytes!("../../tests/data/wire/app-1.bin");
const FROM_COMPOSITOR: &[u8] = include_bytes!("../../tests/data/wire/compositor-1.bin");
/// What version 2 adds.
const FROM_APP_2: &[u8] = include_bytes!("../../tests/data/wire/app-2.bin");

const PERIOD: Duration = Duration::from_millis(16);

fn ms(n: u64) -> Timestamp {
    Timestamp::ZERO + Duration::from_millis(n)
}

fn record() -> FrameRecord {
    let site = Site::new("a.rs", 7, Some("b"));
    let mut record = FrameRecord::new("app", 3, PERIOD, ms(1), ms(17));
    (record.phases[2], record.presented) = (Some(ms(2)), Some(ms(33)));
    (record.spans).push(SpanRecord::new(site.clone(), ms(2), ms(3)));
    (record.work).push(Work::new(CallbackKind::Watch, site, ms(1), ms(20)));
    record
}

fn from_app() -> Vec<Vec<Item>> {
    let (app, one, two) = (Stream::App, LayerKey(1), LayerKey(2));
    let (surface, rect) = (Stream::Surface(two), Rect::new(-1, 1, 9, 8));
    let change = |layer, change| Item::Change(app, layer, change);
    let set = |layer, property| change(layer, Change::Set(property));
    let running = Some((CallbackKind::Idle, Site::new("a.rs", 1, None)));
    let controls = [
        Control::InputHandled(1),
        Control::Running(running),
        Control::Title("é".into()),
        Control::Fullscreen(true),
        Control::Pacing(Pacing::Fixed),
        Control::DamageFlash(true),
        Control::Close,
    ];
    vec![
        vec![
            change(one, Change::Create),
            change(two, Change::Create),
            change(two, Change::Parent(Some(one))),
            set(one, Property::Color(Color::rgba(1, 2, 3, 200))),
            set(one, Property::Size(Some(Size::new(20, 10)))),
            set(one, Property::Crop(Some(rect))),
            set(one, Property::Scale(1.5)),
            change(one, Change::Touchable(true)),
            change(one, Change::Focusable(true)),
            change(one, Change::TakeFocus),
            change(one, Change::Cursor(Cursor::Hand)),
            change(one, Change::TextInput(Some(rect))),
            Item::Commit(app, Timing::Now, None),
        ],
        vec![
            Item::Share(7, Size::new(4, 4)),
            Item::Change(surface, two, Change::Damage(rect)),
            Item::Show(surface, two, 7),
            Item::Commit(surface, Timing::InTurn, Some(0)),
        ],
        vec![
            set(two, Property::Position(Point::new(-2, 1))),
            set(two, Property::Size(Some(Size::new(7, 9)))),
            set(two, Property::Z(1)),
            set(two, Property::Alpha(0.5)),
            set(two, Property::Visible(true)),
            set(two, Property::Opaque(true)),
            Item::Commit(app, Timing::Vsync(ms(40)), Some(1)),
        ],
        controls.map(Item::Control).into(),
        vec![Item::Record(record())],
        vec![
            change(two, Change::Remove),
            Item::Commit(app, Timing::NotBefore(ms(90)), None),
            Item::Forget(7),
        ],
    ]
}

fn from_app_2() -> Vec<Vec<Item>> {
    let stack = Stack::new([
        Location::new("lock", None, None, false),
        Location::new("load", Some("a.rs"), Some(4), true),
    ]);
    let mut record = record();
    let mut sample = StackSample::new(stack.clone(), ms(3), PERIOD);
    (sample.wait, sample.thread) = (Some(WaitKind::Lock), Some("t".into()));
    (record.samples, record.notes) = (vec![sample], vec!["n".into()]);
    record.spans[0].calls = 2;
    let details = Details::of(&record, &mut StackNumbers::default()).unwrap();
    let running = (CallbackKind::Idle, Site::new("a.rs", 1, None));
    vec![
        vec![Item::Details(details), Item::Record(record)],
        vec![Item::Control(Control::RunningAt(running, stack))],
    ]
}

fn from_compositor() -> Vec<Vec<Event>> {
    let layer = LayerKey(1);
    let inputs: [InputEvent; 6] = [
        PointerEvent::mouse(PointerAction::Down(Button::Other(9)), (1.5, 2.0)).into(),
        PointerEvent::touch(4, PointerAction::Cancel, (3.0, 4.0)).into(),
        WheelEvent::new(WheelDelta::Pixels(0.0, -3.0), (5.0, 6.0)).into(),
        KeyEvent::press('ß').into(),
        KeyEvent::release(Key::Function(5)).into(),
        TextEvent::preedit("ab", Some(1..2)).into(),
    ];
    let input = |(serial, event)| Event::Input {
        serial,
        layer,
        event,
    };
    let composition = Composition {
        due: ms(10),
        expected_present: ms(17),
        period: PERIOD,
        latched: ms(11),
        composed: ms(12),
        preempted: Duration::from_micros(5),
    };
    let display = DisplayState {
        size: Size::new(640, 480),
        scale: 2.0,
        visible: true,
        focused: false,
    };
    let (stream, frame, focused) = (Stream::App, 3, true);
    let shown = Some(Shown {
        presented: ms(18),
        measured: true,
        replaced: false,
        hidden: false,
        composition: Some(composition),
    });
    let feedback = Event::Feedback {
        stream,
        frame,
        shown,
    };
    vec![
        vec![Event::Display(display), Event::Focus { layer, focused }],
        (1..).zip(inputs).map(input).collect(),
        vec![Event::Released(7), feedback],
        vec![Event::Probe, Event::CloseRequested],
    ]
}

/// A greeting, then `opening`, then each list of values as a message.
fn sample<T: Wire>(
    version: u8,
    opening: &[u8],
    messages: &[Vec<T>],
    fds: fn(&T) -> bool,
) -> Vec<u8> {
    let mut input = [b"\0\x0D\0\0\0frameloop", &[version][..], opening].concat();
    for values in messages {
        let mut parcel = Parcel::default();
        values.iter().for_each(|value| value.put(&mut parcel));
        let fds = values.iter().filter(|value| fds(value)).count() as u8;
        let len = u8::try_from(parcel.raw.bytes.len() + 3).unwrap();
        input.extend([fds, len, 2, fds, 0].iter().chain(&parcel.raw.bytes));
    }
    input
}

#[test]
fn version_1_is_still_written_and_read_as_it_was() {
    let hello = b"\0\x08\x03\0\0\0\x03app";
    let app = sample(1, hello, &from_app(), |item| {
        matches!(item, Item::Share(..))
    });
    let compositor = sample(1, b"", &from_compositor(), |_| false);
    assert_eq!((&app[..], &compositor[..]), (FROM_APP, FROM_COMPOSITOR));
    assert_eq!(fuzz::packets(FROM_APP), from_app().len());
}

#[test]
fn version_2_is_still_written_and_read_as_it_was() {
    let app = sample(2, b"\0\x08\x03\0\0\0\x03app", &from_app_2(), |_| false);
    assert_eq!(app, FROM_APP_2);
    assert_eq!(fuzz::packets(FROM_APP_2), from_app_2().len());
}

#[test]
fn every_value_arrives_as_it_was_sent() {
    fn check<T: Wire + std::fmt::Debug>(value: &T) {
        let mut parcel = Parcel::default();
        value.put(&mut parcel);
        let mut reader = Reader::new(&mut parcel.raw);
        let arrived = T::take(&mut reader).unwrap();
        assert_eq!(format!("{arrived:?}"), format!("{value:?}"));
        reader.finish().unwrap();
    }
    from_app().iter().flatten().for_each(check);
    from_compositor().iter().flatten().for_each(check);

    let mut parcel = Parcel::default();
    wire::put_record(&record(), &mut parcel);
    let item = Item::take(&mut Reader::new(&mut parcel.raw)).unwrap();
    assert!(matches!(item, Item::Record(arrived) if arrived == record()));
}

#[test]
fn the_packet_reader_survives_mutated_packets() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut whole = 0;
    for sample in [FROM_APP, FROM_COMPOSITOR] {
        whole += (0..2500).fold(0, |sum, _| {
            sum + fuzz::packets(&mutated(&mut random, sample))
        });
    }
    for _ in 0..2500 {
        fuzz::packets(&mutated(&mut random, FROM_APP_2));
    }
    let all = 2500 * from_app().len();
    assert!((all / 4..all * 9 / 10).contains(&whole), "{whole} of {all}");
}

#[test]
fn the_compositor_survives_mutated_packets() {
    let mut random = fastrand::Rng::with_seed(2);
    fuzz::compositor(FROM_APP);
    for _ in 0..150 {
        fuzz::compositor(&mutated(&mut random, FROM_APP));
    }
}
