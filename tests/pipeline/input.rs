//! Routing, capture, focus, batching and unanswered input.

use frameloop::compositor::CompositorOptions;
use frameloop::geometry::Rect;
use frameloop::input::PointerAction::{self, Cancel, Leave, Move};
use frameloop::input::{
    Button, InputEvent, KeyEvent, MediaKey, Pointer, PointerEvent, Position, TextEvent, WheelDelta,
    WheelEvent,
};
use frameloop::record::CallbackKind;
use frameloop::view::{LayerOptions, Transaction};

use crate::rig::*;

const DOWN: PointerAction = PointerAction::Down(Button::Primary);
const UP: PointerAction = PointerAction::Up(Button::Primary);

/// Two apps side by side, of which the right one is in front and has the keyboard.
fn pair(rig: &Rig) -> [Watched; 2] {
    let (_, left) = rig.show("left", Rect::new(0, 0, 60, 80), RED);
    let (_, right) = rig.show("right", Rect::new(50, 10, 50, 70), BLUE);
    left.calls.take();
    [left, right]
}

fn mouse(rig: &Rig, steps: &[(PointerAction, f32, f32)]) {
    for &(action, x, y) in steps {
        rig.compositor.inject(PointerEvent::mouse(action, (x, y)));
        rig.advance(PERIOD * 3);
    }
}

fn pointer_events(view: &Watched) -> Vec<PointerEvent> {
    let pointer = |event| match event {
        InputEvent::Pointer(event) => event,
        other => panic!("{other:?}"),
    };
    view.inputs().into_iter().map(pointer).collect()
}

fn steps(view: &Watched) -> Vec<(PointerAction, f32, f32)> {
    let step = |event: PointerEvent| (event.action, event.position.x, event.position.y);
    pointer_events(view).into_iter().map(step).collect()
}

#[test]
fn the_pointer_goes_to_the_front_layer_in_its_own_coordinates() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    mouse(
        &rig,
        &[(Move, 55.0, 5.0), (Move, 55.5, 20.0), (Leave, 55.5, 20.0)],
    );
    assert_eq!(steps(&left), [(Move, 55.0, 5.0), (Leave, 55.5, 20.0)]);
    assert_eq!(steps(&right), [(Move, 5.5, 10.0), (Leave, 5.5, 10.0)]);

    rig.compositor
        .inject(WheelEvent::new(WheelDelta::Lines(0.0, 1.0), (70.0, 30.0)));
    rig.settle();
    let wheel = right.inputs();
    assert!(
        matches!(&wheel[..], [InputEvent::Wheel(w)] if w.position == Position::new(20.0, 20.0))
    );
}

#[test]
fn coordinates_allow_for_scaling_and_an_untouchable_layer_is_passed_through() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(10, 10, 20, 20), RED);
    view.post(|_, cx| {
        cx.app()
            .apply(Transaction::new().scale(cx.layer(), 2.0))
            .unwrap()
    });
    let cover = rig
        .app("cover")
        .add(LayerOptions::new().touchable(false), BLUE);
    rig.settle();
    mouse(&rig, &[(DOWN, 40.0, 20.0)]);
    assert_eq!(
        (steps(&view), steps(&cover)),
        (vec![(DOWN, 15.0, 5.0)], vec![])
    );
}

#[test]
fn a_drag_stays_with_the_layer_where_it_began() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    let drag = [
        (DOWN, 5.0, 5.0),
        (Move, 90.0, 50.0),
        (Move, -9.0, 0.0),
        (UP, 90.0, 50.0),
    ];
    mouse(&rig, &drag);
    mouse(&rig, &[(Move, 91.0, 50.0)]);
    assert_eq!(steps(&left), [&drag[..], &[(Leave, 90.0, 50.0)]].concat());
    assert_eq!(steps(&right), [(Move, 41.0, 40.0)]);
}

#[test]
fn a_drag_is_cancelled_when_its_layer_is_hidden() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    mouse(&rig, &[(DOWN, 55.0, 20.0)]);
    right.post(|_, cx| cx.set_visible(false));
    rig.settle();
    mouse(&rig, &[(Move, 56.0, 20.0), (UP, 56.0, 20.0)]);
    assert_eq!(steps(&right), [(DOWN, 5.0, 10.0), (Cancel, 5.0, 10.0)]);
    assert_eq!(steps(&left), []);
}

