//! A steady frame allocates nothing in the library. The allocator counts for every thread of the
//! process, so this test has a binary to itself.

use std::alloc::System;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use frameloop::bufferqueue::BufferQueue;
use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{InputEvent, KeyEvent, PointerAction, PointerEvent};
use frameloop::surface::{Canvas, Surface};
use frameloop::time::{Clock, Simulation};
use frameloop::view::{App, LayerError, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const PERIOD: Duration = Duration::from_millis(10);

/// Moves, fades and redraws a part of itself in every frame.
struct Restless {
    step: i32,
    events: Arc<AtomicUsize>,
}

impl View for Restless {
    fn input(&mut self, _: &InputEvent, cx: &mut ViewContext) {
        self.events.fetch_add(1, Ordering::Relaxed);
        cx.invalidate_rect(Rect::new(30, 30, 4, 4));
    }

    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        self.step = (self.step + 1) % 10;
        cx.set_position((self.step, 0));
        cx.set_alpha(0.5 + self.step as f32 / 20.0);
        cx.invalidate_rect(Rect::new(self.step, 2, 8, 8));
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        Clock::current().work(Duration::from_millis(2));
        canvas.fill_rect(Rect::EVERYTHING, Color::rgba(0, 99, self.step as u8, 200));
    }
}

fn play(mut surface: Surface) {
    while let Ok(mut canvas) = surface.lock(None, Duration::MAX) {
        canvas.clear(Color::WHITE);
        let _ = canvas.post();
    }
}

fn set_up(app: &App, records: Arc<AtomicUsize>, view: Restless) -> Result<(), LayerError> {
    let count = move |_: &_| _ = records.fetch_add(1, Ordering::Relaxed);
    app.choreographer().on_record(count).detach();
    let stretched = LayerOptions::new().bounds(Rect::new(20, 20, 40, 40));
    let (layer, surface) = app.add_surface(stretched, BufferQueue::new((16, 16)))?;
    layer.detach();
    app.clock().spawn("player", move || play(surface)).unwrap();
    app.show(view)?.detach();
    Ok(())
}

type Setup = Box<dyn FnOnce(&App) -> Result<(), LayerError> + Send>;

#[test]
fn steady_frames_with_input_records_and_surfaces_allocate_nothing() {
    check(|compositor, name, setup| compositor.spawn_app(name, setup).unwrap());

    #[cfg(feature = "remote")]
    check(|compositor, name, setup| {
        use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};

        let temporary = tempfile::tempdir().unwrap();
        let address = Address::default().folder(temporary.path().join("sockets"));
        let server = Server::start(compositor, ServerOptions::new().address(address.clone()));
        let options = ClientOptions::new(name).address(address);
        let app = Clock::current().spawn(name, || remote::run(options, setup));
        (server.unwrap(), app.unwrap(), temporary)
    });
}

/// `host` starts an app, and returns whatever must be kept while it runs.
fn check<T>(host: impl Fn(&Compositor, &str, Setup) -> T) {
    let simulation = Simulation::new();
    let display = HeadlessOptions::new().size((64, 64)).refresh(100.0);
    let compositor = Compositor::headless(display).unwrap();
    let (records, events) = <(Arc<AtomicUsize>, Arc<AtomicUsize>)>::default();
    let _hosted = ["a", "b"].map(|name| {
        let (records, events) = (records.clone(), events.clone());
        let view = Restless { step: 0, events };
        host(
            &compositor,
            name,
            Box::new(|app| set_up(app, records, view)),
        )
    });
    let run = |frames| {
        for _ in 0..frames {
            compositor.inject(KeyEvent::press('a'));
            for x in [30.0, 31.0, 32.0, 33.0] {
                compositor.inject(PointerEvent::mouse(PointerAction::Move, (x, 30.0)));
                simulation.advance(PERIOD / 4).unwrap();
            }
        }
        let load = |count: &AtomicUsize| count.swap(0, Ordering::Relaxed);
        (load(&records), load(&events))
    };
    run(300);

    let (frames, region) = (compositor.stats().frames, Region::new(ALLOCATOR));
    let (records, events) = run(200);
    let change = region.change();
    assert_eq!((change.allocations, change.reallocations), (0, 0));
    assert_eq!((compositor.stats().frames - frames, records), (200, 800));
    assert!(events >= 400);
}
