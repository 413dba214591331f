//! The kernel's events, as its documentation of each protocol gives them.

use evdev::{AbsoluteAxisCode as Abs, EventType, KeyCode, RelativeAxisCode as Rel};

use super::decoder::{Decoder, Pointing};
use super::keyboard::Keyboard;
use super::seat::{Action, Seat};
use crate::geometry::{Rotation, Size};
use crate::input::InputEvent;
use crate::time::Timestamp;

type Event = (EventType, u16, i32);

const REPORT: Event = (EventType::SYNCHRONIZATION, 0, 0);
const DROPPED: Event = (EventType::SYNCHRONIZATION, 3, 0);
const AREA: [(i32, i32); 2] = [(1000, 1199), (0, 99)];

fn key(code: KeyCode, value: i32) -> Event {
    (EventType::KEY, code.0, value)
}

fn abs(code: Abs, value: i32) -> Event {
    (EventType::ABSOLUTE, code.0, value)
}

fn rel(code: Rel, value: i32) -> Event {
    (EventType::RELATIVE, code.0, value)
}

/// What comes of the events on a panel of 200 by 100, and then of unplugging the device.
fn decode(pointing: Pointing, rotation: Rotation, events: &[&[Event]]) -> Vec<String> {
    let mut seat = Seat::new(Size::new(200, 100), rotation, Keyboard::with(None));
    let (mut decoder, time) = (Decoder::new(pointing, 0), Timestamp::from_nanos(7));
    for &(kind, code, value) in events.iter().flat_map(|it| it.iter().chain([&REPORT])) {
        decoder.decode(
            evdev::InputEvent::new(kind.0, code, value).destructure(),
            time,
            &mut seat,
        );
    }
    decoder.release_all(time, &mut seat);
    let describe = |action| match action {
        Action::Switch(number) => format!("terminal {number}"),
        Action::Input(event) if event.time() != time => panic!("{event:?}"),
        Action::Input(InputEvent::Pointer(it)) => {
            let at = it.position.pixel();
            format!("{:?} {:?} {} {}", it.pointer, it.action, at.x, at.y)
        }
        Action::Input(InputEvent::Wheel(it)) => format!("{:?}", it.delta),
        Action::Input(InputEvent::Key(it)) => {
            format!("{}{:?}", if it.pressed { "+" } else { "-" }, it.key)
        }
        Action::Input(InputEvent::Text(it)) => it.text,
    };
    seat.actions.into_iter().map(describe).collect()
}

#[test]
fn fingers_keep_their_slots_and_an_axis_that_is_not_sent_keeps_its_value() {
    let (id, x, y) = (
        Abs::ABS_MT_TRACKING_ID,
        Abs::ABS_MT_POSITION_X,
        Abs::ABS_MT_POSITION_Y,
    );
    let slot = |number| abs(Abs::ABS_MT_SLOT, number);
    let events: [&[Event]; _] = [
        &[
            abs(id, 45),
            abs(x, 1010),
            abs(y, 20),
            key(KeyCode::BTN_TOUCH, 1),
            abs(Abs::ABS_X, 1010),
        ],
        &[
            slot(1),
            abs(id, 46),
            abs(x, 5000),
            abs(y, -9),
            slot(0),
            abs(y, 25),
            slot(999),
            abs(id, 1),
        ],
        &[slot(0), abs(id, 47), abs(x, 1050)],
        &[abs(id, -1)],
        &[DROPPED, slot(2), abs(id, 48)],
    ];
    let expected = [
        "Touch(0) Down(Primary) 10 20",
        "Touch(0) Move 10 25",
        "Touch(1) Down(Primary) 199 0",
        "Touch(0) Up(Primary) 10 25",
        "Touch(0) Down(Primary) 50 25",
        "Touch(0) Up(Primary) 50 25",
        "Touch(1) Cancel 199 0",
    ];
    assert_eq!(
        decode(Pointing::MultiTouch(AREA), Rotation::Deg0, &events),
        expected
    );
}

#[test]
fn the_same_axes_are_a_finger_a_place_or_a_stroke() {
    let events: [&[Event]; _] = [
        &[
            key(KeyCode::BTN_TOUCH, 1),
            abs(Abs::ABS_X, 1010),
            abs(Abs::ABS_Y, 20),
        ],
        &[abs(Abs::ABS_X, 1030)],
        &[key(KeyCode::BTN_TOUCH, 0)],
    ];
    let decode = |pointing: fn(_) -> _| decode(pointing(AREA), Rotation::Deg0, &events);
    assert_eq!(
        decode(Pointing::SingleTouch),
        [
            "Touch(0) Down(Primary) 10 20",
            "Touch(0) Move 30 20",
            "Touch(0) Up(Primary) 30 20"
        ]
    );
    assert_eq!(
        decode(Pointing::Tablet),
        ["Mouse Move 10 20", "Mouse Move 30 20"]
    );
    assert!(
        matches!(&decode(Pointing::Touchpad)[..], [it] if it == "Mouse Move 120 50" || it == "Mouse Move 119 50")
    );
}