#[test]
fn each_finger_has_a_capture_of_its_own() {
    let rig = Rig::new();
    let views = pair(&rig);
    for (finger, action, x) in [(0, DOWN, 5.0), (1, DOWN, 95.0), (0, UP, 95.0), (1, UP, 5.0)] {
        rig.compositor
            .inject(PointerEvent::touch(finger, action, (x, 20.0)));
    }
    rig.settle();
    for (finger, view) in (0..).zip(&views) {
        let seen: Vec<_> = pointer_events(view)
            .iter()
            .map(|e| (e.pointer, e.action))
            .collect();
        assert_eq!(
            seen,
            [DOWN, UP].map(|action| (Pointer::Touch(finger), action))
        );
    }
}

#[test]
fn keys_follow_the_focus_and_a_release_follows_its_press() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    rig.compositor.inject(KeyEvent::press('a'));
    rig.compositor
        .inject(PointerEvent::touch(0, DOWN, (5.0, 5.0)));
    rig.compositor.inject(KeyEvent::release('a'));
    rig.compositor.inject(TextEvent::preedit("ni", Some(2..2)));
    rig.settle();
    assert_eq!(right.names(), ["input", "blur", "input"]);
    assert_eq!(left.names(), ["focus", "input", "input"]);

    right.post(|_, cx| cx.request_focus());
    rig.settle();
    rig.compositor.set_focused(false);
    rig.settle();
    assert_eq!(
        (left.names(), right.names()),
        (vec!["input", "blur", "input"], vec!["focus", "blur"]),
        "the pre-edit ends, and the finger that is still down is cancelled"
    );

    rig.compositor.set_focused(true);
    right.post(|_, cx| cx.app().quit());
    rig.settle();
    assert_eq!(left.names(), ["focus"]);
}

#[test]
fn moves_come_once_a_frame_with_their_history() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(0, 0, 100, 80), RED);
    view.post(|view, _| view.on_input = Box::new(|_, cx| cx.invalidate()));
    let start = rig.simulation.clock().now();
    for x in 0..100 {
        rig.compositor
            .inject(PointerEvent::mouse(Move, (x as f32, 0.0)));
        rig.advance(ms(1));
    }
    rig.settle();
    let (events, records) = (pointer_events(&view), app.records.take());
    assert!((9..=12).contains(&events.len()), "{}", events.len());
    assert_eq!(records.len(), events.len());
    assert_eq!(records[0].input, Some(start));
    let samples = events.iter().flat_map(|event| {
        let history = event.history.iter().map(|s| (s.time, s.position.x));
        history.chain([(event.time, event.position.x)])
    });
    assert!(samples.eq((0..100).map(|x| (start + ms(x), x as f32))));
}

#[test]
fn nothing_is_lost_or_reordered_across_stalls_and_hiding() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(0, 0, 100, 80), RED);
    view.post(|view, _| view.on_input = Box::new(|_, cx| cx.invalidate()));
    let mut random = fastrand::Rng::with_seed(3);
    mouse(&rig, &[(DOWN, 0.0, 0.0)]);
    for serial in 1..=2000 {
        let at = (serial as f32, 0.0);
        let mut moved = PointerEvent::mouse(Move, at);
        moved.modifiers.shift = random.u8(..8) == 0;
        rig.compositor.inject(match random.u8(..8) {
            0 => InputEvent::from(TextEvent::commit(serial.to_string())),
            1 => WheelEvent::new(WheelDelta::Pixels(0.0, 1.0), at).into(),
            _ => moved.into(),
        });
        match random.u8(..100) {
            0 => app.stall(ms(40)),
            1 | 2 => rig.compositor.set_visible(random.bool()),
            3..50 => rig.advance(ms(1)),
            _ => {}
        }
    }
    rig.settle();
    let serials = view.inputs().into_iter().flat_map(|event| match event {
        InputEvent::Pointer(event) => {
            let history = event.history.iter().map(|sample| sample.position.x);
            history.chain([event.position.x]).collect()
        }
        InputEvent::Wheel(event) => vec![event.position.x],
        InputEvent::Text(event) => vec![event.text.parse().unwrap()],
        other => panic!("{other:?}"),
    });
    assert!(serials.eq((0..=2000).map(|serial| serial as f32)));
}

#[test]
fn a_key_arrives_at_once_even_behind_a_barrier() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
    let _barrier = app.handle.handler().sync_barrier().unwrap();
    rig.compositor.inject(KeyEvent::press('a'));
    rig.advance(ms(0));
    assert_eq!(view.names(), ["input"]);
}

