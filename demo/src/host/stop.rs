//! Ends a compositor on a signal, after a time, or when told to.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use frameloop::compositor::CompositorHandle;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// A socket into which every reason to stop writes a byte.
#[derive(Debug)]
pub struct Stopper {
    reader: UnixStream,
    writer: UnixStream,
}

impl Stopper {
    /// From now on the first Ctrl-C asks for a clean end, and a second ends the program at once.
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = UnixStream::pair()?;
        crate::interrupt::flag()?;
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        Ok(Self { reader, writer })
    }

    /// A function that asks for the end.
    pub fn trigger(&self) -> io::Result<impl FnOnce() + Send + use<>> {
        let mut writer = self.writer.try_clone()?;
        Ok(move || _ = writer.write(&[0]))
    }

    /// Starts the thread that waits, with no polling, and then quits the compositor.
    pub fn watch(&self, compositor: CompositorHandle, limit: Option<Duration>) -> io::Result<()> {
        let mut reader = self.reader.try_clone()?;
        reader.set_read_timeout(limit)?;
        let wait = move || {
            // A timeout is as good a reason as a byte.
            let _ = reader.read_exact(&mut [0]);
            compositor.quit();
        };
        thread::Builder::new()
            .name("stopper".into())
            .spawn(wait)
            .map(drop)
    }
}
