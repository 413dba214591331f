//! The window's thread: it opens the window, starts the compositor and serves winit's events.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use winit::application::ApplicationHandler;
use winit::dpi::{LogicalSize, PhysicalPosition, PhysicalSize};
use winit::event::{Ime, MouseScrollDelta, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoopProxy};
use winit::platform::run_on_demand::EventLoopExtRunOnDemand;
use winit::platform::wayland::WindowAttributesExtWayland;
use winit::window::{CursorIcon, Fullscreen, Window, WindowId};

use super::backend::Backend;
use super::input::Translator;
use super::probe::{Probe, period_of};
use super::screen::Screen;
use super::wayland::{self, WaylandProbe};
use super::x11::{self, WheelFilter, X11Probe};
use super::{WindowError, WindowOptions};
use crate::compositor::{
    Compositor, CompositorHandle, DisplayEvent, DisplayFeed, DisplayKind, DisplayMode,
    DisplayRequest,
};
use crate::geometry::{Rect, Size};
use crate::input::Cursor;
use crate::sys;
use crate::sys::wayland::ForeignSurface;
use crate::time::Clock;

/// Longer titles break a Wayland connection.
const MAX_TITLE_CHARS: usize = 250;

/// Under a compositor that cannot bear the memory of decorations to grow, a window has this size
/// until it is first shown. That memory then has room for any size that follows.
const ROOMY: LogicalSize<u32> = LogicalSize::new(4096, 4096);

type Setup<'a> = Box<dyn FnOnce(&CompositorHandle) -> Result<(), WindowError> + 'a>;

struct Host<'a> {
    /// What the window is to be opened with, until it has been.
    plan: Option<(WindowOptions, Backend, Setup<'a>)>,
    window: Option<Window>,
    proxy: EventLoopProxy<DisplayRequest>,
    open: Option<Open>,
    result: Result<(), WindowError>,
}

struct Open {
    compositor: Compositor,
    feed: DisplayFeed,
    probe: Arc<dyn Probe>,
    /// Only X11 needs it.
    wheel: Option<WheelFilter>,
    caret: Option<Rect>,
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
        window: None,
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

fn create_window(
    event_loop: &ActiveEventLoop,
    options: &WindowOptions,
    backend: &Backend,
) -> Result<Window, WindowError> {
    let id = clean_title(&options.app_id.clone().unwrap_or_else(program_name));
    let size = match backend {
        Backend::Wayland {
            is_software_weston: true,
        } => ROOMY,
        _ => LogicalSize::new(options.size.width, options.size.height),
    };
    // X11 takes its class from the same attribute as Wayland its app id.
    let attributes = Window::default_attributes().with_name(&id, &id);
    let attributes = attributes
        .with_title(clean_title(&options.title))
        .with_inner_size(size);
    event_loop
        .create_window(attributes)
        .map_err(WindowError::system)
}

impl Open {
    fn new(
        window: Window,
        options: WindowOptions,
        backend: Backend,
        proxy: EventLoopProxy<DisplayRequest>,
    ) -> Result<Self, WindowError> {
        let window = Arc::new(window);
        let (kind, probe) = probe(backend, &window).map_err(WindowError::system)?;
        let is_timer = options.refresh.is_some();
        let screen = Screen::new(&window, kind, Arc::clone(&probe), is_timer, proxy);
        let screen = screen.map_err(WindowError::system)?;

        let size = window.inner_size();
        let stated = || {
            probe
                .period()
                .or_else(|| first_monitors_period(&window, kind))
        };
        let mode = DisplayMode {
            kind,
            refresh: (options.refresh).or_else(|| stated().map(|it| it.as_secs_f64().recip())),
            is_timer,
            // A window that is given the keyboard is told so.
            focused: false,
            ..DisplayMode::new((size.width, size.height), 0.0).scale(window.scale_factor() as f32)
        };
        let compositor = Compositor::start(screen, mode, options.compositor)?;
        let feed = compositor.feed();
        feed.send(DisplayEvent::Margin(probe.margin(mode.period())));
        Ok(Self {
            compositor,
            feed,
            probe,
            wheel: (kind == DisplayKind::X11).then(WheelFilter::default),
            caret: None,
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
            WindowEvent::Focused(focused) => self.feed.send(DisplayEvent::Focused(focused)),
            WindowEvent::RedrawRequested => self.feed.send(DisplayEvent::Exposed),
            WindowEvent::CloseRequested => self.feed.send(DisplayEvent::CloseRequested),
            WindowEvent::Destroyed => {
                self.gone = true;
                self.compositor.quit();
            }
            WindowEvent::MouseWheel {
                delta: MouseScrollDelta::LineDelta(x, y),
                ..
            } if self.wheel.as_mut().is_some_and(|it| it.is_release((x, y))) => {}
            // An input method that comes, or comes back, does not know where the caret is.
            WindowEvent::Ime(Ime::Enabled) => self.place_caret(),
            event => self.translator.translate(event, |mut input| {
                input.set_time(Clock::real().now());
                self.feed.send(DisplayEvent::Input(input));
            }),
        }
    }

    fn place_caret(&self) {
        if let Some(caret) = self.caret {
            let position = PhysicalPosition::new(caret.left(), caret.top());
            let size = PhysicalSize::new(caret.width(), caret.height());
            self.window.set_ime_cursor_area(position, size);
        }
    }

    fn report_size(&self) {
        self.probe.resized();
        self.feed.send(DisplayEvent::Resized {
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
                self.caret = caret;
                self.place_caret();
            }
            DisplayRequest::Quit => {}
        }
    }
}

impl Host<'_> {
    fn open(&mut self, event_loop: &ActiveEventLoop, window: Result<Window, WindowError>) {
        let Some((options, backend, setup)) = self.plan.take() else {
            return;
        };
        let open =
            window.and_then(|window| Open::new(window, options, backend, self.proxy.clone()));
        self.result = open.and_then(|open| {
            let compositor = &self.open.insert(open).compositor;
            setup(compositor).map(|()| compositor.quit_when_empty())
        });
        if self.result.is_err() {
            event_loop.exit();
        }
    }