#[test]
fn input_unanswered_for_five_seconds_is_reported_once_with_the_running_message() {
    let reports = Log::default();
    let log = reports.clone();
    let rig = Rig::with(CompositorOptions::new().on_unresponsive(move |r| log.push(r.clone())));
    let (app, view) = rig.show("editor", Rect::new(0, 0, 9, 9), RED);
    for _ in 0..2 {
        let line = (app.stall(ms(20_000)), line!()).1;
        rig.advance(ms(6000));
        rig.compositor.inject(KeyEvent::press('a'));
        rig.advance(ms(4999));
        rig.compositor.inject(KeyEvent::press('b'));
        assert_eq!(reports.take(), []);
        rig.advance(ms(15_000));

        let [report] = &reports.take()[..] else {
            panic!("not one report")
        };
        let (kind, site) = report.running.clone().unwrap();
        assert_eq!((&*report.app, report.waited), ("editor", ms(5000)));
        assert_eq!(
            (kind, site.file(), site.line()),
            (CallbackKind::Message, file!(), line)
        );
        assert_eq!(view.inputs().len(), 2);
    }
}

#[test]
fn a_view_that_leaves_the_display_keeps_its_drag_and_the_keyboard() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    mouse(&rig, &[(DOWN, 55.0, 20.0)]);
    right.post(|_, cx| cx.set_position((200, 10)));
    rig.settle();
    rig.compositor.inject(KeyEvent::press('a'));
    rig.settle();
    assert_eq!((right.inputs().len(), left.names()), (2, vec![]));

    mouse(&rig, &[(Move, 206.0, 20.0), (UP, 207.0, 20.0)]);
    let drag = [(Move, 6.0, 10.0), (UP, 7.0, 10.0), (Leave, 7.0, 10.0)];
    assert_eq!(steps(&right), drag);
    mouse(&rig, &[(DOWN, 205.0, 20.0)]);
    assert_eq!(steps(&right), []);
}

#[test]
fn a_view_that_goes_from_under_a_resting_mouse_is_told_that_it_has_left() {
    for hide in [true, false] {
        let rig = Rig::new();
        let [_left, right] = pair(&rig);
        mouse(&rig, &[(Move, 55.0, 20.0)]);
        right.post(move |_, cx| match hide {
            true => cx.set_visible(false),
            false => cx.set_position((80, 10)),
        });
        rig.settle();
        let actions: Vec<_> = pointer_events(&right).iter().map(|e| e.action).collect();
        assert_eq!(actions, [Move, Leave]);
    }
}

#[test]
fn keys_that_are_down_when_the_window_loses_the_keyboard_are_released() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
    rig.compositor.inject(KeyEvent::press('w'));
    rig.settle();
    view.calls.take();
    rig.compositor.set_focused(false);
    let mut release = KeyEvent::release('w');
    release.time = rig.simulation.clock().now();
    rig.settle();
    let calls = view.calls.take();
    assert!(
        matches!(&calls[..], [Call::Input(event), Call::Focus(false)] if *event == release.into()),
        "{calls:?}"
    );
}

#[test]
fn fingers_whose_releases_were_lost_do_not_lock_out_the_mouse() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    for finger in 0..64 {
        let touch = PointerEvent::touch(finger, DOWN, (5.0, 5.0));
        rig.compositor.inject(touch);
    }
    mouse(&rig, &[(DOWN, 55.0, 20.0)]);
    assert_eq!(steps(&right), [(DOWN, 5.0, 10.0)]);
    let last = pointer_events(&left).pop().unwrap();
    assert_eq!((last.pointer, last.action), (Pointer::Touch(0), Cancel));
}

#[test]
fn an_app_that_is_far_behind_loses_only_moves() {
    const KEPT: usize = 65_536;
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
    app.stall(ms(100));
    rig.advance(ms(1));
    let actions = [DOWN].into_iter().chain(vec![Move; KEPT + 9]).chain([UP]);
    actions.for_each(|action| (rig.compositor).inject(PointerEvent::mouse(action, (1.0, 1.0))));
    rig.settle();
    let events = pointer_events(&view);
    let seen: Vec<_> = events.iter().map(|e| (e.action, e.history.len())).collect();
    assert_eq!(seen, [(DOWN, 0), (Move, KEPT - 2), (UP, 0)]);
}

