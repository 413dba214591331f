//! UTF-16 in, UTF-8 out.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

/// Whether text that begins with `head` is UTF-16 and, if so, whether it is big-endian.
pub(super) fn detect(head: &[u8]) -> Option<bool> {
    match head {
        [0xff, 0xfe, 0, 0, ..] => None,
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(false),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(true),
        _ => None,
    }
}

pub(super) struct Utf16<R> {
    input: R,
    is_big_endian: bool,
    /// Bytes that are not yet a whole character.
    undecoded: Vec<u8>,
    decoded: VecDeque<u8>,
}

impl<R: BufRead> Utf16<R> {
    pub(super) fn new(input: R, is_big_endian: bool) -> Self {
        Self {
            input,
            is_big_endian,
            undecoded: Vec::new(),
            decoded: VecDeque::new(),
        }
    }

    fn decode(&mut self) {
        let unit = |pair: &[u8; 2]| match self.is_big_endian {
            true => u16::from_be_bytes(*pair),
            false => u16::from_le_bytes(*pair),
        };
        let mut pairs = self.undecoded.as_chunks().0;
        if let [whole @ .., last] = pairs
            && (0xd800..0xdc00).contains(&unit(last))
        {
            pairs = whole;
        }
        let text: String = char::decode_utf16(pairs.iter().map(unit))
            .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect();
        self.decoded = text.into_bytes().into();
        self.undecoded.drain(..pairs.len() * 2);
    }
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.is_empty() {
            let bytes = self.input.fill_buf()?;
            let length = bytes.len();
            if length == 0 {
                return Ok(0);
            }
            self.undecoded.extend(bytes);
            self.input.consume(length);
            self.decode();
        }
        self.decoded.read(out)
    }
}
