//! Starting, failing and ending.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use frameloop::bufferqueue::BufferQueue;
use frameloop::compositor::{
    Compositor, CompositorError, CompositorHandle, CompositorOptions, HeadlessOptions, Screenshot,
};
use frameloop::geometry::{Color, Rect};
use frameloop::input::InputEvent;
use frameloop::view::{
    App, AppHandle, Layer, LayerError, LayerOptions, NextBuffer, Transaction, ViewHandle, ViewRoot,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::rig::*;

assert_impl_all!(Compositor: Send, Sync);
assert_impl_all!(CompositorHandle: Clone, Send, Sync);
assert_impl_all!(AppHandle: Clone, Send, Sync);
assert_impl_all!(ViewHandle<std::rc::Rc<()>>: Clone, Send, Sync);
assert_impl_all!(NextBuffer: Clone, Send, Sync);
assert_impl_all!(Transaction: Clone, Send, Sync);
assert_impl_all!(Screenshot: Clone, Send, Sync);
assert_impl_all!(InputEvent: Clone, Send, Sync);
assert_impl_all!(CompositorError: std::error::Error, Send, Sync);
assert_impl_all!(LayerError: std::error::Error, Send, Sync);
assert_not_impl_any!(App: Send, Sync);
assert_not_impl_any!(Layer: Send, Sync);
assert_not_impl_any!(ViewRoot<Probe>: Send, Sync);

const LEFT: Rect = Rect::new(0, 0, 10, 10);
const RIGHT: Rect = Rect::new(50, 0, 10, 10);

#[test]
fn an_app_that_panics_loses_its_layers_and_harms_no_other() {
    let rig = Rig::new();
    let (good, steady) = rig.show("good", LEFT, GREEN);
    let (_bad, doomed) = rig.show("bad", RIGHT, RED);
    steady.animate(ms(1));
    doomed.post(|view, cx| {
        view.on_frame = Box::new(|_, _| panic!("out of ink"));
        cx.invalidate();
    });
    rig.advance(PERIOD * 30);
    assert_eq!([rig.pixel(0, 0), rig.pixel(50, 0)], [GREEN, Color::BLACK]);
    let records = good.records.take();
    assert!(records.len() >= 27 && records.iter().all(is_on_time));
    assert!(doomed.handle.post(|_, _| ()).is_err());
    let error = rig.compositor.join().unwrap_err().to_string();
    assert_eq!(error, "app \"bad\" failed: it panicked: out of ink");
}

#[test]
fn an_app_that_is_stuck_costs_no_other_a_frame_and_does_not_hang_the_end() {
    let rig = Rig::new();
    let (good, steady) = rig.show("good", LEFT, GREEN);
    let (_stuck, frozen) = rig.show("stuck", RIGHT, RED);
    steady.animate(ms(1));
    frozen.animate(ms(3_600_000));
    rig.advance(PERIOD * 100);
    let records = good.records.take();
    assert!(records.len() >= 97 && records.iter().all(is_on_time));
    assert_eq!(rig.pixel(50, 0), RED);
    let error = rig.compositor.join().unwrap_err();
    assert!(matches!(error, CompositorError::App { name, .. } if name == "stuck"));
    assert!(rig.simulation.elapsed() < ms(5000));
}

#[test]
fn an_app_that_has_left_its_looper_gets_time_to_finish() {
    struct SlowToEnd;
    impl Drop for SlowToEnd {
        fn drop(&mut self) {
            frameloop::time::Clock::current().sleep(ms(9000));
        }
    }
    let rig = Rig::new();
    let app = rig.compositor.spawn_app("slow", |app| app.keep(SlowToEnd));
    app.unwrap();
    rig.compositor.join().unwrap();
    assert!((ms(9000)..ms(10_000)).contains(&rig.simulation.elapsed()));
}

#[test]
fn a_failed_set_up_ends_the_app_with_its_error() {
    let rig = Rig::new();
    let set_up = |_: &App| Err::<(), _>("no font");
    rig.compositor.spawn_app("a", set_up).unwrap();
    rig.compositor.wait();
    let error = rig.compositor.join().unwrap_err();
    assert_eq!(error.to_string(), "app \"a\" failed: no font");
}

#[test]
fn an_apps_error_keeps_its_causes() {
    #[derive(Debug)]
    struct NoFont(std::io::Error);

    impl std::fmt::Display for NoFont {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("no font")
        }
    }

    impl std::error::Error for NoFont {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }

    let rig = Rig::new();
    let set_up = |_: &App| Err::<(), _>(NoFont(std::io::Error::other("disk full")));
    rig.compositor.spawn_app("a", set_up).unwrap();
    rig.compositor.wait();
    let error = rig.compositor.join().unwrap_err();
    assert_eq!(error.to_string(), "app \"a\" failed: no font: disk full");
}

