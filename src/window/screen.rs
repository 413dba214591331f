//! The window as the compositor sees it: pixels through softbuffer, and requests to winit.

use std::io;
use std::num::NonZeroU32;
use std::sync::Arc;

use softbuffer::{Context, Surface};
use winit::event_loop::EventLoopProxy;
use winit::raw_window_handle::{DisplayHandle, HandleError, HasDisplayHandle};
use winit::window::Window;

use super::probe::Probe;
use super::x11::{self, ImageSender};
use crate::compositor::{
    Display, DisplayControl, DisplayEvent, DisplayFeed, DisplayFrame, DisplayKind, DisplayRequest,
    PresentTime,
};
use crate::geometry::{Rect, Region, Size};
use crate::looper::Local;
use crate::sys;
use crate::window::error::Fallible;

/// With more damaged rectangles than this, near ones are presented as one. A Wayland connection
/// ends if its buffer of 4 kB overflows.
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

/// Shows the compositor's frames.
pub(super) struct Screen {
    pixels: Pixels,
    kind: DisplayKind,
    probe: Arc<dyn Probe>,
    /// Whether a timer paces the frames, and the window system's times are ignored.
    is_timer: bool,
    proxy: EventLoopProxy<DisplayRequest>,
}

enum Pixels {
    Shared(Box<SharedBuffers>),
    Sent(Box<ImageSender>),
}

impl Screen {
    pub(super) fn new(
        window: &Arc<Window>,
        kind: DisplayKind,
        probe: Arc<dyn Probe>,
        is_timer: bool,
        proxy: EventLoopProxy<DisplayRequest>,
    ) -> Fallible<Self> {
        let sender = x11::window_id(window)
            .map(ImageSender::if_needed)
            .transpose()?;
        let pixels = match sender.flatten() {
            Some(sender) => Pixels::Sent(Box::new(sender)),
            None => Pixels::Shared(Box::new(SharedBuffers::new(window, kind)?)),
        };
        Ok(Self {
            pixels,
            kind,
            probe,
            is_timer,
            proxy,
        })
    }
}

/// Its surface holds the window, and so goes before it.
struct SharedBuffers {
    surface: Surface<Connection, Arc<Window>>,
    kind: DisplayKind,
    size: Size,
    /// How many frames in a row have been presented at this size.
    history: u32,
    changed: Region,
    damage: Vec<softbuffer::Rect>,
}

impl SharedBuffers {
    fn new(window: &Arc<Window>, kind: DisplayKind) -> Fallible<Self> {
        let context = Context::new(match kind {
            DisplayKind::X11 => Connection::Separate,
            _ => Connection::Winit(Arc::clone(window)),
        })
        .map_err(describe)?;
        let mut surface = Surface::new(&context, Arc::clone(window)).map_err(describe)?;
        // The buffers take their fds now, before any app can have used up the rest.
        let size = window.inner_size();
        surface
            .resize(non_zero(size.width), non_zero(size.height))
            .map_err(describe)?;
        surface.buffer_mut().map_err(describe)?;
        Ok(Self {
            surface,
            kind,
            size: Size::ZERO,
            history: 0,
            changed: Region::new(),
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

    /// Returns whether the frame was handed over.
    fn show(&mut self, frame: &mut DisplayFrame<'_>, probe: &dyn Probe) -> Fallible<bool> {
        let size = frame.size();
        if size != self.size {
            if self.kind == DisplayKind::X11 {
                // softbuffer panics if it cannot open a larger buffer.
                sys::poll::check_spare_fds(2)?;
            }
            self.surface
                .resize(non_zero(size.width), non_zero(size.height))
                .map_err(describe)?;
            (self.size, self.history) = (size, 0);
        }
        let (unfit, number) = (self.is_unfit(size), frame.number());
        let mut buffer = self.surface.buffer_mut().map_err(describe)?;
        // On Wayland a buffer keeps its age when it is resized.
        let age = Some(u32::from(buffer.age())).filter(|&age| age <= self.history);
        self.changed
            .clone_from(frame.paint(&mut buffer, size.width as usize, age.unwrap_or(0))?);
        if unfit {
            self.history = 0;
            return Ok(false);
        }
        self.changed.simplify(MAX_RECTS);
        self.damage.clear();
        self.damage
            .extend(self.changed.rects().iter().copied().map(convert));
        probe.before_present(number);
        buffer.present_with_damage(&self.damage).map_err(describe)?;
        self.history = self.history.saturating_add(1);
        if self.kind == DisplayKind::X11 {
            // Presenting does not flush. This does, and waits until the server has its copy.
            self.surface.buffer_mut().map_err(describe)?;
        }
        Ok(true)
    }
}

/// softbuffer's errors cannot cross threads.
fn describe(error: softbuffer::SoftBufferError) -> String {
    error.to_string()
}

impl Display for Screen {
    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let shown = match &mut self.pixels {
            Pixels::Shared(buffers) => buffers.show(frame, &*self.probe),
            Pixels::Sent(sender) => sender.show(frame).map(|()| true),
        };
        match shown {
            Ok(true) if !self.is_timer && self.probe.after_present(frame.number()) => {
                Ok(PresentTime::Reported)
            }
            Ok(_) => Ok(PresentTime::Modelled),
            Err(error) => Err(io::Error::other(format!(
                "the {} window takes no pixels: {error}",
                self.kind.name()
            ))),
        }
    }

    fn control(&mut self) -> Option<Box<dyn DisplayControl>> {
        Some(Box::new(Control {
            proxy: self.proxy.clone(),
            probe: Arc::clone(&self.probe),
            is_timer: self.is_timer,
        }))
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
struct Control {
    proxy: EventLoopProxy<DisplayRequest>,
    probe: Arc<dyn Probe>,
    is_timer: bool,
}

impl DisplayControl for Control {
    fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        let is_timer = self.is_timer;
        let sink = Box::new(move |event| {
            if !is_timer || matches!(event, DisplayEvent::Visible(_) | DisplayEvent::Lost(_)) {
                feed.send(event);
            }
        });
        let local =
            Local::current().ok_or_else(|| io::Error::other("the event thread has no looper"))?;
        Arc::clone(&self.probe).watch(&local, sink)?.detach();
        Ok(())
    }

    fn request(&mut self, request: DisplayRequest) {
        // Once the event loop has ended there is no window to ask.
        let _ = self.proxy.send_event(request);
    }
}
