//! The window's thread: it opens the window, starts the compositor and serves winit's events.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use winit::application::ApplicationHandler;
use winit::dpi::{LogicalSize, PhysicalPosition, PhysicalSize};
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, EventLoopProxy};
use winit::platform::run_on_demand::EventLoopExtRunOnDemand;
use winit::window::{CursorIcon, Fullscreen, Window, WindowId};

use super::backend::Backend;
use super::input::Translator;
use super::probe::{Probe, Report, Reporter};
use super::screen::{Control, Screen};
use super::wayland::{self, WaylandProbe};
use super::x11::{self, X11Probe};
use super::{WindowError, WindowOptions};
use crate::compositor::{
    Compositor, CompositorHandle, DisplayEvent, DisplayKind, DisplayMode, DisplayRequest,
};
use crate::geometry::Size;
use crate::input::Cursor;
use crate::sys;
use crate::sys::wayland::ForeignSurface;
use crate::time::Clock;
use crate::vsync::DEFAULT_PERIOD;

/// Longer titles break a Wayland connection.
const MAX_TITLE_CHARS: usize = 250;

type Setup<'a> = Box<dyn FnOnce(&CompositorHandle) -> Result<(), WindowError> + 'a>;

struct Host<'a> {
    /// What the window is to be opened with, until it has been.
    plan: Option<(WindowOptions, Backend, Setup<'a>)>,
    proxy: EventLoopProxy<DisplayRequest>,
    open: Option<Open>,
    result: Result<(), WindowError>,
}

struct Open {
    compositor: Compositor,
    reporter: Arc<Reporter>,
    translator: Translator,
    window: Arc<Window>,
    size: PhysicalSize<u32>,
    /// It no longer exists, and winit would panic if asked about it.
    gone: bool,
}

pub(super) fn run(options: WindowOptions, setup: Setup<'_>) -> Result<(), WindowError> {
    let backend = Backend::find()?;
    let mut event_loop = backend.event_loop()?;
    let mut host = Host {
        plan: Some((options, backend, setup)),
        proxy: event_loop.create_proxy(),
        open: None,
        result: Ok(()),
    };
    // Only on Wayland does the loop fail.
    let served = event_loop.run_app_on_demand(&mut host);
    let joined = host.open.map_or(Ok(()), |open| open.compositor.join());
    host.result?;
    joined?;
    served.map_err(|_| WindowError::system(wayland::LOST))
}

impl Open {
    fn new(
        event_loop: &ActiveEventLoop,
        options: WindowOptions,
        backend: Backend,
        proxy: EventLoopProxy<DisplayRequest>,
    ) -> Result<Self, WindowError> {
        let forced = options.forced_period()?;
        let attributes = Window::default_attributes()
            .with_title(clean_title(&options.title))
            .with_inner_size(LogicalSize::new(options.size.width, options.size.height));
        let window = Arc::new(
            event_loop
                .create_window(attributes)
                .map_err(WindowError::system)?,
        );
        let nominal = nominal_period(&window);
        let (kind, probe) = probe(backend, &window, nominal).map_err(WindowError::system)?;
        let reporter = Arc::new(Reporter::new(&*probe, nominal, forced));
        let screen = Screen::new(&window, kind, Arc::clone(&probe), Arc::clone(&reporter));
        let screen = Box::new(screen.map_err(WindowError::system)?);

        let size = window.inner_size();
        let (period, source) = reporter.refresh();
        let mode = DisplayMode {
            kind,
            size: Size::new(size.width, size.height),
            scale: window.scale_factor() as f32,
            period,
            source,
        };
        let margin = DisplayEvent::Margin(probe.margin(period));
        let control = Box::new(Control {
            proxy,
            probe,
            reporter: Arc::clone(&reporter),
        });
        let compositor = Compositor::start(options.compositor, mode, screen, control)?;
        reporter.feed.get_or_init(|| compositor.feed()).send(margin);
        Ok(Self {
            compositor,
            reporter,
            translator: Translator::default(),
            window,
            size,
            gone: false,
        })
    }

    fn handle(&mut self, event: WindowEvent) {
        match event {
            WindowEvent::Resized(size) => {
                self.size = size;
                self.report_size();
            }
            WindowEvent::ScaleFactorChanged { .. } => self.report_size(),
            WindowEvent::Focused(focused) => self.reporter.send(DisplayEvent::Focused(focused)),
            WindowEvent::RedrawRequested => self.reporter.send(DisplayEvent::Exposed),
            WindowEvent::CloseRequested => self.reporter.send(DisplayEvent::CloseRequested),
            WindowEvent::Destroyed => {
                self.gone = true;
                self.compositor.quit();
            }
            event => self.translator.translate(event, |mut input| {
                input.set_time(Clock::real().now());
                self.reporter.send(DisplayEvent::Input(input));
            }),
        }
    }

