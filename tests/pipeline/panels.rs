//! Displays of the user's own, some of them models of real ones that do not keep their stated rate.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::compositor::{
    Compositor, CompositorOptions, Display, DisplayEvent, DisplayFeed, DisplayFrame, DisplayMode,
    PresentTime,
};
use frameloop::geometry::{Color, Rect, Rotation};
use frameloop::input::{Button, Cursor, InputEvent, PointerAction, PointerEvent};
use frameloop::looper::Local;
use frameloop::record::FrameRecord;
use frameloop::time::{Clock, Simulation, Timestamp};
use frameloop::view::LayerOptions;
use frameloop::vsync::VsyncSource;

use crate::rig::*;

const PITCH: usize = 128;

/// Is told when a frame is handed over, and returns when it will be shown.
type Timing = Box<dyn FnMut(Timestamp) -> Timestamp + Send>;

#[derive(Default)]
struct State {
    pixels: Vec<u32>,
    written: u64,
    feed: Option<DisplayFeed>,
    timing: Option<Timing>,
    /// The last frame, and when it is to be shown. A later one for that time replaces it.
    pending: Option<(u64, Timestamp)>,
}

#[derive(Clone, Default)]
struct Panel(Arc<Mutex<State>>);

impl Display for Panel {
    fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        self.0.lock().unwrap().feed = Some(feed);
        Ok(())
    }

    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let state = &mut *self.0.lock().unwrap();
        let age = u32::from(!state.pixels.is_empty());
        state.pixels.resize(PITCH * 100, 0);
        state.written = frame.paint(&mut state.pixels, PITCH, age)?.area();
        let Some(timing) = &mut state.timing else {
            return Ok(PresentTime::Modelled);
        };
        let (number, time) = (frame.number(), timing(Clock::current().now()));
        let feed = state.feed.clone().unwrap();
        if let Some((replaced, _)) = state
            .pending
            .replace((number, time))
            .filter(|it| it.1 == time)
        {
            feed.send(DisplayEvent::Discarded(replaced));
        }
        let panel = self.clone();
        let report = move || {
            if panel
                .0
                .lock()
                .unwrap()
                .pending
                .is_none_or(|it| it.1 != time || it.0 == number)
            {
                feed.send(DisplayEvent::Presented {
                    frame: number,
                    time,
                });
            }
        };
        Local::current().unwrap().post_at(time, report).unwrap();
        Ok(PresentTime::Reported)
    }
}

impl Panel {
    fn start(mode: DisplayMode) -> (Rig, Self) {
        let (simulation, panel) = (Simulation::new(), Self::default());
        let compositor = Compositor::start(panel.clone(), mode, CompositorOptions::new()).unwrap();
        (
            Rig {
                compositor,
                simulation,
            },
            panel,
        )
    }

    fn set_timing(&self, timing: impl FnMut(Timestamp) -> Timestamp + Send + 'static) {
        self.0.lock().unwrap().timing = Some(Box::new(timing));
    }

    fn pixel(&self, x: usize, y: usize) -> Color {
        Color::hex(self.0.lock().unwrap().pixels[y * PITCH + x])
    }
}

/// The records of two seconds, after three in which to learn.
fn steady(rig: &Rig, app: &TestApp) -> Vec<FrameRecord> {
    rig.advance(ms(3000));
    app.records.take();
    rig.advance(ms(2000));
    app.records.take()
}

fn animated(hertz: f64) -> (Rig, Panel, TestApp, Watched) {
    let (rig, panel) = Panel::start(DisplayMode::new((100, 80), hertz));
    let (app, view) = rig.show("app", Rect::new(0, 0, 4, 4), RED);
    view.animate(ms(2));
    (rig, panel, app, view)
}

fn on_grid(period: Duration) -> impl FnMut(Timestamp) -> Timestamp {
    move |now| {
        Timestamp::from_nanos((now.as_nanos() + 1).next_multiple_of(period.as_nanos() as u64))
    }
}

