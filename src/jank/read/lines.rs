//! The lines of a file that are not blank, each read into bounded memory.

use std::io::{BufRead, ErrorKind};

use super::error::{Problem, ReadError, unusable};
use crate::jank::recording::MAX_LINE;

pub(super) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// Bytes of blank lines in a row, past which the input is taken to have no end.
const MAX_BLANK: usize = 16 * MAX_LINE;

/// A line ends in LF, CR, or any number of CRs and an LF.
pub(super) struct Lines<R> {
    input: R,
    number: u64,
    line: Vec<u8>,
    has_line_end: bool,
    /// How many CRs have come in a row. The next byte tells whether each ended a line.
    carriage_returns: u64,
    is_truncated: bool,
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            number: 0,
            line: Vec::new(),
            has_line_end: false,
            carriage_returns: 0,
            is_truncated: false,
        }
    }

    /// Moves to the next line, if there is one.
    pub(super) fn advance(&mut self) -> Result<bool, ReadError> {
        let mut blank = 0;
        while self.read_line().map_err(|problem| self.error(problem))? {
            // A power cut can leave zeroes at the end of a file.
            blank += self.line.len() + 1;
            while self.line.pop_if(|byte| *byte == 0).is_some() {}
            if !self.text().is_empty() {
                return Ok(true);
            } else if blank > MAX_BLANK {
                return Err(self.error(unusable("there are over 16 MB of blank lines")));
            }
        }
        Ok(false)
    }

    fn read_line(&mut self) -> Result<bool, Problem> {
        self.line.clear();
        self.has_line_end = false;
        self.number += 1;
        while !self.has_line_end && !self.is_truncated {
            let bytes = match self.input.fill_buf() {
                Ok([]) => break,
                Ok(bytes) => bytes,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    self.is_truncated = true;
                    self.line.clear();
                    break;
                }
                Err(error) => return Err(error.into()),
            };
            if self.carriage_returns > 0 {
                let first = bytes[0];
                if let b'\r' | b'\n' = first {
                    self.input.consume(1);
                    self.carriage_returns = u64::from(first == b'\r') * (self.carriage_returns + 1);
                    self.number -= 1;
                    return Ok(true);
                }
                self.number += std::mem::take(&mut self.carriage_returns) - 1;
            }
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            let length = end.unwrap_or(bytes.len());
            self.line.extend(&bytes[..length]);
            self.has_line_end = end.is_some();
            self.carriage_returns = end.is_some_and(|end| bytes[end] == b'\r').into();
            self.input.consume(length + usize::from(self.has_line_end));
            if self.untrimmed().len() > MAX_LINE {
                return Err(unusable("the line is over 1 MB, which is the limit"));
            }
        }
        Ok(self.has_line_end || !self.line.is_empty())
    }

    /// The line without a byte-order mark, which files that were joined have in the middle too.
    pub(super) fn untrimmed(&self) -> &[u8] {
        self.line
            .strip_prefix(BYTE_ORDER_MARK)
            .unwrap_or(&self.line)
    }

    pub(super) fn text(&self) -> &[u8] {
        self.untrimmed().trim_ascii()
    }

    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Whether the line has an end. Only a file's last line may lack one, and be cut short.
    pub(super) fn has_line_end(&self) -> bool {
        self.has_line_end
    }

    /// Whether the text came from packed data that broke off.
    pub(super) fn is_truncated(&self) -> bool {
        self.is_truncated
    }

    pub(super) fn error(&self, problem: Problem) -> ReadError {
        problem.at(self.number)
    }

    pub(super) fn broken(&self, why: impl Into<String>) -> ReadError {
        self.error(Problem::Broken(why.into()))
    }
}
