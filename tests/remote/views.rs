//! A view behind a socket is the same view.

use std::panic::Location;
use std::time::Duration;

use frameloop::bufferqueue::BufferQueue;
use frameloop::compositor::CompositorOptions;
use frameloop::geometry::{Color, Rect};
use frameloop::input::{
    Button, InputEvent, KeyEvent, PointerAction, PointerEvent, TextEvent, WheelDelta, WheelEvent,
};
use frameloop::jank::{Cause, Judge};
use frameloop::record::FrameRecord;
use frameloop::remote::{RemoteError, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::{App, LayerError, LayerOptions, View, ViewContext};
use frameloop::vsync::{Frame, Pacing};

use crate::rig::{Log, PERIOD, RED, Rig, log_records, pulse};

/// Logs its input, and marks one more pixel for each event.
struct Tally(Log<InputEvent>);

impl View for Tally {
    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let mut log = self.0.lock().unwrap();
        cx.invalidate_rect(Rect::new(log.len() as i32, 0, 1, 4));
        cx.set_position((1, log.len() as i32));
        log.push(event.clone());
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        Clock::current().work(PERIOD / 5);
        canvas.clear(Color::rgba(
            200,
            30 * self.0.lock().unwrap().len() as u8,
            0,
            200,
        ));
    }
}

/// Has `host` start an app, plays input to it, and returns all that came of it.
fn play(
    host: impl FnOnce(&Rig, Box<dyn FnOnce(&App) -> Result<(), LayerError> + Send>),
) -> (Vec<InputEvent>, Vec<Vec<u8>>, Vec<String>) {
    let rig = Rig::new(ServerOptions::new());
    let (inputs, records) = (Log::default(), Log::default());
    let (tally, log) = (Tally(inputs.clone()), records.clone());
    let setup = |app: &App| {
        log_records(app, log);
        let parent = app.add_layer(LayerOptions::new().color(Color::hex(0x123456)))?;
        app.add_view(LayerOptions::new().parent(parent.id()), tally)?
            .detach();
        parent.detach();
        Ok(())
    };
    host(&rig, Box::new(setup));
    let mouse = |action, x| InputEvent::from(PointerEvent::mouse(action, (x, 9.5)));
    let script = [
        vec![mouse(PointerAction::Down(Button::Primary), 3.0)],
        [4.0, 5.0].map(|x| mouse(PointerAction::Move, x)).into(),
        vec![WheelEvent::new(WheelDelta::Lines(0.0, 1.0), (5.0, 9.5)).into()],
        vec![KeyEvent::press('é').into()],
        // Too long for a packet, so it goes in shared memory.
        vec![TextEvent::commit("paste ".repeat(20_000)).into()],
    ];
    let pictures = script.map(|events| {
        events.into_iter().for_each(|e| rig.compositor.inject(e));
        rig.frames(4);
        rig.compositor.screenshot().unwrap().rgba().to_vec()
    });
    let times = |r: &FrameRecord| format!("{:?}", (r.input, r.woke, r.latched, r.presented));
    let records = records.lock().unwrap()[1..].iter().map(times).collect();
    (inputs.lock().unwrap().clone(), pictures.into(), records)
}

#[test]
fn input_pixels_and_frame_times_equal_those_of_an_app_in_the_process() {
    let near = play(|rig, setup| {
        rig.compositor.spawn_app("app", setup).unwrap();
        rig.frames(5);
    });
    let far = play(|rig, setup| drop(rig.join(setup)));
    assert_eq!((near.0.len(), near.2.len()), (5, 5));
    assert!(near.1.array_windows().all(|[a, b]| a != b));
    assert_eq!(near.2, far.2);
    assert!(near == far);
}

/// Takes from none to nearly all of a period to draw, in runs of each kind and at random.
struct Uneven(fastrand::Rng, u32);

impl View for Uneven {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        self.1 += 1;
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let percent = [5, 85, self.0.u32(..130)][self.1 as usize / 150 % 3];
        Clock::current().work(PERIOD * percent / 100);
        canvas.clear(Color::rgb(self.1 as u8, 0, 0));
    }
}

