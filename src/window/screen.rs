//! The window as the compositor sees it: pixels through softbuffer, and requests to winit.

use std::io;
use std::num::NonZeroU32;
use std::sync::Arc;

use softbuffer::{Context, SoftBufferError, Surface};
use winit::event_loop::EventLoopProxy;
use winit::raw_window_handle::{DisplayHandle, HandleError, HasDisplayHandle};
use winit::window::Window;

use super::probe::{Probe, Report, Reporter};
use crate::compositor::{
    Display, DisplayControl, DisplayFeed, DisplayKind, DisplayRequest, Painter, PresentTime,
};
use crate::geometry::{Rect, Size};
use crate::looper::{Local, Watch};
use crate::sys;

/// With more damaged rectangles than this, their bounds are presented instead.
const MAX_RECTS: usize = 64;

/// The connection that softbuffer draws on.
enum Connection {
    Winit(Arc<Window>),
    Separate,
}

impl HasDisplayHandle for Connection {
    fn display_handle(&self) -> Result<DisplayHandle<'_>, HandleError> {
        match self {
            Self::Winit(window) => window.display_handle(),
            Self::Separate => Ok(sys::x11::separate_connection()),
        }
    }
}

/// Shows the compositor's frames. Its surface holds the window, and so goes before it.
pub(super) struct Screen {
    surface: Surface<Connection, Arc<Window>>,
    kind: DisplayKind,
    probe: Arc<dyn Probe>,
    reporter: Arc<Reporter>,
    size: Size,
    /// How many frames in a row have been presented at this size.
    history: u32,
    damage: Vec<softbuffer::Rect>,
}

impl Screen {
    pub(super) fn new(
        window: &Arc<Window>,
        kind: DisplayKind,
        probe: Arc<dyn Probe>,
        reporter: Arc<Reporter>,
    ) -> Result<Self, SoftBufferError> {
        let context = Context::new(match kind {
            DisplayKind::X11 => Connection::Separate,
            _ => Connection::Winit(Arc::clone(window)),
        })?;
        let mut surface = Surface::new(&context, Arc::clone(window))?;
        // The buffers take their fds now, before any app can have used up the rest.
        let size = window.inner_size();
        surface.resize(non_zero(size.width), non_zero(size.height))?;
        surface.buffer_mut()?;
        Ok(Self {
            surface,
            kind,
            probe,
            reporter,
            size: Size::ZERO,
            history: 0,
            damage: Vec::with_capacity(MAX_RECTS),
        })
    }

    /// Wayland ends a client whose buffer is not a whole number of logical pixels. One drawn just
    /// before the scale changed may not be.
    fn is_unfit(&self, size: Size) -> bool {
        let window = self.surface.window();
        self.kind == DisplayKind::Wayland
            && window.inner_size() != (size.width, size.height).into()
            && {
                let scale = window.scale_factor().ceil() as u32;
                !size.width.is_multiple_of(scale) || !size.height.is_multiple_of(scale)
            }
    }

    fn show(
        &mut self,
        frame: u64,
        size: Size,
        painter: &mut dyn Painter,
    ) -> Result<bool, SoftBufferError> {
        if size != self.size {
            self.surface
                .resize(non_zero(size.width), non_zero(size.height))?;
            (self.size, self.history) = (size, 0);
        }
        let unfit = self.is_unfit(size);
        let mut buffer = self.surface.buffer_mut()?;
        // On Wayland a buffer keeps its age when it is resized.
        let age = Some(u32::from(buffer.age())).filter(|&age| age <= self.history);
        let changed = painter.paint(&mut buffer, age.unwrap_or(0));
        if unfit {
            self.history = 0;
            return Ok(false);
        }
        self.damage.clear();
        if changed.rects().len() > MAX_RECTS {
            self.damage.push(convert(changed.bounds()));
        } else {
            self.damage
                .extend(changed.rects().iter().copied().map(convert));
        }
        self.probe.before_present(frame);
        buffer.present_with_damage(&self.damage)?;
        self.history = self.history.saturating_add(1);
        if self.kind == DisplayKind::X11 {
            // Presenting does not flush. This does, and waits until the server has its copy.
            self.surface.buffer_mut()?;
        }
        Ok(self.probe.after_present(frame) & self.reporter.count_frame())
    }
}

impl Display for Screen {
    fn present(
        &mut self,
        frame: u64,
        size: Size,
        painter: &mut dyn Painter,
    ) -> io::Result<PresentTime> {
        if size != self.size && self.kind == DisplayKind::X11 {
            // softbuffer panics if it cannot open a larger buffer.
            sys::poll::check_spare_fds(2)?;
        }
        match self.show(frame, size, painter) {
            Ok(true) => Ok(PresentTime::Reported),
            Ok(false) => Ok(PresentTime::Modelled),
            Err(error) => Err(io::Error::other(format!(
                "the {} window takes no pixels: {error}",
                self.kind.name()
            ))),
        }
    }
}

fn non_zero(length: u32) -> NonZeroU32 {
    NonZeroU32::new(length).unwrap_or(NonZeroU32::MIN)
}

fn convert(rect: Rect) -> softbuffer::Rect {
    softbuffer::Rect {
        x: rect.left().max(0).cast_unsigned(),
        y: rect.top().max(0).cast_unsigned(),
        width: non_zero(rect.width()),
        height: non_zero(rect.height()),
    }
}

/// Passes the compositor's requests to the window's thread, and has its event thread watch the probe.
pub(super) struct Control {
    pub(super) proxy: EventLoopProxy<DisplayRequest>,
    pub(super) probe: Arc<dyn Probe>,
    pub(super) reporter: Arc<Reporter>,
}

impl DisplayControl for Control {
    fn attach(&mut self, feed: DisplayFeed) {
        self.reporter.feed.get_or_init(|| feed);
        let reporter = Arc::clone(&self.reporter);
        let sink = Box::new(move |report| reporter.report(report));
        let local =
            Local::current().ok_or_else(|| io::Error::other("the event thread has no looper"));
        match local.and_then(|local| Arc::clone(&self.probe).watch(&local, sink)) {
            Ok(watch) => Watch::detach(watch),
            Err(error) => self.reporter.report(Report::Lost(error.to_string())),
        }
    }

    fn request(&mut self, request: DisplayRequest) {
        // Once the event loop has ended there is no window to ask.
        let _ = self.proxy.send_event(request);
    }
}