#[test]
fn the_picture_and_the_input_turn_together() {
    for (rotation, size, corner) in [
        (Rotation::Deg0, (100, 80), (2, 1)),
        (Rotation::Deg90, (80, 100), (98, 2)),
        (Rotation::Deg180, (100, 80), (97, 78)),
        (Rotation::Deg270, (80, 100), (1, 77)),
    ] {
        let (rig, panel) = Panel::start(DisplayMode::new((100, 80), 100.0).rotation(rotation));
        let (_app, view) = rig.show("app", Rect::new(2, 1, 1, 1), RED);
        assert_eq!(rig.compositor.stats().size, size.into());
        assert_eq!(
            (panel.pixel(corner.0, corner.1), rig.pixel(2, 1)),
            (RED, RED)
        );
        let at = (corner.0 as f32 + 0.5, corner.1 as f32 + 0.5);
        let touch = PointerEvent::touch(0, PointerAction::Down(Button::Primary), at);
        rig.compositor
            .feed()
            .send(DisplayEvent::Input(touch.into()));
        view.post(|view, cx| {
            view.color = BLUE;
            cx.invalidate();
        });
        rig.settle();
        let [InputEvent::Pointer(touch)] = &view.inputs()[..] else {
            panic!("{rotation:?}")
        };
        assert_eq!(
            (touch.position, touch.display_position),
            ((0.5, 0.5).into(), (2.5, 1.5).into())
        );
        assert!(touch.time > Timestamp::ZERO);
        assert_eq!(
            (
                panel.pixel(corner.0, corner.1),
                panel.0.lock().unwrap().written
            ),
            (BLUE, 1)
        );
    }
}

#[test]
fn values_out_of_range_are_refused_or_ignored() {
    let start = |mode| Compositor::start(Panel::default(), mode, CompositorOptions::new());
    assert!(start(DisplayMode::new((10, 10), f64::NAN)).is_err());
    assert!(start(DisplayMode::new((10, 10), 60.0).scale(0.0)).is_err());

    let (rig, _panel) = Panel::start(DisplayMode::new((100, 80), 100.0));
    let (feed, before) = (rig.compositor.feed(), rig.compositor.stats());
    feed.send(DisplayEvent::Refresh(Duration::ZERO));
    feed.send(DisplayEvent::Resized {
        size: (5, 5).into(),
        scale: f32::NAN,
    });
    feed.send(DisplayEvent::Margin(Duration::MAX));
    feed.send(DisplayEvent::Vsync {
        time: Timestamp::MAX,
        count: Some(u64::MAX),
    });
    feed.send(DisplayEvent::Presented {
        frame: 0,
        time: Timestamp::MAX,
    });
    rig.show("app", Rect::new(0, 0, 4, 4), RED);
    assert_eq!(
        (rig.compositor.stats().size, rig.compositor.stats().period),
        (before.size, before.period)
    );
    assert_eq!(rig.compositor.stats().frames, 1);

    feed.send(DisplayEvent::Resized {
        size: (200, 80).into(),
        scale: 1.0,
    });
    rig.settle();
    let error = rig.compositor.join().unwrap_err().to_string();
    assert!(
        error.contains("200x80 does not fit in 12800 pixels at a pitch of 128"),
        "{error}"
    );
}

#[test]
fn the_software_cursor_is_in_front_has_the_views_shape_and_hides_for_a_finger() {
    let (rig, panel) = Panel::start(DisplayMode::new((100, 80), 100.0).software_cursor(true));
    let view = rig.app("app").add(LayerOptions::new().z(i32::MAX), RED);
    let after = |event: PointerEvent| {
        rig.compositor.inject(event);
        rig.settle();
        [(52, 46), (50, 34)].map(|(x, y)| panel.pixel(x, y) != RED)
    };
    let mouse = || PointerEvent::mouse(PointerAction::Move, (50.0, 40.0));
    assert_eq!(after(mouse()), [true, false]);
    view.post(|_, cx| cx.set_cursor(Cursor::Crosshair));
    assert!(after(mouse())[1]);
    assert_eq!(
        after(PointerEvent::touch(
            0,
            PointerAction::Down(Button::Primary),
            (9.0, 9.0)
        )),
        [false; 2]
    );
}

#[test]
fn ticks_that_do_not_keep_the_modes_rate_are_not_followed() {
    for (micros, count, source) in [
        (16_667, true, VsyncSource::Nominal),
        (16_667, false, VsyncSource::Nominal),
        (6_944, true, VsyncSource::Fed),
    ] {
        let (rig, _panel, app, _view) = animated(144.0);
        for tick in 0..2_000_000 / micros {
            rig.advance(Duration::from_micros(micros));
            let (time, count) = (Clock::current().now(), count.then_some(tick));
            rig.compositor
                .feed()
                .send(DisplayEvent::Vsync { time, count });
            if tick < 1_000_000 / micros {
                app.records.take();
            }
        }
        let records = app.records.take();
        assert!(
            (143..=147).contains(&records.len()) && records.iter().all(is_on_time),
            "{}",
            records.len()
        );
        assert_eq!(rig.compositor.stats().vsync_source, source);
    }
}

