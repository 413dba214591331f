//! The order of windows, their bounds, the keyboard, and what an app may not do.

use frameloop::geometry::{Color, Rect};
use frameloop::time::Simulation;
use frameloop::view::{AppEvent, LayerOptions};
use frameloop::vsync::Pacing;
use frameloop::wm::{Edge, Insets, Mode, ShellEvent, TaskStyle, Transaction, WindowAttributes};

use crate::rig::{Got, LEFT, Log, Marked, RIGHT, Rig, WALLPAPER, add_window, stall};

#[test]
fn with_no_shell_each_new_app_fills_the_display_and_its_end_uncovers_the_last() {
    let rig = Rig::without_shell(Some(Simulation::new()));
    let apps = [10, 20].map(|mark| {
        let view = rig.view(mark);
        let app = rig
            .compositor
            .spawn_app("plain", |app| app.show(view))
            .unwrap();
        assert_eq!(
            (rig.settled().row(0), rig.receivers(1, 1)),
            (vec![((mark, 64), 64)], [Some(mark); 2])
        );
        app
    });
    apps[1].handler().quit();
    assert_eq!(
        (rig.settled().at(0, 0), rig.receivers(1, 1)),
        ((10, 64), [Some(10); 2])
    );
}

#[test]
fn kinds_fix_the_order_and_bars_give_insets() {
    let rig = Rig::new();
    let (app, task) = rig.app(10);
    rig.add_to(&app, WindowAttributes::toast((1000, 1000)), 60);
    rig.system_window(|permit| WindowAttributes::bar(permit, Edge::Top, 4), 50);
    rig.system_window(|permit| WindowAttributes::bar(permit, Edge::Left, 6), 52);
    rig.system_window(
        |permit| WindowAttributes::system_dialog(permit, (8, 8)).dim(0.0),
        40,
    );
    rig.add_to(&app, WindowAttributes::dialog((20, 20)).dim(0.0), 30);
    rig.add_to(&app, WindowAttributes::panel(Rect::new(-3, 10, 30, 10)), 20);
    rig.apply(Transaction::new().show(task));
    let picture = rig.settled();
    assert_eq!(picture.row(3), [((50, 64), 64)]);
    let middle = [
        ((52, 6), 6),
        ((20, 30), 19),
        ((30, 20), 6),
        ((40, 8), 8),
        ((30, 20), 6),
        ((10, 58), 19),
    ];
    assert_eq!(picture.row(20), middle);
    assert_eq!(
        picture.row(35),
        [((52, 6), 6), ((10, 58), 7), ((60, 44), 44), ((10, 58), 7)]
    );

    let states = Log::default();
    let (theirs, view) = (states.clone(), rig.view(12));
    app.post(move |app| {
        app.on_event(move |event| theirs.push(event.clone()))
            .detach();
        add_window(
            app,
            WindowAttributes::app().task(task).edge_to_edge(true),
            view,
        );
    })
    .unwrap();
    let told = || {
        rig.settled();
        states.find(|event| match event {
            AppEvent::Window {
                window: Some(_),
                state,
                ..
            } if state.bounds.width() == 64 => Some(state.insets),
            _ => None,
        })
    };
    assert_eq!(
        told(),
        Some(Insets {
            left: 6,
            top: 4,
            right: 0,
            bottom: 0
        })
    );
    rig.apply(Transaction::new().hide_window(rig.window(52).unwrap().id));
    assert_eq!(
        told(),
        Some(Insets {
            top: 4,
            ..Insets::default()
        })
    );
}

