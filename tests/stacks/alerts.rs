//! The alerts about a thread that is stuck say where it is.

use std::sync::{Arc, Mutex, mpsc};

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::input::KeyEvent;
use frameloop::looper::{Local, LooperThread};
use frameloop::record::Stack;
use frameloop::stacks::StackOptions;
use frameloop::view::App;
use frameloop::watchdog::{Stage, Watchdog};

use crate::ms;
use crate::views::Drawing;

fn open_database(lock: &Mutex<()>) {
    drop(lock.lock());
}

#[track_caller]
fn assert_in_open_database(stack: Option<Stack>) {
    let stack = stack.expect("there is a stack");
    let function = stack.innermost_own().unwrap().function();
    assert!(function.contains("open_database"), "{stack}");
}

#[test]
fn the_watchdogs_alert_has_the_stack() {
    let (lock, (alerted, alerts)) = (Arc::new(Mutex::new(())), mpsc::channel());
    let worker = LooperThread::spawn("worker", |_: &Local| Ok(())).unwrap();
    let watchdog = Watchdog::spawn(move |alert| drop(alerted.send(alert.clone()))).unwrap();
    watchdog.sample_stacks(StackOptions::new());
    let (held, theirs) = (lock.lock().unwrap(), Arc::clone(&lock));
    let _watched = watchdog.watch(worker.handler(), ms(1000));
    worker
        .handler()
        .post(move || open_database(&theirs))
        .unwrap();
    let alert = alerts.iter().find(|it| it.stage == Stage::Overdue).unwrap();
    drop(held);
    assert!(alert.to_string().contains("open_database"), "{alert}");
    assert_in_open_database(alert.stack);
}

#[test]
fn the_alert_about_unanswered_input_has_the_stack() {
    let (lock, (alerted, alerts)) = (Arc::new(Mutex::new(())), mpsc::channel());
    let options =
        CompositorOptions::new().on_unresponsive(move |it| drop(alerted.send(it.clone())));
    let compositor = Compositor::headless(HeadlessOptions::new().size((8, 8)).compositor(options));
    let (compositor, (is_stuck, told)) = (compositor.unwrap(), mpsc::channel());
    let (held, theirs) = (lock.lock().unwrap(), Arc::clone(&lock));
    let draw = move |frame| {
        if frame == 10 {
            is_stuck.send(()).unwrap();
            open_database(&theirs);
        }
    };
    let setup = |app: &App| {
        app.sample_stacks(StackOptions::new());
        app.show(Drawing(0, draw))
    };
    compositor.spawn_app("editor", setup).unwrap();
    told.recv().unwrap();
    compositor.inject(KeyEvent::press('a'));
    let alert = alerts.recv().unwrap();
    drop(held);
    assert_in_open_database(alert.stack);
}
