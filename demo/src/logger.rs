//! Prints warnings and errors, the library's included, to standard error.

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
            // In one write, so that the lines of several processes do not mix.
            let line = format!("{level}: {}\n", record.args());
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }

    fn flush(&self) {}
}

pub fn install() {
    if log::set_logger(&Stderr).is_ok() {
        log::set_max_level(Level::Warn.to_level_filter());
    }
}