#[test]
fn light_and_heavy_frames_are_shown_just_when_they_would_be_in_the_process() {
    for pacing in [Pacing::Adaptive, Pacing::LowLatency, Pacing::Fixed] {
        let [near, far] = [false, true].map(|is_remote| {
            let rig = Rig::with(
                ServerOptions::new(),
                CompositorOptions::new().pacing(pacing),
            );
            let records = Log::default();
            let log = records.clone();
            let setup = |app: &App| {
                log_records(app, log);
                app.show(Uneven(fastrand::Rng::with_seed(5), 0))
            };
            if is_remote {
                drop(rig.join(setup));
            } else {
                rig.compositor.spawn_app("app", setup).unwrap();
            }
            rig.frames(600);
            let records = records.lock().unwrap();
            Vec::from_iter(records[..450].iter().map(|r| (r.presented, r.buffer_wait)))
        });
        assert_eq!(near, far, "{pacing}");
    }
}

#[track_caller]
fn stall(app: &App, delay: Duration, length: Duration) -> u32 {
    let work = move || Clock::current().work(length);
    app.local().post_delayed(delay, work).unwrap();
    Location::caller().line()
}

#[test]
fn a_late_frame_is_blamed_on_its_line_in_the_app_and_in_the_server() {
    let (own, served, line) = (Log::default(), Log::default(), Log::default());
    let log = served.clone();
    let rig = Rig::new(ServerOptions::new().on_record(move |pid, record| {
        assert_eq!(pid, std::process::id());
        log.lock().unwrap().push(record.clone());
    }));
    let (log, noted) = (own.clone(), line.clone());
    let app = rig.join(move |app| {
        log_records(app, log);
        (noted.lock().unwrap()).push(stall(app, PERIOD * 20, PERIOD * 4));
        pulse(app)
    });
    rig.frames(40);
    rig.compositor.set_visible(false);
    rig.frames(30);
    assert_eq!(*own.lock().unwrap(), *served.lock().unwrap());

    let mut judge = Judge::new();
    let records = served.lock().unwrap().clone();
    let blames = Vec::from_iter(records.iter().filter_map(|r| judge.judge(r).blame));
    let [blame] = &blames[..] else {
        panic!("{blames:?}");
    };
    let site = blame.site.as_ref().unwrap();
    let expected = (Cause::Message, file!(), line.lock().unwrap()[0]);
    assert_eq!((blame.cause, site.file(), site.line()), expected);

    rig.compositor.quit();
    app.join().unwrap().unwrap();
}

#[test]
fn a_stuck_app_says_what_it_is_running_and_its_surface_goes_on() {
    let reports = Log::default();
    let log = reports.clone();
    let options = CompositorOptions::new().pacing(Pacing::Fixed);
    let options = options.input_timeout(PERIOD * 10);
    let options = options.on_unresponsive(move |report| log.lock().unwrap().push(report.clone()));
    let rig = Rig::with(ServerOptions::new(), options);
    let app = rig.join(|app| {
        let (layer, mut surface) =
            app.add_surface(LayerOptions::new(), BufferQueue::new((4, 4)))?;
        let paint = move || {
            for shade in 0..=255 {
                let Ok(mut canvas) = surface.lock(None, Duration::MAX) else {
                    return;
                };
                canvas.clear(Color::rgb(shade, 0, 0));
                let _ = canvas.post();
            }
        };
        app.keep((layer, app.clock().spawn("painter", paint)));
        stall(app, PERIOD * 3, PERIOD * 100);
        pulse(app)
    });
    (rig.compositor).inject(PointerEvent::mouse(PointerAction::Move, (20.0, 1.0)));
    let before = rig.pixel(0, 0).r;
    rig.frames(50);
    assert_eq!(rig.pixel(0, 0).r - before, 50);
    let reports = reports.lock().unwrap().clone();
    assert_eq!(reports.len(), 1);
    assert_eq!(reports[0].running.as_ref().unwrap().1.file(), file!());
    rig.compositor.quit();
    app.join().unwrap().unwrap();
}

struct Plain;

impl View for Plain {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(RED);
    }
}