#[test]
fn a_close_request_ends_the_apps_that_agree_and_then_the_compositor() {
    let rig = Rig::new();
    let _agreeable = rig.show("agreeable", LEFT, GREEN);
    let (unsaved, _) = rig.show("unsaved", RIGHT, RED);
    unsaved.call(|app| {
        app.set_quit_on_close(false);
        let again = app.clone();
        let close = move || {
            again.set_quit_on_close(true);
            again.request_close();
        };
        app.local().post_delayed(ms(700), close).unwrap();
    });
    rig.compositor.request_close();
    rig.advance(ms(100));
    assert_eq!(rig.compositor.stats().apps, 1);
    rig.compositor.wait();
    assert!(rig.simulation.elapsed() > ms(700));

    let handle = rig.compositor.handle();
    rig.compositor.join().unwrap();
    let last = handle.screenshot().unwrap();
    assert_eq!(
        [last.pixel(0, 0), last.pixel(50, 0)],
        [Some(Color::BLACK), Some(RED)]
    );
    assert!(matches!(
        handle.spawn_app("late", |_| ()),
        Err(CompositorError::Ended)
    ));
}

#[test]
fn a_compositor_that_is_kept_alive_outlives_its_apps_until_it_is_closed() {
    let rig = Rig::with(CompositorOptions::new().keep_alive(true));
    rig.compositor.spawn_app("brief", |app| app.quit()).unwrap();
    let (clock, handle) = (rig.simulation.clock(), rig.compositor.handle());
    let closer = rig.simulation.clock().spawn("closer", move || {
        clock.sleep(ms(500));
        handle.request_close();
    });
    rig.compositor.wait();
    assert_eq!(rig.simulation.elapsed(), ms(500));
    closer.unwrap().join().unwrap();
}

#[test]
fn it_stops_at_exactly_the_last_frame() {
    let rig = Rig::with(CompositorOptions::new().max_frames(25));
    rig.app("a").add(LayerOptions::new(), RED).animate(ms(1));
    rig.compositor.wait();
    let stats = rig.compositor.stats();
    assert_eq!(stats.frames, 25);
    assert!(
        stats.fps() > 90.0 && stats.fps() <= 100.0 + 1e-9,
        "{}",
        stats.fps()
    );
}

#[test]
fn handles_can_be_dropped_in_any_order_and_nothing_is_kept() {
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..20 {
        let (rig, alive) = (Rig::new(), Arc::new(()));
        let (app, view) = rig.show("a", LEFT, RED);
        view.animate(ms(1));
        let token = alive.clone();
        let (next, mut surface) = app.call(move |app| {
            let queue = BufferQueue::new((4, 4));
            let (layer, surface) = app.add_surface(LayerOptions::new(), queue).unwrap();
            let next = layer.next_buffer();
            // Each of these holds the app that holds it.
            app.keep((layer, app.clone(), token.clone()));
            let held = (app.clone(), token);
            app.on_event(move |_| _ = &held).detach();
            (next, surface)
        });
        surface.try_lock(None).unwrap().post().unwrap();
        let Rig {
            compositor,
            simulation,
        } = rig;
        let mut handles: Vec<Box<dyn Any>> = vec![
            Box::new(compositor.handle()),
            Box::new(compositor),
            Box::new(app),
            Box::new(view),
            Box::new(next),
            Box::new(surface),
        ];
        random.shuffle(&mut handles);
        for handle in handles {
            simulation.advance(ms(random.u64(0..12))).unwrap();
            drop(handle);
        }
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}

#[test]
fn on_the_real_clock_a_view_reaches_the_display_and_never_early() {
    let options = CompositorOptions::new().max_frames(10);
    let display = HeadlessOptions::new().size((8, 8)).refresh(200.0);
    let compositor = Compositor::headless(display.compositor(options)).unwrap();
    let mut view = Probe::new(RED);
    view.on_frame = Box::new(|_, cx| cx.invalidate());
    let start = std::time::Instant::now();
    compositor.spawn_app("a", |app| app.show(view)).unwrap();
    compositor.wait();
    assert!(start.elapsed() >= Duration::from_millis(45));
    assert_eq!(compositor.screenshot().unwrap().pixel(7, 7), Some(RED));
    compositor.join().unwrap();
}
