//! Syncs and transitions, frame by frame.

use frameloop::input::{Button, PointerAction};
use frameloop::jank::Judge;
use frameloop::wm::{Edge, Mode, Pose, ShellEvent, TaskId, Transaction, Transition};

use crate::rig::{Got, LEFT, Picture, RIGHT, Rig, stall};

const SLIDE: Transition = Transition::slide(Edge::Right);

fn split(left: TaskId, right: TaskId) -> Transaction {
    Transaction::new()
        .set_mode(left, Mode::Split(LEFT))
        .set_mode(right, Mode::Split(RIGHT))
        .show(left)
        .show(right)
        .clone()
}

/// The first of two apps fills the display.
fn two_apps() -> (Rig, [frameloop::view::AppHandle; 2], [TaskId; 2]) {
    let rig = Rig::new();
    let ((a, first), (b, second)) = (rig.app(10), rig.app(20));
    rig.apply(Transaction::new().show(first));
    rig.settled();
    rig.pictures.take();
    (rig, [a, b], [first, second])
}

/// How much of each frame so far the second app has.
fn widths(rig: &Rig) -> Vec<usize> {
    let width = |picture: &Picture| (0..64).filter(|&x| picture.at(x, 0).0 == 20).count();
    rig.pictures.take().iter().map(width).collect()
}

#[test]
fn new_bounds_and_every_apps_pixels_come_in_one_frame() {
    let (rig, apps, [first, second]) = two_apps();
    stall(&apps[1], 50);
    rig.apply(&split(first, second));
    rig.advance(1000);
    assert_eq!(
        Vec::from_iter(rig.pictures.take().iter().map(|it| it.row(0))),
        [[((10, 24), 24), ((20, 40), 40)]]
    );
    assert!(
        rig.events
            .find(|it| matches!(it, ShellEvent::Late(_)).then_some(()))
            .is_none()
    );
}

#[test]
fn a_late_app_is_clipped_named_and_not_waited_for_again() {
    let (rig, apps, [first, second]) = two_apps();
    stall(&apps[0], 2000);
    let start = frameloop::time::Clock::current().now();
    rig.apply(&split(first, second));
    rig.advance(500);
    let [picture] = &rig.pictures.take()[..] else {
        panic!("one frame")
    };
    assert_eq!(picture.row(0), [((10, 64), 24), ((20, 40), 40)]);
    assert!((100..118).contains(&(picture.0 - start).as_millis()));
    assert!(
        rig.events.take().iter().any(
            |it| matches!(it, ShellEvent::Late(late) if late.len() == 1 && late[0].app == "10")
        )
    );
    assert!(rig.records.take()[0].notes[0].starts_with("app \"10\""));
    rig.apply(&split(second, first));
    rig.advance(50);
    assert_eq!(
        rig.pictures.take()[0].row(0),
        [((20, 24), 24), ((10, 64), 40)]
    );
    rig.advance(1000);
    assert_eq!(rig.settled().row(0), [((20, 24), 24), ((10, 40), 40)]);
}

#[test]
fn a_transition_needs_no_app_and_its_frames_are_judged() {
    let (rig, apps, [_, second]) = two_apps();
    apps.iter().for_each(|app| stall(app, 900));
    let (start, id) = (
        frameloop::time::Clock::current().now(),
        rig.apply(Transaction::new().show(second).transition(SLIDE)),
    );
    rig.advance(1000);
    let (widths, records, mut judge) = (widths(&rig), rig.records.take(), Judge::new());
    assert!(
        widths.len() > 10 && widths.is_sorted() && widths[0] < 10 && widths.last() == Some(&64),
        "{widths:?}"
    );
    assert!(records[0].presented.unwrap() - start < records[0].period * 2);
    assert!(records.len() > 15 && records.iter().all(|it| judge.judge(it).missed_vsyncs == 0));
    let events = rig.events.take();
    assert!(
        events.ends_with(&[ShellEvent::Shown(id), ShellEvent::Finished(id)]),
        "{events:?}"
    );
}