#[test]
fn the_buffers_of_an_old_size_stop_counting_against_the_limit() {
    let rig = Rig::new(ServerOptions::new().max_buffer_bytes(4 * 100 * 100 * 4));
    let app = rig.join(|app| app.show(Plain));
    for side in 50..100 {
        rig.compositor.resize((side, 100), 1.0).unwrap();
        rig.frames(3);
        assert_eq!(rig.pixel(side - 1, 99), RED);
    }
    rig.compositor.resize((201, 200), 1.0).unwrap();
    let error = app.join().unwrap().unwrap_err().to_string();
    let reason = "an app can have at most 160000 bytes of buffers";
    assert_eq!(error, format!("the app was disconnected: {reason}"));
}

#[test]
fn a_transaction_of_many_packets_is_shown_whole() {
    let rig = Rig::new(ServerOptions::new().max_layers(512));
    let _app = rig.join(|app| {
        for n in 0..512 {
            let pixel = LayerOptions::new().bounds(Rect::new(n % 32, n / 32, 1, 1));
            app.add_view(pixel, Plain)?.detach();
        }
        Ok::<_, LayerError>(())
    });
    rig.frames(50);
    let picture = rig.compositor.screenshot().unwrap();
    assert_eq!(picture.rgba(), [255, 0, 0, 255].repeat(512));
    assert_eq!(rig.compositor.stats().frames, 1);
}

#[test]
fn a_still_scene_wakes_no_thread() {
    let rig = Rig::new(ServerOptions::new().on_record(|_, _| {}));
    let _app = rig.join(|app| app.show(Plain));
    rig.frames(50);
    let before = rig.simulation.wake_ups();
    rig.frames(1000);
    assert_eq!((rig.simulation.wake_ups(), rig.pixel(0, 0)), (before, RED));
}

#[test]
fn each_way_to_end_has_its_own_result() {
    let mut rig = Rig::new(ServerOptions::new().max_layers(1));
    let end = |setup: fn(&App) -> Result<(), Box<dyn std::error::Error + Send + Sync>>| {
        let result = rig.join(setup).join().map(|r| r.map_err(|e| e.to_string()));
        assert_eq!(rig.compositor.stats().apps, 0);
        result
    };
    let quit: fn(&App) -> _ = |app| {
        app.quit();
        Ok(())
    };
    assert_eq!(end(quit).unwrap(), Ok(()));
    let failed = end(|_| Err("no font".into())).unwrap();
    assert_eq!(failed.unwrap_err(), "the app failed: no font");
    let greedy = end(|app| Ok(pulse(app).and(pulse(app))?)).unwrap();
    assert!(greedy.unwrap_err().contains("at most 1 layers"));
    assert!(end(|_| panic!("on purpose")).is_err());

    let app = rig.join(pulse);
    rig.server = None;
    app.join().unwrap().unwrap();
    rig.frames(2);
    assert_eq!(rig.compositor.stats().layers, 0);
}

#[test]
fn an_app_cannot_join_a_compositor_that_has_quit() {
    let rig = Rig::new(ServerOptions::new());
    rig.compositor.quit();
    let joined = rig.join(|_| ()).join().unwrap();
    assert!(matches!(joined, Err(RemoteError::Ended)), "{joined:?}");
}

#[test]
fn surfaces_that_are_replaced_while_the_display_is_hidden_give_their_buffers_back() {
    let rig = Rig::new(ServerOptions::new().max_buffer_bytes(16 * 256 * 256 * 4));
    rig.compositor.set_visible(false);
    let made = Log::default();
    let log = made.clone();
    let app = rig.join(move |app| {
        let (own, mut last) = (app.clone(), None);
        app.keep(app.local().every(Duration::from_millis(16), move || {
            let (layer, mut surface) = own
                .add_surface(LayerOptions::new(), BufferQueue::new((256, 256)))
                .unwrap();
            surface.try_lock(None).unwrap().post().unwrap();
            log.lock()
                .unwrap()
                .extend(last.replace((layer, surface)).map(|it| it.1.is_visible()));
            frameloop::looper::Repeat::Again
        }));
    });
    rig.frames(400);
    assert!(!app.is_finished());
    let made = made.lock().unwrap();
    assert!(made.len() > 200 && !made.contains(&true));
}
