//! A queue of entries in shared memory, with one writer and one reader.
//!
//! The ring is made of segments, and the writer always goes on in the lowest free one. So a link
//! whose reader keeps up touches only two, and they stay in the cache. An entry begins with a
//! header word, which is written last, and the word after the entry is 0 until there is another entry.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, fence};

use super::Fault;
use super::memory::Direction;
use super::message::spare_body;
use super::small_frame::HEAD_BYTES;

const SEGMENTS: usize = 32;
const SEGMENT_WORDS: usize = 4096;
pub(super) const RING_WORDS: usize = SEGMENTS * SEGMENT_WORDS;

/// The words in a cache line. Each entry begins one, so that a small entry crosses between CPUs at once.
const LINE: usize = 8;
const AHEAD: usize = 4 * LINE;

const ENTRY: u64 = 1;
const JUMP: u64 = 2;

/// What an entry consists of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) head_len: usize,
    pub(super) body_len: usize,
    /// They were sent on the socket before the entry was written.
    pub(super) fds: usize,
    /// Whether the body is in the last fd, and not in the ring.
    pub(super) is_bulk: bool,
}

impl Header {
    #[inline]
    pub(super) fn small(head_len: usize, body_len: usize) -> Self {
        Self {
            head_len,
            body_len,
            fds: 0,
            is_bulk: false,
        }
    }

    fn to_word(self) -> u64 {
        let (fds, head, body) = (self.fds as u64, self.head_len as u64, self.body_len as u64);
        ENTRY | u64::from(self.is_bulk) << 7 | fds << 8 | head << 16 | body << 32
    }

    fn from_word(word: u64) -> Self {
        Self {
            is_bulk: word >> 7 & 1 == 1,
            fds: usize::from((word >> 8) as u8),
            head_len: usize::from((word >> 16) as u16),
            body_len: (word >> 32) as usize,
        }
    }

    fn inline_len(self) -> usize {
        if self.is_bulk { 0 } else { self.body_len }
    }

    fn words(self) -> usize {
        (1 + self.head_len.div_ceil(8) + self.inline_len().div_ceil(8)).next_multiple_of(LINE)
    }

    /// Whether a segment can hold it.
    pub(super) fn fits(self) -> bool {
        self.fits_at(0)
    }

    fn fits_at(self, position: usize) -> bool {
        position % SEGMENT_WORDS + self.words() < SEGMENT_WORDS
    }

    /// What it counts for among the fds that wait in the kernel: a bulk body holds memory too.
    pub(super) fn fd_weight(self) -> u32 {
        (self.fds + if self.is_bulk { self.body_len >> 20 } else { 0 }) as u32
    }
}

#[derive(Debug, Default)]
pub(super) struct Writer {
    position: usize,
    /// Each line from its position up to this word begins with 0.
    cleared: usize,
    /// The segments that it has left and the reader has not, the oldest first.
    unread: VecDeque<usize>,
    segments_read: u32,
}

impl Writer {
    /// Whether an entry has room without [`reserve`](Self::reserve).
    #[inline]
    pub(super) fn has_room_here(&self, header: Header) -> bool {
        header.fits_at(self.position)
    }

    /// Makes room for an entry that [fits](Header::fits), unless every segment is in use.
    pub(super) fn reserve(&mut self, direction: Direction<'_>, header: Header) -> bool {
        if self.has_room_here(header) {
            return true;
        }
        let read = direction.segments_read().load(SeqCst);
        let freed = (read.wrapping_sub(self.segments_read) as usize).min(self.unread.len());
        self.unread.drain(..freed);
        self.segments_read = self.segments_read.wrapping_add(freed as u32);
        let current = self.position / SEGMENT_WORDS;
        let is_free = |segment: &usize| *segment != current && !self.unread.contains(segment);
        let Some(next) = (0..SEGMENTS).find(is_free) else {
            return false;
        };
        direction.ring[next * SEGMENT_WORDS].store(0, Relaxed);
        direction.ring[self.position].store(JUMP | (next as u64) << 8, Release);
        self.unread.push_back(current);
        self.position = next * SEGMENT_WORDS;
        self.cleared = self.position + LINE;
        true
    }

