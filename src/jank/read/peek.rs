//! A buffered reader that can show more than one read's worth before anything is consumed.

use std::io::{self, BufRead, ErrorKind, Read};

const CAPACITY: usize = 1 << 16;

pub(super) struct Peek<R> {
    input: R,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    /// An error that came while peeking. It is due after the bytes before it.
    error: Option<io::Error>,
}

impl<R: Read> Peek<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            buffer: vec![0; CAPACITY].into(),
            start: 0,
            end: 0,
            error: None,
        }
    }

    /// The first bytes: until `is_enough` says so, the input ends or 64 KB are read. It waits for
    /// no more than that, since the input may be a pipe from a running program.
    pub(super) fn peek(&mut self, is_enough: impl Fn(&[u8]) -> bool) -> &[u8] {
        while !is_enough(&self.buffer[self.start..self.end]) && self.read_more() {}
        &self.buffer[self.start..self.end]
    }

    fn read_more(&mut self) -> bool {
        while self.error.is_none() && self.end < CAPACITY {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(length) => {
                    self.end += length;
                    return length > 0;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => self.error = Some(error),
            }
        }
        false
    }
}

impl<R: Read> BufRead for Peek<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.start == self.end {
            (self.start, self.end) = (0, 0);
            if !self.read_more()
                && let Some(error) = self.error.take()
            {
                return Err(error);
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, amount: usize) {
        self.start = self.end.min(self.start + amount);
    }
}

impl<R: Read> Read for Peek<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}
