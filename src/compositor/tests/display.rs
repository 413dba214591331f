use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::compositor::display::{
    Display, DisplayControl, DisplayEvent, DisplayFeed, DisplayFrame, DisplayRequest, PresentTime,
};
use crate::compositor::{Compositor, CompositorError, CompositorOptions, HeadlessOptions};
use crate::geometry::{Color, Rect};
use crate::input::{Cursor, InputEvent, KeyEvent, PointerAction, PointerEvent};
use crate::record::FrameRecord;
use crate::surface::Canvas;
use crate::time::{Clock, Simulation, Timestamp};
use crate::view::{LayerOptions, View, ViewContext};
use crate::vsync::Frame;

const MS: Duration = Duration::from_millis(1);

#[derive(Default)]
struct State {
    feed: Option<DisplayFeed>,
    /// The frame before the last, and the last.
    buffers: [Vec<u32>; 2],
    presents: Vec<(u64, Timestamp)>,
    cost: Duration,
    /// If set, it reports each frame at the first vsync that is this long after it.
    latency: Option<Duration>,
    broken: bool,
    requests: Vec<DisplayRequest>,
    records: Vec<FrameRecord>,
    keys: Vec<Timestamp>,
}

/// Double-buffered, and it promises to report its present times.
#[derive(Clone, Default)]
struct Fake(Arc<Mutex<State>>);

impl Display for Fake {
    fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        self.0.lock().feed = Some(feed);
        Ok(())
    }

    fn control(&mut self) -> Option<Box<dyn DisplayControl>> {
        Some(Box::new(self.clone()))
    }

    fn present(&mut self, painter: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let (frame, size) = (painter.number(), painter.size());
        let cost = std::mem::take(&mut self.0.lock().cost);
        Clock::current().work(cost);
        let mut state = self.0.lock();
        if state.broken {
            return Err(io::Error::other("unplugged"));
        }
        let back = &mut state.buffers[0];
        let age = if back.is_empty() { 0 } else { 2 };
        back.resize(size.area() as usize, 0);
        painter.paint(back, size.width as usize, age)?;
        state.buffers.swap(0, 1);
        state.presents.push((frame, Clock::current().now()));
        if let (Some(latency), Some(feed)) = (state.latency, state.feed.clone()) {
            let ready = (Clock::current().now() + latency).as_nanos();
            let time = Timestamp::from_nanos(ready.next_multiple_of(10_000_000));
            let report = move || feed.send(DisplayEvent::Presented { frame, time });
            let local = crate::looper::Local::current().unwrap();
            local.post_at(time, report).unwrap();
        }
        Ok(PresentTime::Reported)
    }
}

impl DisplayControl for Fake {
    fn request(&mut self, request: DisplayRequest) {
        self.0.lock().requests.push(request);
    }
}

/// A dot that moves for this many frames.
struct Dot(i32, Fake);

impl View for Dot {
    fn layout(&mut self, cx: &mut ViewContext) {
        cx.set_cursor(Cursor::Grab);
        cx.set_text_input(Some(Rect::new(1, 1, 1, 2)));
        cx.app().set_title("dot");
        cx.app().set_fullscreen(true);
    }

    fn input(&mut self, _: &InputEvent, cx: &mut ViewContext) {
        self.1.0.lock().keys.push(cx.now());
    }

    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        if self.0 > 0 {
            cx.invalidate_rect(Rect::new(self.0 % 20, 0, 1, 1));
            self.0 -= 1;
            cx.invalidate_rect(Rect::new(self.0 % 20, 0, 1, 1));
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.fill_rect(Rect::new(self.0 % 20, 0, 1, 1), Color::WHITE);
    }
}

fn start(frames: i32) -> (Simulation, Compositor, Fake) {
    let (simulation, fake) = (Simulation::new(), Fake::default());
    let mode = HeadlessOptions::new().size((32, 8)).refresh(100.0).mode();
    let compositor = Compositor::start(fake.clone(), mode, CompositorOptions::new()).unwrap();
    let (dot, log) = (Dot(frames, fake.clone()), fake.clone());
    let spawned = compositor.spawn_app("dot", move |app| {
        let listener = move |record: &FrameRecord| log.0.lock().records.push(record.clone());
        app.choreographer().on_record(listener).detach();
        app.add_view(LayerOptions::new().bounds(Rect::new(4, 2, 20, 4)), dot)
    });
    spawned.unwrap();
    (simulation, compositor, fake)
}

