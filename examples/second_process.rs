//! A view in a second process. Click it: its process aborts, the window lives on, and another
//! process takes its place.
//!
//! `cargo run --example second_process --features remote`

use std::error::Error;
use std::process::{self, Command};
use std::{env, thread};

use frameloop::compositor::CompositorOptions;
use frameloop::geometry::{Color, Rect};
use frameloop::input::{InputEvent, PointerAction};
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::window::{self, WindowOptions};

type Failure = Box<dyn Error + Send + Sync>;

#[derive(Default)]
struct Bar {
    progress: f64,
}

impl View for Bar {
    fn input(&mut self, event: &InputEvent, _: &mut ViewContext) {
        if let InputEvent::Pointer(event) = event
            && let PointerAction::Up(_) = event.action
        {
            process::abort();
        }
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        self.progress = (frame.present_time().as_nanos() as f64 / 2e9).fract();
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let size = canvas.size();
        let width = (f64::from(size.width) * self.progress) as u32;
        let color = Color::rgb((process::id() % 4 * 85) as u8, 160, 220);
        canvas.clear(Color::hex(0x111423));
        canvas.fill_rect(Rect::new(0, 0, width, size.height), color);
    }
}

fn main() -> Result<(), Failure> {
    if let Some(name) = env::args().nth(1) {
        let options = ClientOptions::new("bar").address(Address::new(name));
        return Ok(remote::run(options, |app| app.show(Bar::default()))?);
    }

    let name = format!("example-{}", process::id());
    let mut child = Command::new(env::current_exe()?);
    child.arg(&name);
    let outlive_apps = CompositorOptions::new().keep_alive(true);
    let options = WindowOptions::new("Click to crash the app").size((480, 120));
    let _server = window::run_with(options.compositor(outlive_apps), |compositor| {
        let server = Server::start(compositor, ServerOptions::new().address(Address::new(name)))?;
        thread::spawn(move || {
            // A process that a signal has ended has no exit code.
            while child.status().is_ok_and(|status| status.code().is_none()) {
                println!("the app crashed: starting another");
            }
        });
        Ok::<_, Failure>(server)
    })?;
    Ok(())
}
