//! Apps on a screen with no window system, through the kernel's DRM/KMS and evdev.
//!
//! ```no_run
//! use frameloop::device::{self, DeviceOptions};
//! use frameloop::geometry::{Color, Rotation};
//! use frameloop::surface::Canvas;
//! use frameloop::view::View;
//!
//! struct Sky;
//!
//! impl View for Sky {
//!     fn draw(&mut self, canvas: &mut Canvas) {
//!         canvas.clear(Color::rgb(120, 180, 240));
//!     }
//! }
//!
//! device::run(DeviceOptions::new().rotation(Rotation::Deg90), |app| app.show(Sky))?;
//! # Ok::<(), device::DeviceError>(())
//! ```

mod card;
mod console;
mod error;
mod input;
mod options;
mod screen;

use std::error::Error;
use std::time::Duration;

use self::card::Card;
pub use self::error::DeviceError;
use self::input::Inputs;
pub use self::options::DeviceOptions;
use self::screen::Screen;
use crate::compositor::{Compositor, CompositorHandle, DisplayEvent, DisplayKind, DisplayMode};
use crate::looper::{Local, LooperThread};
use crate::time::Clock;
use crate::view::{App, Setup};

/// Takes the screen and the input devices for one app, and returns when the app has ended.
///
/// `setup` runs on the app's own thread. Three more are started: for the compositor, for vsync and
/// routing, and for the input devices. To hear of a switch of virtual terminal, it catches the two
/// highest real-time signals.
///
/// # Errors
/// If no card can be used or it is lost, or if the app fails or panics.
pub fn run<R: Setup>(
    options: DeviceOptions,
    setup: impl FnOnce(&App) -> R + Send + 'static,
) -> Result<(), DeviceError> {
    run_with(options, |compositor| compositor.spawn_app("app", setup)).map(drop)
}

/// Takes the screen and the input devices, lets `setup` start any number of apps, and returns when
/// the compositor has quit: by default, with its last app.
///
/// `setup` runs on the calling thread. Its value is kept until the end, and then returned.
/// Otherwise this is like [`run`].
///
/// # Errors
/// If no card can be used or it is lost, if `setup` fails, or if an app fails or panics.
pub fn run_with<T, E: Into<Box<dyn Error + Send + Sync>>>(
    options: DeviceOptions,
    setup: impl FnOnce(&CompositorHandle) -> Result<T, E>,
) -> Result<T, DeviceError> {
    if Clock::current().is_simulated() {
        return Err(DeviceError::System(
            "a device cannot run on simulated time".into(),
        ));
    }
    // Some kernels let only the thread that opened a card give it up and take it back, unless it is root's.
    let input = LooperThread::spawn_own("frameloop-input", |_| Ok(None));
    let input = input.map_err(DeviceError::system)?;
    let found = input.call(Duration::MAX, move |_| Card::find(options.card.as_deref()));
    let (card, output) = found.map_err(DeviceError::system)??;
    let mode = DisplayMode {
        kind: DisplayKind::Device,
        ..DisplayMode::new(output.size(), output.hertz())
            .scale(options.scale)
            .rotation(options.rotation)
            .software_cursor(true)
    };
    let screen = Screen::new(card, output)?;
    let compositor = Compositor::start(screen.clone(), mode, options.compositor)?;
    let (feed, layout) = (compositor.feed(), options.keyboard_layout);
    // A flip must be queued before the card's interrupt for that vsync.
    feed.send(DisplayEvent::Margin(mode.period() / 16));
    let started = input.call(Duration::MAX, move |following| {
        let local = Local::current().expect("a looper's callback is running");
        let inputs = Inputs::new(&local, feed.clone(), mode, layout.as_deref())?;
        console::follow(&local, screen, inputs, feed).map(|it| *following = Some(it))
    });
    started
        .map_err(DeviceError::system)?
        .map_err(DeviceError::system)?;
    let value = setup(&compositor).map_err(|error| DeviceError::Setup(error.into()))?;
    compositor.wait();
    let joined = compositor.join();
    input.join().map_err(DeviceError::system)?;
    Ok(joined.map(|()| value)?)
}
