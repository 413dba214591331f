//! What an app and the compositor say to each other: plain data and buffers, nothing else.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use super::window::{WindowAttributes, WindowState};
use crate::bufferqueue::Pixels;
use crate::geometry::{Rect, Region, Size};
use crate::input::{Cursor, InputEvent};
use crate::record::{CallbackKind, Shown, Site, Stack};
use crate::render::Property;
use crate::time::Timestamp;
use crate::vsync::Pacing;

/// An app's end of its link to the compositor.
pub(crate) struct Connection {
    pub(crate) requests: Arc<dyn Sink<Request>>,
    /// The app's end of its vsync tube.
    pub(crate) vsync: OwnedFd,
    pub(crate) display: DisplayState,
    /// Whether buffers must be made so that another process can map them.
    pub(crate) shares_buffers: bool,
}

/// One direction of a connection. Sending never blocks, and keeps each thread's order.
pub(crate) trait Sink<M>: Send + Sync {
    /// Does nothing once the other side has gone.
    fn send(&self, message: M);
}

/// An app's own number for one of its layers. They rise with each layer, and are never reused.
///
/// Each connection has its own numbers, so there is no way to name another app's layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LayerKey(pub(crate) u64);

/// A sequence of transactions. One that has to wait holds back its own stream and no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stream {
    /// The app's thread. Only it creates, moves between parents and removes layers.
    App,
    /// Whichever thread draws this layer's `Surface`.
    Surface(LayerKey),
}

/// From an app to the compositor.
#[derive(Clone, Debug)]
pub(crate) enum Request {
    /// Adds to the stream's open transaction.
    Change {
        stream: Stream,
        layer: LayerKey,
        change: Change,
    },
    /// Closes the stream's open transaction. If it has a `frame`, [`Event::Feedback`] answers it.
    Commit {
        stream: Stream,
        timing: Timing,
        frame: Option<u64>,
    },
    Control(Control),
    /// Ends the connection, and takes the app's layers away.
    Disconnect,
}

/// One change to one layer.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    Create,
    /// Its children stay, unseen until they get another parent.
    Remove,
    Parent(Option<LayerKey>),
    /// Any property but the parent.
    Set(Property),
    /// Part of what differs in the buffer that comes next.
    Damage(Rect),
    /// Shows a buffer. [`Event::Released`] quotes `id` once the compositor has dropped `pixels`.
    Buffer {
        id: u64,
        pixels: Pixels,
    },
    Touchable(bool),
    /// Limits where it is touchable. The region is in the display's pixels, from the layer's corner.
    #[cfg_attr(not(feature = "wayland-server"), allow(dead_code))]
    TouchRegion(Option<Region>),
    /// From now on, while the mouse is over it, it gets a move after every drag and every change of
    /// the layers. A Wayland client that has moved its window must be entered again, even in place.
    #[cfg_attr(not(feature = "wayland-server"), allow(dead_code))]
    FollowHover,
    Focusable(bool),
    TakeFocus,
    Cursor(Cursor),
    /// Where the caret is, if the layer wants an input method.
    TextInput(Option<Rect>),
    /// Makes a window of a new layer.
    #[cfg_attr(not(any(feature = "remote", feature = "wm")), allow(dead_code))]
    Window(Box<WindowAttributes>),
    /// This transaction has the window's pixels for the [configuration](Event::Configure) with this serial number.
    Drawn(u64),
}

/// When a transaction is to reach the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    /// As soon as it can, replacing whatever has not been shown yet.
    Now,
    /// At a vsync of its own, after the transaction before it.
    InTurn,
    /// At the vsync nearest to this time, which it was drawn for.
    Vsync(Timestamp),
    /// At the first vsync from this time on.
    NotBefore(Timestamp),
}

/// The requests that are for the event thread, so that no composition delays them.
#[derive(Clone, Debug)]
pub(crate) enum Control {
    /// Every input event up to this serial number has been handled.
    InputHandled(u64),
    /// The answer to [`Event::Probe`].
    Running(Option<(CallbackKind, Site)>),
    /// The same, from an app whose stack is being sampled.
    RunningAt((CallbackKind, Site), Stack),
    Title(String),
    Fullscreen(bool),
    Pacing(Pacing),
    DamageFlash(bool),
    /// Acts as the window's close button does.
    Close,
}

/// From the compositor to an app.
#[derive(Clone, Debug)]
pub(crate) enum Event {
    Display(DisplayState),
    /// Serial numbers count from 1.
    Input {
        serial: u64,
        layer: LayerKey,
        event: InputEvent,
    },
    Focus {
        layer: LayerKey,
        focused: bool,
    },
    CloseRequested,
    /// Asks what the app's thread is running. It is answered without that thread's help.
    Probe,
    Released(u64),
    /// What became of a frame: `None` if a newer one replaced it unseen.
    Feedback {
        stream: Stream,
        frame: u64,
        shown: Option<Shown>,
    },
    /// Whether the frames of this layer's surface can be seen. At first they are taken to be.
    SurfaceVisible {
        layer: LayerKey,
        visible: bool,
    },
    /// From a window manager, in place of [`Event::Display`]. The serial number counts from 1, and
    /// rises when the window must draw again.
    #[cfg_attr(not(any(feature = "remote", feature = "wm")), allow(dead_code))]
    Configure {
        window: LayerKey,
        serial: u64,
        state: WindowState,
    },
    /// A window has been closed: with a reason if it was refused.
    #[cfg_attr(not(any(feature = "remote", feature = "wm")), allow(dead_code))]
    WindowClosed(LayerKey, Option<String>),
    /// The connection is over: with a reason if something went wrong.
    Closed(Option<String>),
}

/// What an app knows of the display.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DisplayState {
    pub(crate) size: Size,
    pub(crate) scale: f32,
    pub(crate) visible: bool,
    pub(crate) focused: bool,
}

/// An app takes its main window for the display.
impl From<WindowState> for DisplayState {
    fn from(
        WindowState {
            bounds,
            scale,
            visible,
            focused,
            ..
        }: WindowState,
    ) -> Self {
        Self {
            size: bounds.size(),
            scale,
            visible,
            focused,
        }
    }
}

impl DisplayState {
    /// Whether anything drawn would be seen.
    pub(crate) fn is_showing(&self) -> bool {
        self.visible && !self.size.is_empty()
    }
}

/// The compositor's number for a connection. It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClientId(pub(crate) u64);

/// What one connection may hold in the compositor. Asking for more ends it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) layers: usize,
    /// The bytes of the buffers that have been sent and not released.
    pub(crate) buffer_bytes: u64,
    /// Changes and commits that have not been applied yet.
    pub(crate) queued: usize,
}

impl Limits {
    /// For an app in this process, which could use up the memory by itself anyway.
    pub(crate) const TRUSTED: Self = Self {
        layers: usize::MAX,
        buffer_bytes: u64::MAX,
        queued: usize::MAX,
    };
}

/// The defaults for apps in other processes.
#[cfg(any(feature = "remote", feature = "wayland-server"))]
impl Limits {
    pub(crate) const APPS: usize = 32;
    pub(crate) const LAYERS: usize = 100;
    pub(crate) const BUFFER_BYTES: u64 = 512 << 20;
    /// The events that one may leave unread, past a full socket.
    pub(crate) const QUEUED_BYTES: usize = 1 << 20;

    pub(crate) fn untrusted(layers: usize, buffer_bytes: u64) -> Self {
        Self {
            layers,
            buffer_bytes,
            queued: layers.saturating_mul(32).max(4096),
        }
    }
}
