//! A looper inside winit. It needs a display.
//!
//! winit cannot watch another fd, so a small thread does, and wakes it through a proxy. The
//! looper's callbacks still run on winit's thread.

mod guest;

use std::os::fd::AsRawFd;
use std::{io, thread};

use frameloop::looper::{Looper, LooperError, Turn};
use guest::{BUDGET, Guest, Outcome};
use mio::unix::SourceFd;
use winit::application::ApplicationHandler;
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, EventLoop, EventLoopProxy};
use winit::window::WindowId;

struct Host {
    looper: Looper,
    turns: u32,
    outcome: Result<Turn, LooperError>,
}

impl ApplicationHandler for Host {
    fn user_event(&mut self, event_loop: &ActiveEventLoop, (): ()) {
        self.turns += 1;
        self.outcome = self.looper.turn(BUDGET);
        if matches!(self.outcome, Ok(Turn::Quit) | Err(_)) {
            event_loop.exit();
        }
    }

    fn resumed(&mut self, _: &ActiveEventLoop) {}

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, _: WindowEvent) {}
}

/// Sends winit one event for each edge of the looper's fd.
fn bridge(looper: &Looper, proxy: EventLoopProxy<()>) -> io::Result<()> {
    let (mut poll, mut events) = (mio::Poll::new()?, mio::Events::with_capacity(1));
    let fd = looper.as_raw_fd();
    poll.registry()
        .register(&mut SourceFd(&fd), mio::Token(0), mio::Interest::READABLE)?;
    thread::spawn(move || {
        // An interrupted wait is only a spare turn.
        while proxy.send_event(()).is_ok() {
            let _ = poll.poll(&mut events, None);
        }
    });
    Ok(())
}

fn main() -> Outcome {
    let (event_loop, looper) = (EventLoop::new()?, Looper::new()?);
    bridge(&looper, event_loop.create_proxy())?;
    let guest = Guest::start(&looper)?;
    let mut host = Host {
        looper,
        turns: 0,
        outcome: Ok(Turn::Idle),
    };
    event_loop.run_app(&mut host)?;
    host.outcome?;
    guest.check(host.turns);
    Ok(())
}