#[test]
fn a_dialog_dims_and_blocks_its_own_task_and_a_system_dialog_all_of_them() {
    let rig = Rig::new();
    let ((app, left), (_, right)) = (rig.app(100), rig.app(200));
    rig.apply(
        Transaction::new()
            .set_mode(left, Mode::Split(LEFT))
            .set_mode(right, Mode::Split(RIGHT))
            .show(left)
            .show(right),
    );
    rig.settled();
    assert_eq!(
        [1, 60].map(|x| rig.receivers(x, 1)),
        [[Some(100); 2], [Some(200); 2]]
    );
    rig.add_to(&app, WindowAttributes::dialog((10, 10)), 30);
    rig.add_to(&app, WindowAttributes::dialog((4, 4)), 40);
    assert_eq!(
        rig.settled().row(20),
        [
            ((50, 12), 7),
            ((15, 5), 3),
            ((40, 4), 4),
            ((15, 5), 3),
            ((50, 12), 7),
            ((200, 40), 40)
        ]
    );
    assert_eq!(
        [1, 8, 12, 60].map(|x| rig.receivers(x, 20)),
        [
            [None, Some(40)],
            [None, Some(40)],
            [Some(40); 2],
            [Some(200); 2]
        ]
    );

    let system = rig.system_window(|permit| WindowAttributes::system_dialog(permit, (6, 6)), 70);
    let (_, late) = rig.app(150);
    rig.apply(Transaction::new().show(late));
    assert_eq!(
        (rig.settled().at(0, 0), rig.receivers(1, 1)),
        ((75, 32), [None, Some(70)])
    );
    system.handler().quit();
    assert_eq!(
        (rig.settled().at(0, 0), rig.receivers(1, 1)),
        ((150, 64), [Some(150); 2])
    );
}

#[test]
fn a_press_raises_a_floating_task_and_a_translucent_one_keeps_input_from_those_beneath() {
    let rig = Rig::new();
    let [back, a, b] = [10, 20, 30].map(|mark| rig.app(mark).1);
    let floating = |x| Mode::Floating(Rect::new(x, 0, 20, 20));
    rig.apply(
        Transaction::new()
            .set_mode(a, floating(10))
            .set_mode(b, floating(20))
            .show(back)
            .show(a)
            .show(b),
    );
    assert_eq!(rig.settled().at(25, 1).0, 30);
    assert_eq!(
        (rig.receivers(12, 1), rig.settled().at(25, 1).0),
        ([Some(20); 2], 20)
    );
    assert_eq!(
        (rig.receivers(1, 30), rig.settled().at(25, 1).0),
        ([Some(10); 2], 20)
    );
    let glass = rig
        .shell(|shell| shell.add_task(TaskStyle::new(Color::TRANSPARENT)))
        .unwrap();
    rig.apply(Transaction::new().show(glass));
    assert_eq!(
        (rig.settled().at(1, 1).0, rig.receivers(1, 1)),
        (10, [None; 2])
    );
}

#[test]
fn an_app_that_cannot_be_seen_gets_no_frames() {
    let rig = Rig::new();
    let (app, window) = rig.app_of(Marked {
        animates: true,
        ..rig.view(10)
    });
    let frames = || {
        rig.settled();
        rig.got.take();
        rig.advance(500);
        rig.got.take().len()
    };
    assert_eq!(frames(), 0);
    rig.apply(Transaction::new().show(window.task.unwrap()));
    assert_eq!(frames(), 30);
    rig.apply(Transaction::new().show(rig.app(20).1));
    rig.settled();
    let log = rig.got.clone();
    app.post(move |app| {
        _ = app
            .choreographer()
            .post(frameloop::choreographer::Phase::Animation, move |_| {
                log.push((10, Got::Frame))
            })
    })
    .unwrap();
    rig.got.take();
    rig.advance(500);
    assert_eq!(rig.got.take(), []);
    rig.apply(Transaction::new().lower(rig.window(20).unwrap().task.unwrap()));
    assert_eq!(frames(), 30);
}