#[test]
fn a_compositor_that_is_slower_than_it_states_is_drawn_for_at_its_own_rate_until_it_recovers() {
    // Headless Weston takes a frame 9.7 ms after its last present, or after the frame that wakes
    // it, and presents 16 ms later.
    let (wait, drawing, mut taken) = (Duration::from_micros(9_667), ms(16), Timestamp::ZERO);
    let weston = move |now: Timestamp| {
        if now > taken {
            let next = taken + drawing + wait;
            taken = if now <= next { next } else { now + wait };
        }
        taken + drawing
    };
    let timings: [(Timing, usize); _] = [
        (Box::new(weston), 78),
        (Box::new(on_grid(ms(25))), 80),
        (Box::new(on_grid(ms(50))), 40),
    ];
    for (timing, frames) in timings {
        let (rig, panel, app, _view) = animated(60.0);
        panel.set_timing(timing);
        let records = steady(&rig, &app);
        assert!(
            records.len().abs_diff(frames) <= 1,
            "{} for {frames}",
            records.len()
        );
        assert_eq!(
            records.iter().filter(|it| it.dropped).count(),
            0,
            "{frames}"
        );

        panel.set_timing(on_grid(Duration::from_secs(1) / 60));
        rig.advance(ms(20_000));
        assert!(steady(&rig, &app).len().abs_diff(120) <= 1, "{frames}");
    }
}

#[test]
fn on_a_panel_whose_rate_varies_an_app_runs_as_fast_as_it_can() {
    let (rig, panel, app, view) = animated(144.0);
    let (period, mut last) = (Duration::from_secs(1) / 144, Timestamp::ZERO);
    panel.set_timing(move |now| {
        last = (now + ms(1)).max(last + period);
        last
    });
    for (work, fps) in [(8, 125), (10, 100), (5, 144), (9, 111)] {
        view.animate(ms(work));
        let records = steady(&rig, &app);
        assert!(
            records.len().abs_diff(fps * 2) <= 2,
            "{} with {work} ms",
            records.len()
        );
        let error = |it: &FrameRecord| {
            it.presented
                .unwrap()
                .as_nanos()
                .abs_diff(it.expected_present.as_nanos())
        };
        assert!(
            records
                .iter()
                .all(|it| !it.dropped && error(it) < 1_000_000),
            "{work} ms"
        );
    }
    panel.set_timing(on_grid(period));
    assert!(steady(&rig, &app).len().abs_diff(144) <= 1);
}

/// A card with two buffers: it takes no frame until the last one has been flipped to.
struct Flipper {
    panel: Panel,
    /// How much longer the next frame takes to hand over.
    stall: Arc<Mutex<Duration>>,
}

impl Display for Flipper {
    fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        self.panel.attach(feed)
    }

    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let flip = self.panel.0.lock().unwrap().pending.map(|it| it.1);
        let stall = std::mem::take(&mut *self.stall.lock().unwrap());
        let (clock, mut grid) = (Clock::current(), on_grid(ms(10)));
        clock.sleep_until(flip.unwrap_or_default());
        self.panel.set_timing(move |now| grid(now + stall));
        self.panel.present(frame)
    }
}

#[test]
fn after_a_missed_flip_a_display_that_shows_every_frame_in_turn_catches_up() {
    let (simulation, stall) = (Simulation::new(), Arc::<Mutex<_>>::default());
    let flipper = Flipper {
        panel: Panel::default(),
        stall: Arc::clone(&stall),
    };
    let mode = DisplayMode::new((100, 80), 100.0);
    let compositor = Compositor::start(flipper, mode, CompositorOptions::new()).unwrap();
    let rig = Rig {
        compositor,
        simulation,
    };
    let (app, view) = rig.show("app", Rect::new(0, 0, 4, 4), RED);
    view.animate(ms(2));
    assert!(steady(&rig, &app).iter().all(is_on_time));
    *stall.lock().unwrap() = ms(10);
    rig.advance(ms(1000));
    let records = app.records.take();
    let late = records.iter().filter(|it| !is_on_time(it)).count();
    assert!(
        (1..=3).contains(&late) && records.len() >= 98,
        "{late} of {}",
        records.len()
    );
}
