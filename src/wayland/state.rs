//! All that the server knows of one client. The modules for each protocol add its methods.

use std::ffi::CString;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use wayland_protocols::wp::presentation_time::server::wp_presentation::WpPresentation;
use wayland_protocols::wp::viewporter::server::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::shell::server::xdg_wm_base::XdgWmBase;
use wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
use wayland_server::protocol::wl_compositor::WlCompositor;
use wayland_server::protocol::wl_data_device_manager::WlDataDeviceManager;
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_seat::WlSeat;
use wayland_server::protocol::wl_shm::WlShm;
use wayland_server::protocol::wl_subcompositor::WlSubcompositor;
use wayland_server::{Client, DisplayHandle};

use super::ClientId;
use super::activity::Activity;
use super::clipboard::DataDevices;
use super::frame_callbacks::FrameCallbacks;
use super::layers::Layers;
use super::loans::Loans;
use super::output::Output;
use super::presentation::Presentation;
use super::seat::Seat;
use super::server::Shared;
use super::shell::Shell;
use super::surface::Surfaces;
use crate::compositor::window::MAIN_WINDOW;
use crate::compositor::{Change, Control, DisplayState, Event, Request, Stream, Timing};
use crate::time::{Clock, Timestamp};
use crate::vsync::AppEnd;

/// The code of `wl_display`'s error for a lack of memory, which also serves for a limit.
const NO_MEMORY: u32 = 2;

/// Implements the binding of a global that has nothing to announce.
macro_rules! plain_global {
    ($interface:ty) => {
        impl wayland_server::GlobalDispatch<$interface, ()> for State {
            fn bind(
                _: &mut Self,
                _: &wayland_server::DisplayHandle,
                _: &wayland_server::Client,
                new: wayland_server::New<$interface>,
                _: &(),
                init: &mut wayland_server::DataInit<'_, Self>,
            ) {
                init.init(new, ());
            }
        }
    };
}

/// Implements an interface's requests, and perhaps its end, without the arguments that none needs.
macro_rules! dispatch {
    ($interface:ty, $data:ty
        $(, request($state:pat, $resource:pat, $request:pat, $user:pat, $init:pat) $body:block)?
        $(, destroyed($end_state:pat, $end_resource:pat, $end_user:pat) $end:block)?
    ) => {
        impl wayland_server::Dispatch<$interface, $data> for State {
            fn request(
                _state: &mut Self,
                _: &wayland_server::Client,
                _resource: &$interface,
                _request: <$interface as wayland_server::Resource>::Request,
                _data: &$data,
                _: &wayland_server::DisplayHandle,
                _init: &mut wayland_server::DataInit<'_, Self>,
            ) {
                $(
                    let ($state, $resource, $request, $user, $init) =
                        (_state, _resource, _request, _data, _init);
                    $body
                )?
            }

            $(fn destroyed(
                $end_state: &mut Self,
                _: wayland_server::backend::ClientId,
                $end_resource: &$interface,
                $end_user: &$data,
            ) $end)?
        }
    };
}

pub(super) use {dispatch, plain_global};

/// What other threads send to a client's.
#[derive(Debug)]
pub(super) enum Message {
    Compositor(Event),
    SelectionChanged,
    /// Another client wants the selection with this number, in this type.
    Paste(u64, String, OwnedFd),
    #[cfg_attr(not(feature = "stacks"), allow(dead_code))]
    Ping,
}

pub(super) struct State {
    pub(super) shared: Arc<Shared>,
    pub(super) id: ClientId,
    pub(super) display: DisplayHandle,
    pub(super) peer: Client,
    clock: Clock,
    last_serial: u32,

    pub(super) surfaces: Surfaces,
    pub(super) shell: Shell,
    pub(super) seat: Seat,
    pub(super) output: Output,
    pub(super) data_devices: DataDevices,
    pub(super) callbacks: FrameCallbacks,
    pub(super) presentation: Presentation,
    pub(super) layers: Layers,
    pub(super) loans: Loans,
    /// Each of the client's pools has a handle of this, and so counts itself.
    pub(super) pools: Arc<()>,

    /// The last title that a toplevel was given, until a window manager has been told.
    pub(super) title: Option<String>,
    /// Whether anything has happened that could change the layers.
    pub(super) is_changed: bool,
    /// Whether the client's socket is full.
    pub(super) is_backed_up: bool,
    /// The last input event, until the compositor is told that it was passed on.
    unanswered: Option<u64>,
    /// What the requests have cost beyond their number, since this was last taken.
    pub(super) points: u32,
    pub(super) unclaimed_fds: usize,
    /// When the last requests were read, which is before their buffers were copied.
    pub(super) read_at: Timestamp,
}