#[test]
fn a_mouse_moves_along_the_picture_and_its_drag_ends_when_it_is_unplugged() {
    let events: [&[Event]; _] = [
        &[key(KeyCode::BTN_LEFT, 1), rel(Rel::REL_X, 10)],
        &[rel(Rel::REL_Y, 1000), rel(Rel::REL_WHEEL, 1)],
    ];
    let expected = [
        "Mouse Move 100 60",
        "Mouse Down(Primary) 100 60",
        "Mouse Move 0 60",
        "Lines(0.0, -1.0)",
        "Mouse Cancel 0 60",
    ];
    assert_eq!(
        decode(Pointing::Relative, Rotation::Deg90, &events),
        expected
    );
}

#[test]
fn keys_type_repeat_and_switch_terminals() {
    use KeyCode as K;
    let events = [
        [
            (K::KEY_ENTER, 2),
            (K::KEY_ENTER, 0),
            (K::KEY_CAPSLOCK, 1),
            (K::KEY_CAPSLOCK, 0),
        ],
        [(K::KEY_A, 1), (K::KEY_A, 2), (K::KEY_A, 0), (K::KEY_1, 1)],
        [
            (K::KEY_LEFTCTRL, 1),
            (K::KEY_C, 1),
            (K::KEY_LEFTALT, 1),
            (K::KEY_F2, 1),
        ],
    ];
    let events = Vec::from_iter(
        events
            .as_flattened()
            .iter()
            .map(|&(code, value)| key(code, value)),
    );
    let expected = "+Other -Other +Character('A') A +Character('A') A -Character('A') +Character('1') 1 \
        +Control +Character('C') +Alt terminal 2 -Character('1') -Control -Character('C') -Alt";
    assert_eq!(
        decode(Pointing::Relative, Rotation::Deg0, &[&events]).join(" "),
        expected
    );
}

#[test]
#[ignore = "needs libxkbcommon and its data"]
fn a_keymap_decides_what_every_key_means() {
    use crate::input::Key;
    use crate::sys::xkb::{Keymap, State};

    let keymap = Keymap::from_names(["", "de", "", "caps:escape"]).unwrap();
    let mut keyboard = Keyboard::with(State::of(&keymap));
    let mut press = |code: KeyCode| {
        keyboard
            .event(code.0.into(), true, false, Timestamp::ZERO)
            .key
    };
    assert_eq!(press(KeyCode::KEY_Y), Key::Character('z'));
    assert_eq!(press(KeyCode::KEY_CAPSLOCK), Key::Escape);
    assert_eq!(press(KeyCode::KEY_KP1), Key::Character('1'));
    assert_eq!(press(KeyCode::KEY_LEFTCTRL), Key::Control);
    assert_eq!(press(KeyCode::KEY_LEFTALT), Key::Alt);
    assert_eq!(press(KeyCode::KEY_F2), Key::Function(2));
    assert_eq!(press(KeyCode::KEY_RIGHTALT), Key::Other);
}

#[test]
fn a_finger_that_lands_where_the_last_one_was_is_sent_no_position() {
    let mut seat = Seat::new(Size::new(200, 100), Rotation::Deg0, Keyboard::with(None));
    let mut decoder = Decoder::new(Pointing::MultiTouch(AREA), 0);
    decoder.set_slots(Abs::ABS_MT_POSITION_X, &[1010, 1050]);
    decoder.set_slots(Abs::ABS_MT_POSITION_Y, &[20, 70]);
    decoder.set_axes([(Abs::ABS_MT_SLOT, 0)].into_iter());
    for (kind, code, value) in [abs(Abs::ABS_MT_TRACKING_ID, 9), REPORT] {
        let event = evdev::InputEvent::new(kind.0, code, value).destructure();
        decoder.decode(event, Timestamp::ZERO, &mut seat);
    }
    let [Action::Input(InputEvent::Pointer(down))] = &seat.actions[..] else {
        panic!("there was not one touch");
    };
    assert_eq!(down.position.pixel(), (10, 20).into());
}
