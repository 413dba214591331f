//! A client under a window manager.

use std::sync::mpsc;
use std::time::Duration;

use frameloop::geometry::Rect;
use frameloop::looper::LooperThread;
use frameloop::wm::{Mode, Shell, ShellEvent, Transaction, WindowManager, WindowManagerOptions};

use crate::client::text;
use crate::{BLACK, GREEN, RED, Rig};

#[test]
fn new_bounds_wait_for_the_commit_that_acknowledges_them() {
    let (rig, (sender, events)) = (Rig::new(), mpsc::channel());
    let options = WindowManagerOptions::new().sync_timeout(Duration::from_secs(600));
    let manager = WindowManager::start_with(&rig.compositor, options).unwrap();
    let shell = LooperThread::spawn("shell", move |local| {
        Ok(Shell::connect(&manager, local, move |_, event| {
            _ = sender.send(event)
        })?)
    })
    .unwrap();
    let events =
        || std::iter::repeat_with(|| events.recv_timeout(Duration::from_secs(60)).unwrap());
    let apply = |transaction: &Transaction| {
        let transaction = transaction.clone();
        ShellEvent::Finished(
            shell
                .call(Duration::MAX, move |shell| shell.apply(&transaction))
                .unwrap()
                .unwrap(),
        )
    };

    let (mut client, window) = rig.shown((64, 48), RED);
    client.send(window.toplevel, 2, &text("a title"));
    let task = events().find_map(|event| match event {
        ShellEvent::WindowChanged(window) if window.has_drawn && window.title == "a title" => {
            window.task
        }
        _ => None,
    });
    let finished = apply(Transaction::new().show(task.unwrap()));
    events().find(|it| *it == finished);
    assert_eq!(rig.pixels((3, 1)), [RED; 3]);

    let finished =
        apply(Transaction::new().set_mode(task.unwrap(), Mode::Floating(Rect::new(1, 0, 20, 10))));
    while client.next(window.toplevel, 0).words[..2] != [20, 10] {}
    client.roundtrip();
    let serial = client.take(window.xdg, 0).pop().unwrap().words[0];
    let (old, new) = (client.solid((64, 48), RED), client.solid((20, 10), GREEN));
    client.draw(window.surface, &old);
    assert_eq!(rig.pixels((3, 1)), [RED; 3]);
    client.send(window.xdg, 4, &[serial]);
    client.draw(window.surface, &new);
    events().find(|it| *it == finished);
    assert_eq!(rig.pixels((3, 1)), [BLACK, GREEN, GREEN]);
}
