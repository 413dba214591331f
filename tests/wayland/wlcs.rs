//! The module that `wlcs`, the Wayland conformance suite, loads to drive the server. The structures
//! are those of its headers.

#![allow(unsafe_code, reason = "all of this faces C")]

use std::collections::HashMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::fd::IntoRawFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::input::{Button, PointerAction, PointerEvent, Position};
use frameloop::wayland::{ClientId, Server, ServerOptions};

// The suite has loaded libwayland-client.
unsafe extern "C" {
    fn wl_display_get_fd(display: *mut c_void) -> c_int;
    fn wl_proxy_get_id(proxy: *mut c_void) -> u32;
}

struct Running {
    server: Server,
    compositor: Compositor,
}

impl Running {
    /// The suite expects each of its calls to have taken effect when it returns.
    fn settle(&self) {
        assert!(self.server.wait_idle(Duration::from_secs(10)));
    }
}

#[repr(C)]
struct Extension(*const c_char, u32);

#[repr(C)]
struct Descriptor(u32, usize, *const Extension);

const fn extension(name: &'static CStr, version: u32) -> Extension {
    Extension(name.as_ptr(), version)
}

const EXTENSIONS: &[Extension] = &[
    extension(c"wl_compositor", 4),
    extension(c"wl_subcompositor", 1),
    extension(c"wl_shm", 1),
    extension(c"wl_output", 3),
    extension(c"wl_data_device_manager", 3),
    extension(c"wl_seat", 7),
    extension(c"xdg_wm_base", 3),
    extension(c"wp_viewporter", 1),
    extension(c"wp_presentation", 1),
];
const DESCRIPTOR: &Descriptor = &Descriptor(1, EXTENSIONS.len(), EXTENSIONS.as_ptr());

/// Its C part comes first.
#[repr(C)]
struct DisplayServer {
    version: u32,
    start: extern "C" fn(&mut Self),
    stop: extern "C" fn(&mut Self),
    create_client_socket: extern "C" fn(&mut Self) -> c_int,
    position_window: unsafe extern "C" fn(&mut Self, *mut c_void, *mut c_void, c_int, c_int),
    create_pointer: extern "C" fn(&mut Self) -> Box<Mouse>,
    create_touch: extern "C" fn(&mut Self) -> Box<Finger>,
    descriptor: extern "C" fn(&Self) -> &'static Descriptor,
    running: Option<Arc<Running>>,
    clients: HashMap<c_int, ClientId>,
}

impl DisplayServer {
    extern "C" fn create(_: c_int, _: *const *const c_char) -> Box<Self> {
        Box::new(Self {
            version: 2,
            start: Self::start,
            stop: Self::stop,
            create_client_socket: Self::create_client_socket,
            position_window: Self::position_window,
            create_pointer: Mouse::create,
            create_touch: Finger::create,
            descriptor: Self::descriptor,
            running: None,
            clients: HashMap::new(),
        })
    }

    extern "C" fn start(&mut self) {
        let display = HeadlessOptions::new().size((1024, 1024)).refresh(500.0);
        let options = CompositorOptions::new().keep_alive(true);
        let compositor = Compositor::headless(display.compositor(options)).unwrap();
        let server = Server::start(&compositor, ServerOptions::new().maximize(false)).unwrap();
        self.running = Some(Arc::new(Running { server, compositor }));
    }

    extern "C" fn stop(&mut self) {
        self.running = None;
    }

    fn running(&self) -> &Arc<Running> {
        self.running.as_ref().unwrap()
    }

    extern "C" fn create_client_socket(&mut self) -> c_int {
        let (client, socket) = self.running().server.connect().unwrap();
        let fd = socket.into_raw_fd();
        self.clients.insert(fd, client);
        fd
    }

    unsafe extern "C" fn position_window(
        &mut self,
        display: *mut c_void,
        surface: *mut c_void,
        x: c_int,
        y: c_int,
    ) {
        // SAFETY: the suite passes a live display, and a live surface of it.
        let (fd, surface) = unsafe { (wl_display_get_fd(display), wl_proxy_get_id(surface)) };
        let running = self.running();
        running.settle();
        running
            .server
            .move_window(self.clients[&fd], surface, (x, y));
        running.settle();
    }