    /// Publishes the entry that room was reserved for.
    #[inline]
    pub(super) fn write(&mut self, ring: &[AtomicU64], header: Header, head: &[u8], body: &[u8]) {
        let words = &ring[self.position..=self.position + header.words()];
        let end = self.position + header.words();
        if end >= self.cleared {
            words[header.words()].store(0, Relaxed);
            self.cleared = end + LINE;
        }
        store(&words[1 + head.len().div_ceil(8)..], body);
        store(&words[1..], head);
        // The writer looks at a doorbell next, and the reader does the two in the other order.
        words[0].store(header.to_word(), Release);
        fence(SeqCst);
        self.position = end;
        // The reader's cache has the lines ahead from the last lap. Clearing them now takes them
        // back while no message waits for that.
        let ahead = (end + AHEAD).min((end + 1).next_multiple_of(SEGMENT_WORDS));
        while self.cleared < ahead {
            ring[self.cleared].store(0, Relaxed);
            self.cleared += LINE;
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Reader {
    pub(super) position: usize,
    segments_read: u32,
}

/// What a reader found.
pub(super) enum Next {
    Nothing,
    /// The end of a segment, which is now free.
    Jump,
    /// A header and the body, if that is inline. The head has been put in the given buffer.
    Entry(Header, Vec<u8>),
}

impl Reader {
    /// An entry is copied before it is parsed, so the writer gains nothing by changing it.
    pub(super) fn read(
        &mut self,
        direction: Direction<'_>,
        head: &mut Vec<u8>,
    ) -> Result<Next, Fault> {
        let word = direction.ring[self.position].load(Acquire);
        let header = Header::from_word(word);
        match word & 0x7F {
            _ if word == 0 => Ok(Next::Nothing),
            JUMP if word >> 8 < SEGMENTS as u64 => {
                // A circle of jumps would otherwise be read for ever, at no cost to its writer.
                direction.ring[self.position].store(0, Relaxed);
                self.position = (word >> 8) as usize * SEGMENT_WORDS;
                self.segments_read = self.segments_read.wrapping_add(1);
                direction.segments_read().store(self.segments_read, SeqCst);
                Ok(Next::Jump)
            }
            ENTRY if header.fits_at(self.position) => {
                let mut body = spare_body();
                load(&direction.ring[self.position + 1..], header.head_len, head);
                self.take_body(direction, header, &mut body);
                Ok(Next::Entry(header, body))
            }
            _ => Err(format!("the ring is malformed: {word:#x} is no header").into()),
        }
    }

    /// Copies the next entry's head, if it has no fd and a small head.
    #[inline(always)]
    pub(super) fn peek_small(
        &self,
        direction: Direction<'_>,
        head: &mut [u8; HEAD_BYTES],
    ) -> Option<Header> {
        let word = direction.ring[self.position].load(Acquire);
        let header = Header::from_word(word);
        if word as u16 != ENTRY as u16
            || header.head_len > HEAD_BYTES
            || !header.fits_at(self.position)
        {
            return None;
        }
        let words = &direction.ring[self.position + 1..][..header.head_len.div_ceil(8)];
        for (chunk, word) in head.as_chunks_mut().0.iter_mut().zip(words) {
            *chunk = word.load(Relaxed).to_ne_bytes();
        }
        Some(header)
    }

    /// Copies the body of the entry that has this header, and moves past it.
    #[inline]
    pub(super) fn take_body(
        &mut self,
        direction: Direction<'_>,
        header: Header,
        body: &mut Vec<u8>,
    ) {
        let start = self.position + 1 + header.head_len.div_ceil(8);
        load(&direction.ring[start..], header.inline_len(), body);
        self.position += header.words();
    }
}

#[inline]
fn store(words: &[AtomicU64], bytes: &[u8]) {
    let (whole, rest) = bytes.as_chunks::<8>();
    if !rest.is_empty() {
        let last = rest
            .iter()
            .rfold(0, |word, &byte| word << 8 | u64::from(byte));
        words[whole.len()].store(last.to_le(), Relaxed);
    }
    for (word, chunk) in words[..whole.len()].iter().zip(whole).rev() {
        word.store(u64::from_ne_bytes(*chunk), Relaxed);
    }
}

#[inline]
fn load(words: &[AtomicU64], len: usize, bytes: &mut Vec<u8>) {
    let words = words[..len.div_ceil(8)].iter();
    bytes.clear();
    bytes.extend(words.flat_map(|word| word.load(Relaxed).to_ne_bytes()));
    bytes.truncate(len);
}

#[cfg(test)]
mod tests {
    use super::super::memory::Memory;
    use super::*;

    #[test]
    fn entries_arrive_whole_and_in_order_however_far_the_reader_lags() {
        let (memory, _fd) = Memory::create().unwrap();
        let (direction, mut random) = (memory.outgoing(), fastrand::Rng::with_seed(1));
        let (mut writer, mut reader) = (Writer::default(), Reader::default());
        let (mut sent, mut head, mut refusals) = (VecDeque::new(), Vec::new(), 0);
        for step in 0..6000 {
            if random.u8(..10) < [8, 2][step / 1000 % 2] {
                let mut bytes = vec![0; random.usize(..=32_680) >> random.u8(..4)];
                random.fill(&mut bytes);
                let (head, body) = bytes.split_at(random.usize(..=bytes.len()));
                let (head_len, body_len, fds) = (head.len(), body.len(), step % 67);
                let header = Header {
                    head_len,
                    body_len,
                    fds,
                    is_bulk: false,
                };
                if writer.reserve(direction, header) {
                    writer.write(direction.ring, header, head, body);
                    sent.push_back((header, bytes));
                } else {
                    refusals += 1;
                }
                continue;
            }
            match reader.read(direction, &mut head).unwrap() {
                Next::Nothing => assert!(sent.is_empty()),
                Next::Jump => {}
                Next::Entry(header, body) => {
                    assert_eq!(
                        sent.pop_front(),
                        Some((header, [&head[..], &body].concat()))
                    );
                }
            }
        }
        assert!(refusals > 100, "{refusals}");
    }
}
