//! A served compositor on simulated time. Its apps are threads, but reach it through the socket.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::geometry::{Color, Rect};
use frameloop::record::FrameRecord;
use frameloop::remote::{self, Address, ClientOptions, RemoteError, Server, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::time::{Simulation, Thread};
use frameloop::view::{App, LayerError, LayerOptions, Setup, View, ViewContext};
use frameloop::vsync::Frame;
use tempfile::TempDir;

pub const PERIOD: Duration = Duration::from_millis(10);
pub const RED: Color = Color::rgb(255, 0, 0);

pub type Log<T> = Arc<Mutex<Vec<T>>>;

/// An address in a folder that does not exist yet.
pub fn address(temporary: &TempDir) -> Address {
    Address::default().folder(temporary.path().join("sockets"))
}

/// A display of 32 by 16 pixels that outlives its apps.
pub fn compositor(hertz: f64, options: CompositorOptions) -> Compositor {
    let display = HeadlessOptions::new().size((32, 16)).refresh(hertz);
    Compositor::headless(display.compositor(options.keep_alive(true))).unwrap()
}

pub struct Rig {
    pub server: Option<Server>,
    pub compositor: Compositor,
    pub simulation: Simulation,
    pub address: Address,
    _folder: TempDir,
}

impl Rig {
    pub fn new(options: ServerOptions) -> Self {
        Self::with(options, CompositorOptions::new())
    }

    pub fn with(options: ServerOptions, compositor_options: CompositorOptions) -> Self {
        let (simulation, folder) = (Simulation::new(), tempfile::tempdir().unwrap());
        let (compositor, address) = (compositor(100.0, compositor_options), address(&folder));
        Self {
            server: Some(Server::start(&compositor, options.address(address.clone())).unwrap()),
            compositor,
            simulation,
            address,
            _folder: folder,
        }
    }

    /// Starts an app, and lets it draw its first frame.
    pub fn join<R: Setup>(
        &self,
        setup: impl FnOnce(&App) -> R + Send + 'static,
    ) -> Thread<Result<(), RemoteError>> {
        let options = ClientOptions::new("app").address(self.address.clone());
        let clock = self.simulation.clock();
        let thread = clock.spawn("app", || remote::run(options, setup));
        self.frames(5);
        thread.unwrap()
    }

    pub fn frames(&self, frames: u32) {
        self.simulation.advance(PERIOD * frames).unwrap();
    }

    pub fn pixel(&self, x: u32, y: u32) -> Color {
        self.compositor.screenshot().unwrap().pixel(x, y).unwrap()
    }
}

/// Another shade of green in every frame, on the right half of the display.
pub struct Pulse(u8);

impl View for Pulse {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        self.0 = self.0.wrapping_add(1);
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::rgb(0, 128 | self.0, 0));
    }
}

pub fn pulse(app: &App) -> Result<(), LayerError> {
    let right = LayerOptions::new().bounds(Rect::new(16, 0, 16, 16));
    app.add_view(right, Pulse(0)).map(|root| root.detach())
}

pub fn log_records(app: &App, log: Log<FrameRecord>) {
    let listener = move |record: &FrameRecord| log.lock().unwrap().push(record.clone());
    app.keep(app.choreographer().on_record(listener));
}
