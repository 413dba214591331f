//! Reads the lines of a recording.

use std::io::BufRead;

use serde_json::Value;

use super::context::Context;
use super::error::{Problem, ReadError};
use super::lines::Lines;
use crate::jank::Run;
use crate::jank::recording::{FORMAT, Footer, FrameLine, Header, Names, VERSION};
use crate::jank::validity::Validator;
use crate::record::FrameRecord;

/// This many impossible frames get a warning each.
const MAX_WARNINGS: usize = 5;

pub(super) struct Recording<R> {
    lines: Lines<R>,
    names: Names,
    validator: Validator,
    faults: usize,
    at_footer: bool,
}

impl<R: BufRead> Recording<R> {
    /// `lines` is at the header.
    pub(super) fn new(lines: Lines<R>, context: &mut Context) -> Self {
        context.warn_of_unused_period();
        Self {
            lines,
            names: Names::default(),
            validator: Validator::default(),
            faults: 0,
            at_footer: false,
        }
    }

    pub(super) fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        while let Some(mut frame) = self.next_of_any_source()? {
            if !context.picks(&frame.source) {
                context.notes.truncate(MAX_WARNINGS);
                context.notes.append(&mut frame.notes);
                continue;
            }
            if let Some(fault) = self.validator.fault(&frame) {
                self.faults += 1;
                let warning = match self.faults {
                    ..=MAX_WARNINGS => format!("the frame {fault}"),
                    _ => format!("the frame {fault}; any more such lines are not listed"),
                };
                if self.faults <= MAX_WARNINGS + 1 {
                    context.warnings.push((Some(self.lines.number()), warning));
                }
            }
            return Ok(Some(frame));
        }
        context.is_cut_short = !self.at_footer;
        Ok(None)
    }

    fn next_of_any_source(&mut self) -> Result<Option<FrameRecord>, ReadError> {
        while self.lines.advance()? {
            let text = self.lines.text();
            let error = match serde_json::from_slice::<FrameLine>(text) {
                Ok(line) => {
                    self.at_footer = false;
                    let frame = line.into_record(&mut self.names).map(Some);
                    return frame.map_err(|why| self.lines.broken(why));
                }
                Err(error) => error,
            };
            self.at_footer = serde_json::from_slice(text).is_ok_and(|f: Footer| f.end_of_recording);
            if self.at_footer {
                continue;
            }
            let breaks_off = serde_json::from_slice::<Value>(text).is_err_and(|it| it.is_eof());
            if breaks_off && !self.lines.has_line_end() {
                break;
            }
            return Err(match parse_header(text) {
                Some(Ok(_)) => self.lines.broken("a second recording begins here"),
                _ => self.lines.broken(describe(&error)),
            });
        }
        Ok(None)
    }
}

/// The run that a line describes, if it is meant as a recording's header.
pub(super) fn parse_header(text: &[u8]) -> Option<Result<Run, Problem>> {
    let header: Value = match serde_json::from_slice(text) {
        Ok(header) => header,
        Err(error) if text.starts_with(b"{") && String::from_utf8_lossy(text).contains(FORMAT) => {
            return Some(Err(Problem::Broken(describe(&error))));
        }
        Err(_) => return None,
    };
    (header["format"] == FORMAT).then(|| match header["version"].as_u64() {
        Some(version) if version > VERSION => Err(Problem::Newer(version)),
        Some(1..) => {
            let header = serde_json::from_slice::<Header>(text).map_err(|error| describe(&error));
            header.and_then(Header::into_run).map_err(Problem::Broken)
        }
        _ => Err(Problem::Broken(format!(
            "the version is {:.40}, not a whole number from 1",
            header["version"].to_string()
        ))),
    })
}

/// The parser's message with its column, but not its line.
pub(super) fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let what = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(what, _)| what);
    let what: String = what.chars().take(200).collect();
    let what = what.replace("expected u64", "expected a whole number");
    format!("{what}, at column {}", error.column())
}
