//! A choreographer that follows a window of the program's own.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use frameloop::choreographer::{Choreographer, Phase};
use frameloop::looper::{Looper, Repeat};
use frameloop::window::follow_vsync;
use softbuffer::{Context, Surface};
use winit::event_loop::EventLoop;
use winit::platform::pump_events::EventLoopExtPumpEvents;
use winit::platform::x11::EventLoopBuilderExtX11;
use winit::window::Window;

use crate::guest::if_guest;
use crate::servers::{Weston, Xvfb};

/// Draws in each frame, and prints the source and the rate.
#[expect(deprecated, reason = "the closure forms are the shortest")]
fn own_window() {
    let mut event_loop = EventLoop::builder().with_any_thread(true).build().unwrap();
    let window = Arc::new(
        event_loop
            .create_window(Window::default_attributes())
            .unwrap(),
    );
    let context = Context::new(Arc::clone(&window)).unwrap();
    let mut surface = Surface::new(&context, Arc::clone(&window)).unwrap();
    let side = NonZeroU32::new(64).unwrap();
    surface.resize(side, side).unwrap();

    let looper = Looper::new().unwrap();
    let _following = follow_vsync(&looper.local(), Arc::clone(&window)).unwrap();
    let choreographer = Choreographer::of(&looper.local());
    let _drawing = choreographer
        .clone()
        .every_frame(Phase::Traversal, move |frame| {
            surface.buffer_mut().unwrap().present().unwrap();
            event_loop.pump_events(Some(Duration::ZERO), |_, _| {});
            // winit panics here if the window has entered an output that another has bound.
            window.current_monitor().map(|it| it.size());
            let hertz = frame.period().as_secs_f64().recip();
            println!("{} at {hertz:.0} Hz", choreographer.vsync_source());
            Repeat::Again
        });
    looper.run().unwrap();
}

#[test]
#[ignore = "needs Xvfb"]
fn on_x11() {
    if_guest(own_window);
    let xvfb = Xvfb::start(&["-fakescreenfps", "40"]);
    xvfb.guest(&[]).expect("x11-present at 40 Hz");
}

#[test]
#[ignore = "needs weston"]
fn on_wayland() {
    if_guest(own_window);
    let weston = Weston::headless(&[]);
    weston.guest(&[]).expect("wayland-presentation");
}
