//! The seat, menus and the clipboard.

use std::io::{Read, Write};
use std::os::fd::AsFd;

use frameloop::input::{Button, PointerAction, PointerEvent};

use crate::client::{Client, text};
use crate::{BLACK, BLUE, GREEN, RED, Rig};

const ENTER: u16 = 0;
const MOTION: u16 = 2;
const BUTTON: u16 = 3;

fn pointer(client: &mut Client) -> u32 {
    let pointer = client.create_from("wl_seat", 0, &[]);
    client.roundtrip();
    pointer
}

fn click(rig: &Rig, at: (f32, f32)) {
    rig.settle();
    for action in [PointerAction::Down, PointerAction::Up] {
        rig.compositor
            .inject(PointerEvent::mouse(action(Button::Primary), at));
    }
    rig.settle();
}

#[test]
fn a_click_outside_the_input_region_reaches_the_client_behind_and_raises_it() {
    let rig = Rig::new();
    let ((mut back, behind), (mut front, window)) =
        (rig.shown((9, 9), RED), rig.shown((9, 9), GREEN));
    let pointers = [pointer(&mut back), pointer(&mut front)];
    let region = front.create_from("wl_compositor", 1, &[]);
    front.send(region, 1, &[0, 0, 4, 9]);
    front.send(window.surface, 5, &[region]);
    front.commit(window.surface);

    click(&rig, (3.5, 1.0));
    assert_eq!(
        front.next(pointers[1], ENTER).words[1..],
        [window.surface, 896, 256]
    );
    assert_eq!(rig.pixels((1, 1)), [GREEN]);
    click(&rig, (4.0, 1.0));
    assert_eq!(back.next(pointers[0], ENTER).words[1], behind.surface);
    assert_eq!(back.next(pointers[0], BUTTON).words[2..], [0x110, 1]);
    assert_eq!(rig.pixels((1, 1)), [RED]);
}

#[test]
fn a_clients_cursor_follows_the_mouse() {
    let rig = Rig::new();
    let (mut client, _) = rig.shown((4, 1), RED);
    let (pointer, cursor, buffer) = (
        pointer(&mut client),
        client.surface(),
        client.solid((1, 1), BLUE),
    );
    client.send(pointer, 0, &[0, cursor, 1, 0]);
    client.draw(cursor, &buffer);
    for (x, expected) in [(3.0, [RED, RED, BLUE, RED]), (40.0, [RED; 4])] {
        rig.settle();
        rig.compositor
            .inject(PointerEvent::mouse(PointerAction::Move, (x, 0.0)));
        assert_eq!(rig.pixels((4, 1)), expected);
    }
}

#[test]
fn a_menu_opens_beside_its_anchor_and_a_click_on_nothing_closes_it() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((2, 1), RED);
    let positioner = client.create_from("xdg_wm_base", 1, &[]);
    for (opcode, words) in [(1, &[2, 1][..]), (2, &[0, 0, 1, 1]), (3, &[7]), (4, &[8])] {
        client.send(positioner, opcode, words);
    }
    let (surface, seat, buffer) = (
        client.surface(),
        client.global("wl_seat"),
        client.solid((2, 1), GREEN),
    );
    let xdg = client.create_from("xdg_wm_base", 2, &[surface]);
    let popup = client.create(xdg, 2, &[window.xdg, positioner]);
    client.send(popup, 1, &[seat, 0]);
    client.commit(surface);
    assert_eq!(client.next(popup, 0).words, [1, 0, 2, 1]);
    client.draw(surface, &buffer);
    assert_eq!(rig.pixels((4, 1)), [RED, GREEN, GREEN, BLACK]);
    click(&rig, (30.0, 30.0));
    client.next(popup, 1);
    assert_eq!(rig.pixels((4, 1)), [RED, RED, BLACK, BLACK]);
}

#[test]
fn a_stalled_clients_motion_is_merged() {
    const MOVES: u32 = 100_000;
    let rig = Rig::new();
    let (mut client, _) = rig.shown((64, 48), RED);
    let pointer = pointer(&mut client);
    for step in 0..MOVES {
        rig.compositor.inject(PointerEvent::mouse(
            PointerAction::Move,
            (step as f32 % 50.0, 1.0),
        ));
    }
    click(&rig, (60.0, 40.0));
    client.next(pointer, BUTTON);
    let moves = client.take(pointer, MOTION);
    assert!(moves.len() < MOVES as usize / 4, "{}", moves.len());
    assert_eq!(moves.last().unwrap().words[1..], [60 * 256, 40 * 256]);
}

#[test]
fn what_one_client_copies_another_pastes() {
    let rig = Rig::new();
    let device = |client: &mut Client| {
        let seat = client.global("wl_seat");
        client.create_from("wl_data_device_manager", 1, &[seat])
    };
    let (mut owner, _) = rig.shown((1, 1), RED);
    let (owners, source) = (
        device(&mut owner),
        owner.create_from("wl_data_device_manager", 0, &[]),
    );
    owner.send(source, 0, &text("text/plain"));
    owner.send(owners, 1, &[source, 0]);
    owner.roundtrip();

    let (mut reader, _) = rig.shown((1, 1), GREEN);
    let readers = device(&mut reader);
    let offer = reader.next(readers, 5).words[0];
    assert_eq!(reader.next(offer, 0).text(0), "text/plain");
    let (mut output, input) = std::io::pipe().unwrap();
    reader.send_fd(offer, 1, &text("text/plain"), Some(input.as_fd()));
    drop(input);
    owner.next(source, 1);
    std::fs::File::from(owner.fds.pop_front().unwrap())
        .write_all(b"copied")
        .unwrap();
    let mut pasted = String::new();
    output.read_to_string(&mut pasted).unwrap();
    assert_eq!(pasted, "copied");

    drop(owner);
    assert_eq!(reader.next(readers, 5).words, [0]);
}
