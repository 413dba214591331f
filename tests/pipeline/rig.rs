//! A headless compositor on simulated time, and a view that notes what happens to it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::geometry::{Color, Rect, Region};
use frameloop::input::InputEvent;
use frameloop::record::FrameRecord;
use frameloop::surface::Canvas;
use frameloop::time::{Clock, Simulation};
use frameloop::view::{App, AppHandle, LayerOptions, View, ViewContext, ViewHandle};
use frameloop::vsync::Frame;

/// The rig's display runs at 100 Hz, so that sums can be checked by eye.
pub const PERIOD: Duration = ms(10);
pub const RED: Color = Color::rgb(255, 0, 0);
pub const GREEN: Color = Color::rgb(0, 255, 0);
pub const BLUE: Color = Color::rgb(0, 0, 255);

pub const fn ms(n: u64) -> Duration {
    Duration::from_millis(n)
}

/// A list that any thread can add to.
#[derive(Debug)]
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

pub struct Rig {
    // Dropped before the simulation.
    pub compositor: Compositor,
    pub simulation: Simulation,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(CompositorOptions::new())
    }

    pub fn with(options: CompositorOptions) -> Self {
        let simulation = Simulation::new();
        let display = HeadlessOptions::new().size((100, 80)).refresh(100.0);
        Self {
            compositor: Compositor::headless(display.compositor(options)).unwrap(),
            simulation,
        }
    }

    pub fn advance(&self, duration: Duration) {
        self.simulation.advance(duration).unwrap();
    }

    /// Runs until nothing is left to do, which takes no simulated second.
    pub fn settle(&self) {
        let start = self.simulation.elapsed();
        self.simulation.run_until_idle().unwrap();
        assert!(self.simulation.elapsed() - start < ms(1000));
    }

    pub fn pixel(&self, x: u32, y: u32) -> Color {
        self.compositor.screenshot().unwrap().pixel(x, y).unwrap()
    }

    /// An app with nothing to show yet.
    pub fn app(&self, name: &str) -> TestApp {
        let records = Log::default();
        let log = records.clone();
        let handle = self.compositor.spawn_app(name, move |app| {
            let listener = move |record: &FrameRecord| log.push(record.clone());
            app.choreographer().on_record(listener).detach();
        });
        TestApp {
            handle: handle.unwrap(),
            records,
        }
    }

    /// An app whose one view has been shown, and whose logs are empty.
    pub fn show(&self, name: &str, bounds: Rect, color: Color) -> (TestApp, Watched) {
        let app = self.app(name);
        let view = app.add(LayerOptions::new().bounds(bounds), color);
        self.settle();
        app.records.take();
        view.calls.take();
        (app, view)
    }
}

pub struct TestApp {
    pub handle: AppHandle,
    pub records: Log<FrameRecord>,
}

impl TestApp {
    /// Runs `f` on the app's thread, past any barrier.
    pub fn call<T: Send + 'static>(&self, f: impl FnOnce(&App) -> T + Send + 'static) -> T {
        let handler = self.handle.handler().asynchronous();
        let call = move || f(&App::current().unwrap());
        handler.call(ms(60_000), call).unwrap()
    }

    pub fn add(&self, options: LayerOptions, color: Color) -> Watched {
        let probe = Probe::new(color);
        let calls = probe.calls.clone();
        let handle = self.call(move |app| {
            let root = app.add_view(options, probe).unwrap();
            let handle = root.handle();
            root.detach();
            handle
        });
        Watched { handle, calls }
    }

    /// Holds the app's thread for `duration`.
    #[track_caller]
    pub fn stall(&self, duration: Duration) {
        let handler = self.handle.handler().asynchronous();
        handler
            .post(move || Clock::current().work(duration))
            .unwrap();
    }
}

pub struct Watched {
    pub handle: ViewHandle<Probe>,
    pub calls: Log<Call>,
}

impl Watched {
    pub fn post(&self, f: impl FnOnce(&mut Probe, &mut ViewContext) + Send + 'static) {
        self.handle.post(f).unwrap();
    }

    /// Has the view redrawn in every frame, at this cost.
    pub fn animate(&self, cost: Duration) {
        self.post(move |view, cx| {
            view.cost = cost;
            view.on_frame = Box::new(|_, cx| cx.invalidate());
            cx.request_frame();
        });
    }

    /// The input events so far. The other calls are forgotten.
    pub fn inputs(&self) -> Vec<InputEvent> {
        let input = |call| match call {
            Call::Input(event) => Some(event),
            _ => None,
        };
        self.calls.take().into_iter().filter_map(input).collect()
    }

    /// The names of the calls so far.
    pub fn names(&self) -> Vec<&'static str> {
        let name = |call| match call {
            Call::Layout => "layout",
            Call::Input(_) => "input",
            Call::Focus(true) => "focus",
            Call::Focus(false) => "blur",
            Call::Animate(_) => "animate",
            Call::Draw(_) => "draw",
            Call::Note(note) => note,
        };
        self.calls.take().into_iter().map(name).collect()
    }

    /// The dirty region of each draw so far. The other calls are forgotten.
    pub fn draws(&self) -> Vec<Region> {
        let dirty = |call| match call {
            Call::Draw(dirty) => Some(dirty),
            _ => None,
        };
        self.calls.take().into_iter().filter_map(dirty).collect()
    }
}

#[derive(Debug)]
pub enum Call {
    Layout,
    Input(InputEvent),
    Focus(bool),
    Animate(Frame),
    Draw(Region),
    Note(&'static str),
}

type Hook<T> = Box<dyn FnMut(&T, &mut ViewContext) + Send>;

pub struct Probe {
    pub color: Color,
    /// Drawn over the colour, in order.
    pub marks: Vec<(Rect, Color)>,
    pub cost: Duration,
    pub on_frame: Hook<Frame>,
    pub on_input: Hook<InputEvent>,
    pub calls: Log<Call>,
}

impl Probe {
    pub fn new(color: Color) -> Self {
        Self {
            color,
            marks: Vec::new(),
            cost: Duration::ZERO,
            on_frame: Box::new(|_, _| {}),
            on_input: Box::new(|_, _| {}),
            calls: Log::default(),
        }
    }
}

impl View for Probe {
    fn layout(&mut self, _: &mut ViewContext) {
        self.calls.push(Call::Layout);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        self.calls.push(Call::Input(event.clone()));
        (self.on_input)(event, cx);
    }

    fn focus(&mut self, focused: bool, _: &mut ViewContext) {
        self.calls.push(Call::Focus(focused));
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        self.calls.push(Call::Animate(*frame));
        (self.on_frame)(frame, cx);
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        self.calls.push(Call::Draw(canvas.dirty().clone()));
        Clock::current().work(self.cost);
        canvas.fill_rect(Rect::EVERYTHING, self.color);
        for &(rect, color) in &self.marks {
            canvas.fill_rect(rect, color);
        }
    }
}

/// Whether it reached the screen at the vsync that it was drawn for.
pub fn is_on_time(record: &FrameRecord) -> bool {
    !record.dropped && record.presented == Some(record.expected_present)
}
