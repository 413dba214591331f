//! The Wayland server, and measuring programs on it. Other people's programs are in `.ci/wayland_tests.py`.

mod bad_clients;
mod client;
mod input;
#[cfg(feature = "wm")]
mod managed;
mod pixels;
mod programs;

use std::time::Duration;

use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::geometry::Color;
use frameloop::wayland::{Server, ServerOptions};

use self::client::{Client, Window};

const RED: u32 = 0xFFFF_0000;
const GREEN: u32 = 0xFF00_FF00;
const BLUE: u32 = 0xFF00_00FF;
const BLACK: u32 = 0xFF00_0000;

struct Rig {
    server: Server,
    compositor: Compositor,
}

impl Rig {
    fn new() -> Self {
        Self::with(ServerOptions::new())
    }

    fn with(options: ServerOptions) -> Self {
        let compositor =
            Compositor::headless(HeadlessOptions::new().size((64, 48)).refresh(250.0)).unwrap();
        let server = Server::start(&compositor, options).unwrap();
        Self { server, compositor }
    }

    fn client(&self) -> Client {
        Client::new(self.server.connect().unwrap().1)
    }

    /// A client with a window of one colour on screen.
    fn shown(&self, size: (u32, u32), pixel: u32) -> (Client, Window) {
        let mut client = self.client();
        let (window, buffer) = (client.window(), client.solid(size, pixel));
        client.draw(window.surface, &buffer);
        self.settle();
        (client, window)
    }

    fn settle(&self) {
        assert!(self.server.wait_idle(Duration::from_secs(60)));
    }

    /// The top left corner of the display, row by row.
    fn pixels(&self, (width, height): (u32, u32)) -> Vec<u32> {
        self.settle();
        let screenshot = self.compositor.screenshot().unwrap();
        let pixel = |index| {
            let Color { r, g, b, a } = screenshot.pixel(index % width, index / width).unwrap();
            u32::from_be_bytes([a, r, g, b])
        };
        (0..width * height).map(pixel).collect()
    }
}

fn eventually(holds: impl Fn() -> bool) {
    for _ in 0..6000 {
        if holds() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("it never held");
}
