//! The commands that measure: `run`, `bench`, `report` and `compare`.

pub mod bench;
pub mod compare;
pub mod output;
pub mod picture;
pub mod report;
pub mod results;
pub mod run;
pub mod scene;
mod synthetic;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use frameloop::jank::{Reader, Report};
use signal_hook::consts::{SIGINT, SIGTERM};

/// Prints to standard output. A reader that has gone, such as `head`, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match write(&mut io::stdout().lock()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            anyhow::bail!("cannot write to standard output: {error}")
        }
        _ => Ok(()),
    }
}

/// A flag that the first Ctrl-C sets, so that files can be left in order. A second ends the program.
pub fn interrupt_flag() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&flag))?;
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}

fn warn_if_cut_short<R: io::Read>(reader: &Reader<R>, path: &Path, report: &Report) {
    if reader.is_cut_short() {
        let frames = report.frames + report.warmup_frames;
        eprintln!("warning: {path:?} was cut short; using its {frames} whole frames");
    }
}