#[test]
fn a_reversed_transition_keeps_its_position_and_its_speed() {
    let (rig, _apps, [first, second]) = two_apps();
    let slow = SLIDE.duration(std::time::Duration::from_millis(900));
    rig.apply(Transaction::new().show(second).transition(slow));
    rig.advance(100);
    let before = *widths(&rig).last().unwrap();
    rig.apply(Transaction::new().show(first).transition(slow));
    rig.advance(2000);
    let after = widths(&rig);
    assert!(
        after[0] > before && after[0] < before + 6 && after.last() == Some(&0),
        "{before}, {after:?}"
    );
    assert!(
        after.windows(2).all(|pair| pair[0].abs_diff(pair[1]) <= 4),
        "{after:?}"
    );
}

#[test]
fn a_leaving_window_loses_its_gesture_and_gets_no_press() {
    let (rig, _apps, [_, second]) = two_apps();
    rig.pointer(PointerAction::Down(Button::Primary), 5, 5);
    rig.advance(1);
    rig.apply(Transaction::new().show(second).transition(SLIDE));
    rig.advance(20);
    rig.pointer(PointerAction::Up(Button::Primary), 5, 5);
    assert_eq!(rig.got.take(), [(10, Got::Down), (10, Got::Cancel)]);
    assert_eq!(rig.receivers(5, 5), [None, Some(20)]);
}

#[test]
fn whatever_an_animator_does_every_layer_ends_in_its_place() {
    for ending in 0..4 {
        let (mut rig, _apps, [first, second]) = two_apps();
        let animator = rig
            .shell(move |shell| shell.animate(Transaction::new().show(second).transition(SLIDE)))
            .unwrap();
        for (progress, width) in [(0.5, 32), (f32::NAN, 0), (0.75, 48)] {
            animator.set_progress(progress);
            rig.advance(100);
            assert_eq!(widths(&rig), [width]);
        }
        animator.set_pose(
            first,
            Pose {
                scale: 0.3,
                y: -0.2,
                ..Pose::REST
            },
        );
        animator.set_pose(
            second,
            Pose {
                x: f32::INFINITY,
                ..Pose::REST
            },
        );
        rig.advance(100);
        assert_eq!(
            rig.pictures.take()[0].row(39),
            [((crate::rig::WALLPAPER, 64), 16), ((20, 64), 48)]
        );
        match ending {
            0 => drop(animator),
            1 => rig.shell = None,
            2 => rig.advance(5000),
            _ => _ = rig.apply(Transaction::new().show(first).transition(SLIDE)),
        }
        let (picture, mark) = (rig.settled(), if ending == 3 { 10 } else { 20 });
        assert_eq!(
            [0, 39].map(|y| picture.row(y)),
            [[((mark, 64), 64)]; 2],
            "{ending}"
        );
    }
}

#[test]
fn a_transition_that_was_cut_short_does_not_shorten_the_next() {
    let (rig, _apps, [first, second]) = two_apps();
    rig.apply(Transaction::new().show(second).transition(SLIDE));
    rig.advance(50);
    rig.apply(Transaction::new().show(first));
    rig.settled();
    rig.pictures.take();
    rig.apply(Transaction::new().show(second).transition(SLIDE));
    rig.advance(1000);
    assert!(widths(&rig).len() > 10);
}

#[test]
fn a_display_that_is_hidden_or_resized_holds_up_no_change() {
    let (rig, _apps, [first, second]) = two_apps();
    rig.compositor.set_visible(false);
    rig.advance(50);
    let id = rig.apply(split(first, second).transition(SLIDE));
    rig.advance(50);
    assert!(rig.events.take().contains(&ShellEvent::Finished(id)));
    rig.compositor.set_visible(true);
    assert_eq!(rig.settled().row(0), [((10, 24), 24), ((20, 40), 40)]);
    rig.apply(
        Transaction::new()
            .set_mode(first, Mode::FullScreen)
            .show(first),
    );
    for side in [0, 30] {
        rig.compositor.resize((side, side), 2.0).unwrap();
        rig.advance(500);
    }
    assert_eq!(
        rig.compositor.screenshot().unwrap().pixel(29, 29),
        Some(frameloop::geometry::Color::rgb(10, 30, 0))
    );
}