#[test]
fn no_app_can_raise_itself_take_the_keyboard_change_the_pacing_or_end_the_others() {
    let rig = Rig::new();
    let ((rogue, hidden), (_, front)) = (rig.app(10), rig.app(20));
    rig.apply(Transaction::new().show(hidden).show(front));
    let (view, refusals) = (rig.view(12), Log::default());
    let (theirs, foreign) = (
        refusals.clone(),
        std::thread::spawn(|| Rig::new().shell(|it| it.permit()))
            .join()
            .unwrap(),
    );
    let misbehave = move |app: &frameloop::view::App| {
        app.on_event(move |event| {
            if let AppEvent::WindowClosed { refusal, .. } = event {
                theirs.push(refusal.clone().unwrap());
            }
        })
        .detach();
        let top = app
            .add_view(LayerOptions::new().z(i32::MAX), view.clone())
            .unwrap();
        top.handle().update(|_, cx| cx.request_focus()).unwrap();
        top.detach();
        for attributes in [
            WindowAttributes::app(),
            WindowAttributes::dialog((99, 99)),
            WindowAttributes::overlay(foreign),
            WindowAttributes::dialog((0, 0)),
        ] {
            add_window(app, attributes, view.clone());
        }
        app.set_pacing(Pacing::Fixed);
        app.set_quit_on_close(false);
        app.request_close();
    };
    rogue.post(misbehave).unwrap();
    assert_eq!(
        (rig.settled().row(20), rig.receivers(30, 20)),
        (vec![((20, 64), 64)], [Some(20); 2])
    );
    assert_eq!(
        (rig.compositor.stats().pacing, rig.compositor.stats().apps),
        (Pacing::Adaptive, 3)
    );
    let refusals = refusals.take();
    assert!(
        refusals.len() == 2 && refusals[0].contains("permit") && refusals[1].contains("empty"),
        "{refusals:?}"
    );
}

#[test]
fn a_splash_and_then_a_snapshot_stand_in_and_keys_wait_for_the_window() {
    let rig = Rig::new();
    let task = rig
        .shell(|shell| shell.add_task(TaskStyle::new(Color::rgb(77, 0, 0))))
        .unwrap();
    rig.apply(Transaction::new().show(task));
    assert_eq!(rig.settled().row(0), [((77, 0), 64)]);
    let start = |mark, key| {
        rig.key(key);
        let app = rig.compositor.spawn_app("slow", |_| {}).unwrap();
        stall(&app, 300);
        rig.pictures.take();
        rig.add_to(&app, WindowAttributes::app().task(task), mark);
        rig.advance(1000);
        assert_eq!(
            Vec::from_iter(rig.pictures.take().iter().map(|it| it.row(0))),
            [[((mark, 64), 64)]]
        );
        assert_eq!(rig.got.take(), [(mark, Got::Key(key))]);
        app
    };
    start(10, 'a').handler().quit();
    assert_eq!(rig.settled().row(0), [((10, 64), 64)]);
    rig.key('x');
    rig.advance(5000);
    start(20, 'b');
    rig.apply(Transaction::new().remove(task));
    assert_eq!(rig.settled().at(0, 0).0, WALLPAPER);
    assert!(rig.events.take().contains(&ShellEvent::TaskRemoved(task)));
}

#[test]
fn keys_that_wait_for_one_task_never_reach_another() {
    let rig = Rig::new();
    let (other, empty) = (
        rig.app(10).1,
        rig.shell(|shell| shell.add_task(TaskStyle::default()))
            .unwrap(),
    );
    rig.apply(Transaction::new().show(empty));
    rig.advance(50);
    rig.key('a');
    rig.advance(50);
    rig.apply(Transaction::new().show(other));
    rig.advance(1);
    rig.key('b');
    rig.settled();
    assert_eq!(rig.got.take(), [(10, Got::Key('b'))]);
}

#[test]
fn a_window_that_is_moved_to_a_covered_task_leaves_the_screen() {
    let rig = Rig::new();
    let ((_, back), (app, front)) = (rig.app(10), rig.app(20));
    rig.add_to(&app, WindowAttributes::app().task(front), 30);
    let marks = [back, front].map(|task| {
        rig.apply(Transaction::new().show(task));
        rig.settled().at(0, 0).0
    });
    rig.apply(Transaction::new().move_window(rig.window(30).unwrap().id, back));
    assert_eq!((marks, rig.settled().at(0, 0).0), ([10, 30], 20));
    rig.apply(Transaction::new().show(back));
    assert_eq!(rig.settled().at(0, 0).0, 30);
}
