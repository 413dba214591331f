//! Sharing the machine with its other virtual terminals.
//!
//! The terminal stays in text mode, and its keyboard stays on. The kernel draws no console while a
//! card has a master, and gives no key to it while the keyboard is grabbed, and both of those end
//! with the process. So even a `SIGKILL` leaves a console that works.

use std::error::Error;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::rc::Rc;

use super::input::Inputs;
use super::screen::Screen;
use crate::compositor::{DisplayEvent, DisplayFeed};
use crate::looper::{Local, Repeat, Signal, Watch};
use crate::sys::console::Terminal;

/// Opens the virtual terminal that is showing. Only root may use the name that always means it.
fn open_active() -> io::Result<File> {
    let open = |path: &str| {
        File::options()
            .write(true)
            .custom_flags(libc::O_NOCTTY)
            .open(path)
    };
    open("/dev/tty0").or_else(|_| {
        open(&format!(
            "/dev/{}",
            fs::read_to_string("/sys/class/tty/tty0/active")?.trim()
        ))
    })
}

/// The terminal is given back before its signals stop being caught.
pub(super) struct Following {
    _terminal: Option<Rc<Terminal>>,
    _signals: Watch,
}

/// Reads `inputs` and keeps `screen` while this terminal is the one that is showing.
pub(super) fn follow(
    local: &Local,
    screen: Screen,
    inputs: Rc<Inputs>,
    feed: DisplayFeed,
) -> Result<Following, Box<dyn Error + Send + Sync>> {
    let (release, acquire) = (
        Signal::from_raw(libc::SIGRTMAX() - 1),
        Signal::from_raw(libc::SIGRTMAX()),
    );
    let terminal = open_active()
        .and_then(|file| Terminal::new(file, release.as_raw(), acquire.as_raw()))
        .map(Rc::new);
    let (own, weak) = (
        Rc::clone(&inputs),
        terminal.as_ref().map(Rc::downgrade).unwrap_or_default(),
    );
    let switcher = weak.clone();
    inputs.on_switch(move |number| {
        switcher
            .upgrade()
            .iter()
            .for_each(|it| it.switch_to(number))
    });
    // Both are pending only if the acquire came first, for no switch happens until a release is answered.
    let signals = local.on_signal(&[acquire, release], move |signal| {
        let Some(terminal) = weak.upgrade() else {
            return Repeat::Stop;
        };
        let is_ours = signal == acquire;
        if is_ours {
            if let Err(error) = screen.resume() {
                log::warn!(
                    "another program has kept the card; switch away and back to try again: {error}"
                );
                return Repeat::Again;
            }
            own.open_all();
        } else {
            if let Err(error) = screen.suspend() {
                log::warn!(
                    "the terminal cannot be switched, as the card cannot be given up: {error}"
                );
                terminal.answer_release(false);
                return Repeat::Again;
            }
            own.close_all();
            terminal.answer_release(true);
        }
        feed.send(DisplayEvent::Focused(is_ours));
        feed.send(DisplayEvent::Visible(is_ours));
        feed.send(DisplayEvent::Exposed);
        Repeat::Again
    })?;
    let terminal = terminal.and_then(|it| it.handle_switches().map(|()| it));
    let terminal =
        terminal.inspect_err(|error| log::info!("virtual terminals cannot be switched: {error}"));
    inputs.open_all();
    Ok(Following {
        _terminal: terminal.ok(),
        _signals: signals,
    })
}