    fn report_size(&self) {
        self.reporter.send(DisplayEvent::Resized {
            size: Size::new(self.size.width, self.size.height),
            scale: self.window.scale_factor() as f32,
        });
    }

    fn apply(&mut self, request: DisplayRequest) {
        let window = &self.window;
        match request {
            DisplayRequest::Cursor(cursor) => {
                window.set_cursor(icon(cursor));
                window.set_cursor_visible(cursor != Cursor::Hidden);
            }
            DisplayRequest::Title(title) => window.set_title(&clean_title(&title)),
            DisplayRequest::Fullscreen(on) => {
                window.set_fullscreen(on.then_some(Fullscreen::Borderless(None)));
            }
            DisplayRequest::Size(size) => {
                // Wayland takes the size at once, and sends no event for it.
                let asked = PhysicalSize::new(size.width, size.height);
                if let Some(size) = window.request_inner_size(asked) {
                    self.size = size;
                    self.report_size();
                }
            }
            DisplayRequest::TextInput(caret) => {
                window.set_ime_allowed(caret.is_some());
                if let Some(caret) = caret {
                    let position = PhysicalPosition::new(caret.left(), caret.top());
                    let size = PhysicalSize::new(caret.width(), caret.height());
                    window.set_ime_cursor_area(position, size);
                }
            }
            DisplayRequest::Quit => {}
        }
    }
}

impl Host<'_> {
    fn live(&mut self) -> Option<&mut Open> {
        self.open
            .as_mut()
            .filter(|open| !open.gone && !sys::x11::is_broken())
    }
}

impl ApplicationHandler<DisplayRequest> for Host<'_> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        let Some((options, backend, setup)) = self.plan.take() else {
            return;
        };
        let open = Open::new(event_loop, options, backend, self.proxy.clone());
        self.result = open.and_then(|open| {
            let compositor = &self.open.insert(open).compositor;
            setup(compositor).map(|()| compositor.quit_when_empty())
        });
        if self.result.is_err() {
            event_loop.exit();
        }
    }

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        if let Some(open) = self.live() {
            open.handle(event);
        }
    }

    fn user_event(&mut self, event_loop: &ActiveEventLoop, request: DisplayRequest) {
        if request == DisplayRequest::Quit {
            event_loop.exit();
        } else if let Some(open) = self.live() {
            open.apply(request);
        }
    }

    fn about_to_wait(&mut self, event_loop: &ActiveEventLoop) {
        if sys::x11::is_broken() {
            self.open
                .iter()
                .for_each(|open| open.reporter.report(Report::Lost(x11::LOST.into())));
            self.result = Err(WindowError::system(x11::LOST));
            event_loop.exit();
        } else if let Some(open) = self.live() {
            // winit has no event for a change of monitor or of mode.
            open.reporter.set_nominal(nominal_period(&open.window));
        }
    }
}

fn probe(
    backend: Backend,
    window: &Arc<Window>,
    nominal: Option<Duration>,
) -> io::Result<(DisplayKind, Arc<dyn Probe>)> {
    Ok(match backend {
        Backend::Wayland => {
            let surface = ForeignSurface::new(Arc::clone(window))?;
            (DisplayKind::Wayland, Arc::new(WaylandProbe::new(surface)?))
        }
        Backend::X11(connection) => {
            let id =
                x11::window_id(window).ok_or_else(|| io::Error::other("the window has no id"))?;
            let period = nominal.unwrap_or(DEFAULT_PERIOD);
            (
                DisplayKind::X11,
                Arc::new(X11Probe::new(*connection, id, period)?),
            )
        }
    })
}

/// The period that the window's monitor states, if that is believable.
fn nominal_period(window: &Window) -> Option<Duration> {
    let monitor = window
        .current_monitor()
        .or_else(|| window.available_monitors().next())?;
    let millihertz = monitor.refresh_rate_millihertz()?;
    (1_000..=1_000_000)
        .contains(&millihertz)
        .then(|| Duration::from_secs(1000) / millihertz)
}

/// Without control characters: winit panics at a NUL.
fn clean_title(title: &str) -> String {
    title
        .chars()
        .filter(|c| !c.is_control())
        .take(MAX_TITLE_CHARS)
        .collect()
}

fn icon(cursor: Cursor) -> CursorIcon {
    match cursor {
        Cursor::Arrow | Cursor::Hidden => CursorIcon::Default,
        Cursor::Hand => CursorIcon::Pointer,
        Cursor::Text => CursorIcon::Text,
        Cursor::Crosshair => CursorIcon::Crosshair,
        Cursor::Grab => CursorIcon::Grab,
        Cursor::Grabbing => CursorIcon::Grabbing,
        Cursor::ResizeHorizontal => CursorIcon::EwResize,
        Cursor::ResizeVertical => CursorIcon::NsResize,
        Cursor::Wait => CursorIcon::Wait,
        Cursor::NotAllowed => CursorIcon::NotAllowed,
    }
}
