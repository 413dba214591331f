//! Unpacks a file if it is gzipped, and limits how far any compressed data may expand.

use std::io::{self, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

use super::error::{Problem, unusable};
use super::peek::Peek;

const MAX_EXPANDED: u64 = 4_000_000_000;
/// No capture compresses this well, so data that does is refused long before it is all unpacked.
const MAX_RATIO: u64 = 400;
const SMALL: u64 = 32_000_000;

/// Checks the totals of a file's compressed data so far.
pub(super) fn check_expansion(compressed: u64, expanded: u64) -> Result<(), Problem> {
    if expanded > MAX_EXPANDED {
        Err(unusable("it expands to over 4 GB, which is the limit"))
    } else if expanded > SMALL && expanded / MAX_RATIO > compressed {
        Err(unusable(
            "it expands to over 400 times its size, which is the limit; unpack it first",
        ))
    } else {
        Ok(())
    }
}

/// A file's bytes, unpacked. Packed data that breaks off ends in `ErrorKind::UnexpectedEof`.
pub(super) enum Unpacked<R> {
    Plain(Peek<R>),
    Gzip(Box<MultiGzDecoder<io::Take<Peek<R>>>>, u64),
}

impl<R: Read> Unpacked<R> {
    pub(super) fn new(input: R) -> Self {
        let mut input = Peek::new(input);
        match input.peek(|head| head.len() >= 2) {
            // What is left of the `take` tells how much has been read.
            [0x1f, 0x8b, ..] => Self::Gzip(Box::new(MultiGzDecoder::new(input.take(u64::MAX))), 0),
            _ => Self::Plain(input),
        }
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (decoder, expanded) = match self {
            Self::Plain(input) => return input.read(out),
            Self::Gzip(decoder, expanded) => (decoder, expanded),
        };
        let length = decoder.read(out).map_err(|error| match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                unusable(format!("its gzip data is damaged: {error}")).into_io()
            }
            _ => error,
        })?;
        *expanded += length as u64;
        check_expansion(u64::MAX - decoder.get_ref().limit(), *expanded)
            .map_err(Problem::into_io)?;
        Ok(length)
    }
}