    extern "C" fn descriptor(&self) -> &'static Descriptor {
        DESCRIPTOR
    }
}

extern "C" fn destroy<T>(_: Box<T>) {}

fn position(x: i32, y: i32) -> Position {
    Position::new(x as f32 / 256.0, y as f32 / 256.0)
}

fn inject(running: &Weak<Running>, event: PointerEvent) {
    if let Some(running) = running.upgrade() {
        running.settle();
        running.compositor.inject(event);
        running.settle();
    }
}

#[repr(C)]
struct Mouse {
    version: u32,
    move_to: extern "C" fn(&mut Self, i32, i32),
    move_by: extern "C" fn(&mut Self, i32, i32),
    release: extern "C" fn(&mut Self, c_int),
    press: extern "C" fn(&mut Self, c_int),
    destroy: extern "C" fn(Box<Self>),
    running: Weak<Running>,
    at: (i32, i32),
}

impl Mouse {
    extern "C" fn create(server: &mut DisplayServer) -> Box<Self> {
        Box::new(Self {
            version: 1,
            move_to: Self::move_to,
            move_by: Self::move_by,
            release: Self::release,
            press: Self::press,
            destroy,
            running: Arc::downgrade(server.running()),
            at: (0, 0),
        })
    }

    fn send(&self, action: PointerAction) {
        inject(
            &self.running,
            PointerEvent::mouse(action, position(self.at.0, self.at.1)),
        );
    }

    extern "C" fn move_to(&mut self, x: i32, y: i32) {
        self.at = (x, y);
        self.send(PointerAction::Move);
    }

    extern "C" fn move_by(&mut self, x: i32, y: i32) {
        self.move_to(self.at.0 + x, self.at.1 + y);
    }

    extern "C" fn release(&mut self, code: c_int) {
        self.send(PointerAction::Up(Button::Other(code as u16)));
    }

    extern "C" fn press(&mut self, code: c_int) {
        self.send(PointerAction::Down(Button::Other(code as u16)));
    }
}

#[repr(C)]
struct Finger {
    version: u32,
    down: extern "C" fn(&mut Self, i32, i32),
    move_to: extern "C" fn(&mut Self, i32, i32),
    up: extern "C" fn(&mut Self),
    destroy: extern "C" fn(Box<Self>),
    running: Weak<Running>,
    id: u64,
    at: Position,
}

impl Finger {
    extern "C" fn create(server: &mut DisplayServer) -> Box<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Box::new(Self {
            version: 1,
            down: Self::down,
            move_to: Self::move_to,
            up: Self::up,
            destroy,
            running: Arc::downgrade(server.running()),
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            at: Position::default(),
        })
    }

    /// Whatever its header says, the suite gives a finger's position in whole pixels.
    fn send(&mut self, action: PointerAction, x: i32, y: i32) {
        self.at = Position::new(x as f32, y as f32);
        inject(&self.running, PointerEvent::touch(self.id, action, self.at));
    }

    extern "C" fn down(&mut self, x: i32, y: i32) {
        self.send(PointerAction::Down(Button::Primary), x, y);
    }

    extern "C" fn move_to(&mut self, x: i32, y: i32) {
        self.send(PointerAction::Move, x, y);
    }

    extern "C" fn up(&mut self) {
        self.send(
            PointerAction::Up(Button::Primary),
            self.at.x as i32,
            self.at.y as i32,
        );
    }
}

#[repr(C)]
struct Integration {
    version: u32,
    create_server: extern "C" fn(c_int, *const *const c_char) -> Box<DisplayServer>,
    destroy_server: extern "C" fn(Box<DisplayServer>),
}

// SAFETY: nothing else in the suite's process has this name.
#[unsafe(export_name = "wlcs_server_integration")]
static INTEGRATION: Integration = Integration {
    version: 1,
    create_server: DisplayServer::create,
    destroy_server: destroy,
};
