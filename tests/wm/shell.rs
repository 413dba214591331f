//! What the shell hears, and what it can do.

use frameloop::binder::Binder;
use frameloop::geometry::{Color, Rect, Size};
use frameloop::input::{Button, Key, Modifiers, PointerAction};
use frameloop::looper::Looper;
use frameloop::wm::{
    Edge, Mode, Shell, ShellError, ShellEvent, Transaction, Transition, WindowManager,
};

use crate::rig::{Got, LEFT, Rig, WALLPAPER, stall};

#[test]
fn a_transaction_applies_whole_or_not_at_all() {
    let rig = Rig::new();
    let ((_, task), (app, gone)) = (rig.app(10), rig.app(20));
    let window = rig.window(20).unwrap().id;
    app.handler().quit();
    rig.settled();
    let after_show = |add: &dyn Fn(&mut Transaction) -> &mut Transaction| {
        rig.try_apply(add(Transaction::new().show(task)))
            .unwrap_err()
    };
    assert_eq!(
        after_show(&|it| it.hide(gone)),
        ShellError::NoSuchTask(gone)
    );
    assert_eq!(
        after_show(&|it| it.hide_window(window)),
        ShellError::NoSuchWindow(window)
    );
    for bounds in [
        Rect::EMPTY,
        Rect::EVERYTHING,
        Rect::new(i32::MAX - 9, 0, 5, 5),
    ] {
        assert!(matches!(
            after_show(&|it| it.set_mode(task, Mode::Floating(bounds))),
            ShellError::Invalid(_)
        ));
    }
    assert!(matches!(
        after_show(&|it| it.place(rig.window(10).unwrap().id, LEFT)),
        ShellError::Invalid(_)
    ));
    assert!(matches!(
        after_show(&|it| it.transition(Transition::fade().duration(Default::default()))),
        ShellError::Invalid(_)
    ));
    assert_eq!(rig.settled().at(0, 0).0, WALLPAPER);
}

#[test]
fn keys_and_swipes_are_taken_before_any_app_but_a_tap_at_the_edge_is_not() {
    let rig = Rig::new();
    rig.apply(Transaction::new().show(rig.app(10).1));
    rig.shell(|shell| shell.grab(&[('q'.into(), Modifiers::default())], &[Edge::Right]))
        .unwrap();
    rig.settled();
    rig.events.take();
    ['q', 'w'].into_iter().for_each(|key| rig.key(key));
    for (action, x) in [
        (PointerAction::Down(Button::Primary), 62),
        (PointerAction::Move, 58),
        (PointerAction::Move, 42),
        (PointerAction::Up(Button::Primary), 32),
    ] {
        rig.pointer(action, x, 20);
        rig.advance(10);
    }
    rig.click(62, 20);
    rig.advance(10);
    assert_eq!(
        rig.got.take(),
        [(10, Got::Key('w')), (10, Got::Down), (10, Got::Up)]
    );
    let [
        ShellEvent::Key(Key::Character('q'), _),
        ShellEvent::Swipe(first),
        ShellEvent::Swipe(last),
    ] = rig.events.take()[..]
    else {
        panic!("the shell heard something else");
    };
    assert_eq!(
        [
            (first.distance, first.has_ended),
            (last.distance, last.has_ended)
        ],
        [(20.0, false), (30.0, true)]
    );
    assert!((900.0..1100.0).contains(&last.speed), "{last:?}");
}

#[test]
fn it_hears_of_an_app_that_does_not_respond_and_can_close_or_disconnect_one() {
    let rig = Rig::new();
    let ((_, polite), (stuck, task)) = (rig.app(10), rig.app(20));
    rig.apply(Transaction::new().show(polite).show(task));
    rig.settled();
    stall(&stuck, 7500);
    rig.click(1, 1);
    rig.advance(5200);
    let (window, report) = rig
        .events
        .find(|event| match event {
            ShellEvent::NotResponding { window, report, .. } => {
                Some((window.clone(), report.clone()))
            }
            _ => None,
        })
        .unwrap();
    assert!(
        (window.task, window.pid) == (Some(task), std::process::id()) && report.contains("rig.rs"),
        "{report}"
    );
    let thumbnail = rig
        .shell(move |shell| shell.thumbnail(polite, (16, 100)))
        .unwrap();
    assert_eq!(
        (thumbnail.size(), thumbnail.pixel(15, 9)),
        (Size::new(16, 10), Some(Color::rgb(10, 64, 0)))
    );
    rig.shell(move |shell| shell.disconnect(window.id)).unwrap();
    assert_eq!(rig.settled().at(0, 0).0, 10);
    let polite = rig.window(10).unwrap().id;
    rig.shell(move |shell| shell.close(polite)).unwrap();
    assert_eq!(
        (rig.settled().at(0, 0).0, rig.compositor.stats().apps),
        (WALLPAPER, 1)
    );
}

#[test]
fn there_is_one_shell_and_the_next_hears_of_every_window_over_a_link() {
    let mut rig = Rig::new();
    let (looper, task) = (Looper::new().unwrap(), rig.app(10).1);
    assert_eq!(
        WindowManager::start(&rig.compositor).unwrap_err(),
        ShellError::TooLate
    );
    let [host, guest] = [(); 2].map(|()| Binder::start().unwrap());
    host.add("windows", &rig.manager).unwrap();
    rig.manager = guest.get("windows").unwrap();
    assert_eq!(
        Shell::connect(&rig.manager, &looper.local(), |_, _| {}).unwrap_err(),
        ShellError::HasShell
    );
    drop(looper);
    rig.shell = None;
    rig.advance(10);
    rig.events.take();
    rig.start_shell();
    rig.advance(10);
    assert_eq!(rig.window(10).unwrap().task, Some(task));
    let animator = rig
        .shell(move |shell| {
            shell.animate(
                Transaction::new()
                    .show(task)
                    .transition(Transition::slide(Edge::Left)),
            )
        })
        .unwrap();
    animator.set_progress(0.25);
    assert_eq!(
        rig.settled().row(0),
        [((10, 64), 16), ((WALLPAPER, 64), 48)]
    );
    drop(guest);
    assert_eq!(rig.settled().row(0), [((10, 64), 64)]);
}
