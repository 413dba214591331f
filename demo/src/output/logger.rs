//! Prints warnings and errors, the library's included, to standard error.

use std::fmt;
use std::io::{self, Write};

use log::{Level, Log, Metadata, Record};

struct Stderr;

impl Log for Stderr {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= Level::Warn && metadata.target().starts_with("frameloop")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            let level = if record.level() == Level::Error {
                "error"
            } else {
                "warning"
            };
            say(format_args!("{level}: {}", record.args()));
        }
    }

    fn flush(&self) {}
}

/// Prints a line to standard error. If that is full or closed, the exit status still tells the result.
pub fn say(line: fmt::Arguments) {
    // In one write, so that the lines of several processes do not mix.
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn install() {
    if log::set_logger(&Stderr).is_ok() {
        log::set_max_level(Level::Warn.to_level_filter());
    }
}