    fn live(&mut self) -> Option<&mut Open> {
        self.open
            .as_mut()
            .filter(|open| !open.gone && !sys::x11::is_broken())
    }
}

impl ApplicationHandler<DisplayRequest> for Host<'_> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        let Some((options, backend, _)) = &self.plan else {
            return;
        };
        match create_window(event_loop, options, backend) {
            Ok(window) if window.inner_size().to_logical(window.scale_factor()) == ROOMY => {
                self.window = Some(window)
            }
            window => self.open(event_loop, window),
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
        // winit has now drawn the decorations of a window that began roomy.
        if let Some((window, (options, ..))) = self.window.take().zip(self.plan.as_ref()) {
            let _ = window
                .request_inner_size(LogicalSize::new(options.size.width, options.size.height));
            self.open(event_loop, Ok(window));
        }
        if sys::x11::is_broken() {
            self.open
                .iter()
                .for_each(|open| open.feed.send(DisplayEvent::Lost(x11::LOST.into())));
            self.result = Err(WindowError::system(x11::LOST));
            event_loop.exit();
        }
    }
}

fn probe(backend: Backend, window: &Arc<Window>) -> io::Result<(DisplayKind, Arc<dyn Probe>)> {
    Ok(match backend {
        Backend::Wayland { .. } => {
            let surface = ForeignSurface::new(Arc::clone(window))?;
            (
                DisplayKind::Wayland,
                Arc::new(WaylandProbe::new(surface, true)?),
            )
        }
        Backend::X11(connection) => {
            let id =
                x11::window_id(window).ok_or_else(|| io::Error::other("the window has no id"))?;
            (DisplayKind::X11, Arc::new(X11Probe::new(*connection, id)?))
        }
    })
}

/// A guess for Wayland, which says where a window is only once it has been shown.
fn first_monitors_period(window: &Window, kind: DisplayKind) -> Option<Duration> {
    let monitor = (kind == DisplayKind::Wayland).then(|| window.available_monitors().next())??;
    period_of(f64::from(monitor.refresh_rate_millihertz()?) / 1e3)
}

fn program_name() -> String {
    let path = std::env::args_os()
        .next()
        .map(std::path::PathBuf::from)
        .unwrap_or_default();
    path.file_name()
        .unwrap_or("frameloop".as_ref())
        .to_string_lossy()
        .into_owned()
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