impl State {
    pub(super) fn new(
        shared: Arc<Shared>,
        id: ClientId,
        (display, peer): (DisplayHandle, Client),
        screen: DisplayState,
        vsync: &Rc<AppEnd>,
    ) -> Self {
        // Some clients bind the highest version on offer, and crash at an event that they do not know.
        display.create_global::<Self, WlCompositor, ()>(4, ());
        display.create_global::<Self, WlSubcompositor, ()>(1, ());
        display.create_global::<Self, WlShm, ()>(1, ());
        display.create_global::<Self, WlOutput, ()>(3, ());
        display.create_global::<Self, WlDataDeviceManager, ()>(3, ());
        display.create_global::<Self, WlSeat, ()>(7, ());
        display.create_global::<Self, XdgWmBase, ()>(3, ());
        display.create_global::<Self, WpViewporter, ()>(1, ());
        display.create_global::<Self, WpPresentation, ()>(1, ());
        Self {
            output: Output::new(screen, shared.compositor.stats().period),
            shared,
            id,
            display,
            peer,
            clock: Clock::current(),
            last_serial: 0,
            surfaces: Surfaces::default(),
            shell: Shell::default(),
            seat: Seat::default(),
            data_devices: DataDevices::default(),
            callbacks: FrameCallbacks::new(Rc::clone(vsync)),
            presentation: Presentation::default(),
            layers: Layers::default(),
            loans: Loans::default(),
            pools: Arc::default(),
            title: None,
            is_changed: false,
            is_backed_up: false,
            unanswered: None,
            points: 0,
            unclaimed_fds: 0,
            read_at: Timestamp::ZERO,
        }
    }

    pub(super) fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub(super) fn next_serial(&mut self) -> u32 {
        self.last_serial = self.last_serial.wrapping_add(1);
        self.last_serial
    }

    pub(super) fn report(&self, activity: Activity) {
        if let Some(observer) = &self.shared.options.observer {
            observer(self.id, activity);
        }
    }

    /// Disconnects the client, and tells it why.
    pub(super) fn refuse(&self, why: &str) {
        let handle = self.display.backend_handle();
        if let Ok(display) = handle.object_for_protocol_id(self.peer.id(), &WL_DISPLAY_INTERFACE, 1)
        {
            handle.post_error(display, NO_MEMORY, CString::new(why).unwrap_or_default());
        }
    }

    pub(super) fn refuse_past(&self, limit: impl std::fmt::Display, what: &str) {
        self.refuse(&format!("a client can have at most {limit} {what}"));
    }

    pub(super) fn handle(&mut self, message: Message) {
        match message {
            Message::Compositor(event) => self.handle_event(event),
            Message::SelectionChanged => self.selection_changed(),
            Message::Paste(selection, mime_type, fd) => self.paste(selection, mime_type, &fd),
            Message::Ping => self.ping(),
        }
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Display(screen) => self.set_screen(screen),
            Event::Configure { serial, state, .. } => {
                self.set_screen(state.into());
                self.shell.configured(serial);
                self.is_changed = true;
            }
            Event::Input {
                serial,
                layer,
                event,
            } => {
                self.unanswered = Some(serial);
                self.input(self.layers.surface(layer), event);
            }
            Event::Focus { layer, focused } => {
                self.set_focus(self.layers.surface(layer).filter(|_| focused));
            }
            Event::CloseRequested => self.close_windows(),
            Event::Feedback { frame, shown, .. } => self.feedback(frame, shown),
            Event::Closed(Some(reason)) => self.refuse(&reason),
            // When the compositor ends, the client is left to whoever owns the server.
            Event::Closed(None)
            | Event::Probe
            | Event::WindowClosed(..)
            | Event::Released(_)
            | Event::SurfaceVisible { .. } => {}
        }
    }

    /// Brings the client's windows, its keyboard and its layers into line with what has happened.
    pub(super) fn reconcile(&mut self, mut send: impl FnMut(Request)) {
        if let Some(serial) = self.unanswered.take_if(|_| !self.is_backed_up) {
            send(Request::Control(Control::InputHandled(serial)));
        }
        if let Some(title) = self.title.take_if(|_| self.shell.is_managed()) {
            send(Request::Control(Control::Title(title)));
        }
        if std::mem::take(&mut self.is_changed) {
            self.send_changes(send);
        }
        self.loans.release_unused();
        self.send_due_callbacks();
    }

    fn send_changes(&mut self, mut send: impl FnMut(Request)) {
        self.update_shell();
        self.update_keyboard_focus();
        let (stream, mut has_changes) = (Stream::App, false);
        let has_new_pixels = self.update_layers(&mut |layer, change| {
            has_changes = true;
            send(Request::Change {
                stream,
                layer,
                change,
            });
        });
        if let Some(serial) = self.shell.take_drawn() {
            has_changes = true;
            send(Request::Change {
                stream,
                layer: MAIN_WINDOW,
                change: Change::Drawn(serial),
            });
        }
        let now = self.now();
        if has_changes || self.presentation.has_committed() {
            let frame = Some(
                self.presentation
                    .submit(has_new_pixels.then_some(self.read_at)),
            );
            let timing = Timing::Now;
            send(Request::Commit {
                stream,
                timing,
                frame,
            });
        }
        if has_new_pixels {
            self.report(Activity::Commit(self.read_at));
        }
        self.callbacks.request(now);
    }

    pub(super) fn end(&mut self, fault: Option<String>) {
        if self.layers.has_windows() {
            self.report(Activity::Closing);
        }
        self.shared.clipboard.leave(self.id);
        self.report(Activity::Disconnected(fault));
    }
}

/// A time as the protocol's events carry it: in milliseconds, which wrap.
pub(super) fn millis(time: Timestamp) -> u32 {
    (time.as_nanos() / 1_000_000) as u32
}
