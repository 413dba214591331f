//! The packets of a trace, one at a time, with those that are compressed unpacked.

use std::io::{self, BufRead, Cursor, ErrorKind, Read};

use flate2::bufread::ZlibDecoder;
use prost::Message;
use ruzstd::decoding::StreamingDecoder;

use crate::jank::perfetto::ReadPacket;
use crate::jank::read::error::{Problem, unusable};
use crate::jank::read::gzip::check_expansion;

/// A larger packet is something else's, such as a heap dump, and is skipped.
const MAX_PACKET: u64 = 16_000_000;
/// The most that one packet of compressed packets may expand to.
const MAX_UNPACKED: u64 = 32_000_000;
/// The tag of `Trace.packet`.
const PACKET_TAG: u64 = 0x0a;

pub(in crate::jank::read) struct Packets<R> {
    input: R,
    /// What is left of the last compressed packet.
    unpacked: Cursor<Vec<u8>>,
    bytes: Vec<u8>,
    first: Option<ReadPacket>,
    count: u64,
    /// The bytes of all compressed packets so far, before and after unpacking.
    totals: (u64, u64),
    is_cut_short: bool,
}

impl<R: BufRead> Packets<R> {
    pub(in crate::jank::read) fn new(input: R) -> Self {
        Self {
            input,
            unpacked: Cursor::default(),
            bytes: Vec::new(),
            first: None,
            count: 0,
            totals: (0, 0),
            is_cut_short: false,
        }
    }

    /// Whether frameloop wrote the trace, and put its recording in it.
    pub(in crate::jank::read) fn begin_with_recording(&mut self) -> Result<bool, Problem> {
        self.first = self.next()?;
        let first = self.first.clone();
        Ok(first.and_then(ReadPacket::into_recording).is_some())
    }

    pub(super) fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    pub(super) fn next(&mut self) -> Result<Option<ReadPacket>, Problem> {
        if let first @ Some(_) = self.first.take() {
            return Ok(first);
        }
        while !self.is_cut_short {
            self.count += 1;
            let is_unpacked = self.unpacked.position() < self.unpacked.get_ref().len() as u64;
            let read = match is_unpacked {
                true => read_packet(&mut self.unpacked, &mut self.bytes),
                false => read_packet(&mut self.input, &mut self.bytes),
            };
            match read {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof && !is_unpacked => {
                    self.is_cut_short = true;
                    break;
                }
                Err(error) if error.kind() == ErrorKind::InvalidData || is_unpacked => {
                    return Err(self.damaged(error));
                }
                Err(error) => return Err(error.into()),
            }
            let packet = ReadPacket::decode(&*self.bytes).map_err(|error| self.damaged(error))?;
            match (&packet.deflated, &packet.zstd) {
                (None, None) => return Ok(Some(packet)),
                _ if is_unpacked => return Err(self.damaged("it is compressed twice")),
                (Some(bytes), _) => self.unpack(ZlibDecoder::new(&**bytes), bytes.len())?,
                (_, Some(bytes)) => {
                    let decoder = StreamingDecoder::new(&**bytes);
                    self.unpack(decoder.map_err(|error| self.damaged(error))?, bytes.len())?;
                }
            }
        }
        Ok(None)
    }

    fn unpack(&mut self, decoder: impl Read, length: usize) -> Result<(), Problem> {
        let mut bytes = std::mem::take(&mut self.unpacked).into_inner();
        bytes.clear();
        let read = decoder.take(MAX_UNPACKED + 1).read_to_end(&mut bytes);
        let expanded = read.map_err(|error| self.damaged(error))? as u64;
        if expanded > MAX_UNPACKED {
            return Err(unusable(
                "a packet expands to over 32 MB, which is the limit",
            ));
        }
        self.unpacked = Cursor::new(bytes);
        self.totals = (self.totals.0 + length as u64, self.totals.1 + expanded);
        check_expansion(self.totals.0, self.totals.1)
    }

    fn damaged(&self, why: impl std::fmt::Display) -> Problem {
        let count = self.count;
        unusable(format!(
            "packet {count} of the Perfetto trace is damaged: {why}"
        ))
    }
}

/// Puts the next packet in `bytes`, and returns whether there was one.
fn read_packet(input: &mut impl BufRead, bytes: &mut Vec<u8>) -> io::Result<bool> {
    bytes.clear();
    if input.fill_buf()?.is_empty() {
        return Ok(false);
    }
    match read_varint(input)? {
        PACKET_TAG => {}
        // A power cut can leave zeroes at the end of a file.
        0 => return Err(ErrorKind::UnexpectedEof.into()),
        _ => {
            return Err(io::Error::new(
                ErrorKind::InvalidData,
                "it does not begin as one",
            ));
        }
    }
    let length = read_varint(input)?;
    let read = match length {
        ..=MAX_PACKET => input.take(length).read_to_end(bytes)? as u64,
        _ => io::copy(&mut input.take(length), &mut io::sink())?,
    };
    match read == length {
        true => Ok(true),
        false => Err(ErrorKind::UnexpectedEof.into()),
    }
}

fn read_varint(input: &mut impl BufRead) -> io::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *input.fill_buf()?.first().ok_or(ErrorKind::UnexpectedEof)?;
        input.consume(1);
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(io::Error::new(
        ErrorKind::InvalidData,
        "a number has no end",
    ))
}
