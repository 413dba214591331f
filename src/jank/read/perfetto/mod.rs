//! Perfetto's traces: Android's frame timeline, or the recording that one of ours holds.

mod frames;
mod packets;
mod slices;

use std::collections::VecDeque;
use std::io::{self, BufRead, ErrorKind, Read};

pub(super) use self::frames::read_timeline;
pub(super) use self::packets::Packets;
use super::error::Problem;

/// A trace begins with the byte of a line feed. What follows that is not text.
pub(super) fn is_trace(head: &[u8]) -> bool {
    let is_control = |byte: &u8| matches!(byte, 1..=8 | 0x0e..=0x1a | 0x1c..=0x1f);
    head.starts_with(b"\n") && head.iter().take(256).any(is_control)
}

/// The text of the recording in a trace. It ends in `ErrorKind::UnexpectedEof` if that is cut short.
pub(super) struct Embedded<R> {
    packets: Packets<R>,
    text: VecDeque<u8>,
}

impl<R> Embedded<R> {
    pub(super) fn new(packets: Packets<R>) -> Self {
        let text = VecDeque::new();
        Self { packets, text }
    }
}

impl<R: BufRead> Read for Embedded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.text.is_empty() {
            match self.packets.next().map_err(Problem::into_io)? {
                Some(packet) => self.text = packet.into_recording().unwrap_or_default().into(),
                None if self.packets.is_cut_short() => return Err(ErrorKind::UnexpectedEof.into()),
                None => return Ok(0),
            }
        }
        self.text.read(out)
    }
}
