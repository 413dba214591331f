//! A 24 fps film on a 60 Hz display, drawn into a `Surface` by a plain thread.
//!
//! The thread stamps each frame with its time, and the compositor picks the vsync.
//! `cargo run --example film` plays five seconds in a window. With `-- --check` it plays them on
//! simulated time, and checks that frames stay for 3 and 2 vsyncs in turn and that none is late.

use std::error::Error;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use frameloop::bufferqueue::BufferQueue;
use frameloop::choreographer::Phase;
use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::geometry::{Color, Rect};
use frameloop::jank::{Analysis, Run};
use frameloop::record::FrameRecord;
use frameloop::surface::Surface;
use frameloop::time::{Clock, Simulation};
use frameloop::view::{App, LayerOptions};
use frameloop::vsync::Frame;
use frameloop::window::{self, WindowOptions};

type Fallible<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const SIZE: (u32, u32) = (480, 270);
const FPS: u32 = 24;
const FRAMES: u32 = 5 * FPS;

fn decode(surface: &mut Surface, vsync: Frame) -> Fallible {
    // Twelve periods let the queue fill. The quarter keeps every frame's time away from a vsync,
    // where the least jitter would decide which one shows it.
    let start = vsync.present_time() + vsync.period().mul_f64(12.25);
    let time_of = |frame: u32| start + Duration::from_secs(frame.into()) / FPS;
    for frame in 0..FRAMES {
        // This waits while the queue is full, which is all the pacing that the thread needs.
        let mut canvas = surface.lock(None, Duration::MAX)?;
        let bar = Rect::new((frame * SIZE.0 / FRAMES) as i32, 0, 16, SIZE.1);
        canvas.clear(Color::hex(0x111423));
        canvas.fill_rect(bar, Color::hex(0xFF6482));
        canvas.set_desired_present(time_of(frame));
        canvas.post()?;
    }
    // Posting only queues a frame, so the last ones have yet to be shown.
    Clock::current().sleep_until(time_of(FRAMES + 2));
    Ok(())
}

fn play(app: &App, records: Sender<FrameRecord>) -> Fallible {
    let stretched = LayerOptions::new().bounds(app.display_size().into());
    let (layer, mut surface) = app.add_surface(stretched.opaque(true), BufferQueue::new(SIZE))?;
    app.keep(layer);
    let send = move |record: &FrameRecord| drop(records.send(record.clone()));
    app.choreographer().on_record(send).detach();

    let handler = app.local().handler().clone();
    app.choreographer().post(Phase::Animation, move |&vsync| {
        // Unlike `std::thread::spawn`, this puts the thread on simulated time when the app is.
        let thread = Clock::current().spawn("decoder", move || {
            // Closing the window disconnects the surface, which is how this thread hears of it.
            if let Err(error) = decode(&mut surface, vsync) {
                eprintln!("the film stopped early: {error}");
            }
            handler.quit();
        });
        thread.expect("the system can start a thread");
    });
    Ok(())
}

fn main() -> Fallible {
    let check = std::env::args().any(|arg| arg == "--check");
    let (sender, records) = mpsc::channel();
    let setup = move |app: &App| play(app, sender);
    let simulation = check.then(Simulation::new);
    if let Some(simulation) = &simulation {
        let compositor = Compositor::headless(HeadlessOptions::new().size(SIZE).refresh(60.0))?;
        compositor.spawn_app("film", setup)?;
        simulation.run_until_idle()?;
        compositor.join()?;
    } else {
        window::run(WindowOptions::new("Film").size(SIZE), setup)?;
    }

    let mut analysis = Analysis::new(Run::new("film"));
    let mut cadence = Vec::new();
    let mut previous = None;
    for record in records.try_iter() {
        analysis.add(&record);
        if let (Some(before), Some(shown)) = (previous, record.presented) {
            let held = shown.duration_since(before);
            cadence.push(held.div_duration_f64(record.period).round() as u32);
        }
        previous = record.presented;
    }
    let report = analysis.report();
    println!("{report}\nvsyncs for each frame: {cadence:?}");
    if check {
        assert_eq!(report.frames, u64::from(FRAMES));
        assert_eq!((report.janky, report.dropped), (0, 0));
        assert!(cadence.windows(2).all(|w| matches!(w, [3, 2] | [2, 3])));
    }
    Ok(())
}