#[test]
fn a_drag_is_cancelled_when_the_window_loses_the_keyboard() {
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    mouse(&rig, &[(DOWN, 5.0, 20.0)]);
    rig.compositor.set_focused(false);
    mouse(&rig, &[(DOWN, 55.0, 20.0)]);
    let actions: Vec<_> = pointer_events(&left).iter().map(|e| e.action).collect();
    assert_eq!(actions, [DOWN, Cancel, Leave]);
    assert_eq!(steps(&right), [(DOWN, 5.0, 10.0)]);
}

#[test]
fn a_view_that_cannot_have_the_keyboard_does_not_move_it_by_asking() {
    let rig = Rig::new();
    let [left, _right] = pair(&rig);
    mouse(&rig, &[(DOWN, 5.0, 20.0), (UP, 5.0, 20.0)]);
    left.calls.take();
    let options = LayerOptions::new().bounds(Rect::new(0, 90, 5, 5));
    let deaf = rig.app("deaf").add(options.focusable(false), RED);
    deaf.post(|_, cx| cx.request_focus());
    rig.settle();
    rig.compositor.inject(KeyEvent::press('a'));
    rig.settle();
    assert_eq!(left.inputs().len(), 1);
}

#[test]
fn a_view_that_slides_under_a_resting_mouse_gets_a_move() {
    let rig = Rig::new();
    let (_app, view) = rig.show("app", Rect::new(0, 0, 10, 10), RED);
    mouse(&rig, &[(Move, 25.0, 5.0)]);
    let slide = |x: i32| {
        view.post(move |_, cx| cx.set_position((x, 0)));
        rig.settle();
        Vec::from_iter(
            pointer_events(&view)
                .iter()
                .map(|it| (it.action, it.position.x)),
        )
    };
    assert_eq!(slide(20), [(Move, 5.0)]);
    assert_eq!(slide(22), [(Move, 3.0)]);
    rig.show("other", Rect::new(50, 50, 10, 10), BLUE);
    assert_eq!(slide(22), []);
    assert_eq!(slide(40), [(Leave, -15.0)]);
}

#[test]
fn a_shortcut_is_the_same_in_any_layout_and_a_release_names_what_was_pressed() {
    let rig = Rig::new();
    let (_app, view) = rig.show("app", Rect::new(0, 0, 10, 10), RED);
    for (pressed, released) in [('с', 'c'), ('ψ', 'Ψ'), ('C', 'c')] {
        let (mut repeat, press) = (KeyEvent::press(released), KeyEvent::press(pressed));
        repeat.repeat = true;
        for mut event in [press, repeat, KeyEvent::release(released)] {
            event.code = 46;
            assert_eq!(event.shortcut(), 'c'.into());
            rig.compositor.inject(event);
        }
        rig.settle();
        let Some(InputEvent::Key(release)) = view.inputs().pop() else {
            panic!()
        };
        assert_eq!((release.pressed, release.key), (false, pressed.into()));
    }
    let mut dvorak = KeyEvent::press('J');
    dvorak.code = 46;
    assert_eq!((dvorak.shortcut(), dvorak.media()), ('j'.into(), None));

    rig.compositor.inject(KeyEvent::from(MediaKey::PlayPause));
    rig.settle();
    assert!(
        matches!(&view.inputs()[..], [InputEvent::Key(it)] if it.media() == Some(MediaKey::PlayPause) && it.code == 164)
    );
}

#[test]
fn a_composition_ends_in_the_view_where_it_began() {
    let texts = |view: &Watched| {
        let text = |event| match event {
            InputEvent::Text(it) => Some(format!("{:?} {}", it.action, it.text)),
            _ => None,
        };
        Vec::from_iter(view.inputs().into_iter().filter_map(text))
    };
    let rig = Rig::new();
    let [left, right] = pair(&rig);
    rig.compositor.inject(TextEvent::preedit("に", None));
    mouse(&rig, &[(DOWN, 5.0, 5.0), (UP, 5.0, 5.0)]);
    rig.compositor.inject(TextEvent::commit("に"));
    rig.compositor.inject(TextEvent::commit("a"));
    rig.compositor.inject(TextEvent::preedit("ほ", None));
    rig.compositor.set_focused(false);
    rig.settle();
    assert_eq!(texts(&right), ["Preedit に", "Preedit ", "Commit に"]);
    assert_eq!(texts(&left), ["Commit a", "Preedit ほ", "Preedit "]);
}