#[test]
fn a_double_buffered_display_ends_up_equal_to_a_full_redraw_even_after_damage_flashes() {
    for (frames, flash) in [(7, false), (8, false), (7, true), (8, true)] {
        let (simulation, compositor, fake) = start(frames);
        compositor.set_damage_flash(flash);
        simulation.run_until_idle().unwrap();
        let mut expected = vec![0xFF00_0000; 32 * 8];
        expected[2 * 32 + 4] = u32::MAX;
        assert_eq!(fake.0.lock().buffers[1], expected);
        assert_eq!(
            compositor.screenshot().unwrap().pixel(4, 2),
            Some(Color::WHITE)
        );
    }
}

#[test]
fn a_reported_present_time_reaches_the_record() {
    let (simulation, _compositor, fake) = start(1);
    simulation.advance(MS * 40).unwrap();
    let (frame, handed_over) = *fake.0.lock().presents.last().unwrap();
    let time = handed_over + MS * 7;
    let feed = fake.0.lock().feed.clone().unwrap();
    feed.send(DisplayEvent::Presented { frame, time });
    simulation.run_until_idle().unwrap();
    let record = fake.0.lock().records.pop().unwrap();
    assert_eq!(
        (record.presented, record.present_measured),
        (Some(time), true)
    );
}

#[test]
fn the_display_is_given_the_cursor_the_caret_and_the_title() {
    let (simulation, compositor, fake) = start(1);
    simulation.run_until_idle().unwrap();
    for x in [5.0, 6.0, 30.0] {
        compositor.inject(PointerEvent::mouse(PointerAction::Move, (x, 3.0)));
    }
    compositor.join().unwrap();
    let expected = [
        DisplayRequest::Title("dot".into()),
        DisplayRequest::Fullscreen(true),
        DisplayRequest::TextInput(Some(Rect::new(5, 3, 1, 2))),
        DisplayRequest::Cursor(Cursor::Grab),
        DisplayRequest::Cursor(Cursor::Arrow),
        DisplayRequest::Quit,
    ];
    assert_eq!(fake.0.lock().requests, expected);
}

#[test]
fn a_long_composition_delays_no_input_and_blocks_no_app_on_a_buffer() {
    let (simulation, compositor, fake) = start(40);
    simulation.advance(MS * 100).unwrap();
    fake.0.lock().cost = MS * 200;
    simulation.advance(MS * 150).unwrap();
    let now = simulation.clock().now();
    compositor.inject(KeyEvent::press('a'));
    simulation.run_until_idle().unwrap();

    let state = fake.0.lock();
    assert_eq!(state.keys, [now]);
    let starved = state.records.iter().filter(|r| r.buffer_wait > MS * 100);
    assert_eq!(starved.count(), 1);
    assert_eq!(state.records.last().unwrap().buffer_wait, Duration::ZERO);
    assert_eq!(state.buffers[1][2 * 32 + 4], u32::MAX);
}

#[test]
fn a_display_that_fails_ends_the_compositor_with_its_error() {
    let (_simulation, compositor, fake) = start(i32::MAX);
    fake.0.lock().broken = true;
    compositor.wait();
    let error = compositor.join().unwrap_err();
    assert!(matches!(&error, CompositorError::Display(_)));
    assert_eq!(error.to_string(), "the display failed: unplugged");
    assert_eq!(fake.0.lock().requests.last(), Some(&DisplayRequest::Quit));
}

#[test]
fn whole_periods_of_a_displays_latency_are_learnt_and_unlearnt() {
    use crate::vsync::Pacing::{Adaptive, Fixed, LowLatency};

    for pacing in [Adaptive, LowLatency, Fixed] {
        let (simulation, compositor, fake) = start(i32::MAX);
        compositor.set_pacing(pacing);
        for latency in [10, 13, 24, 0] {
            fake.0.lock().latency = Some(MS * latency);
            simulation.advance(MS * 2000).unwrap();
            fake.0.lock().records.clear();
            simulation.advance(MS * 1000).unwrap();
            let records = std::mem::take(&mut fake.0.lock().records);
            assert_eq!(records.len(), 100, "{pacing}, {latency} ms");
            for record in records {
                let shown = (record.presented, record.dropped);
                assert_eq!(
                    shown,
                    (Some(record.expected_present), false),
                    "{pacing}, {latency} ms"
                );
            }
        }
    }
}
