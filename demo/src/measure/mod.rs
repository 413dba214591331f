//! The commands that measure: `run`, `bench`, `report` and `compare`.

pub mod bench;
pub mod compare;
mod input;
pub mod interrupt;
pub mod output;
pub mod picture;
pub mod report;
pub mod results;
pub mod run;
mod runs;
pub mod scene;
mod synthetic;

use std::io::{self, Write};

/// Prints to standard output. A reader that has gone, such as `head`, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match write(&mut io::stdout().lock()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            anyhow::bail!("cannot write to standard output: {error}")
        }
        _ => Ok(()),
    }
}
