//! The heads of [small messages](super::small), as values that need no allocation.
//!
//! The bytes are those of a [`Frame`](super::Frame). They are written and read by hand, since postcard
//! took a tenth of a whole call.

use super::{ReplyTo, WaitingThread};

/// No small head is longer.
pub(super) const HEAD_BYTES: usize = 56;

const CALL: u8 = 1;
const REPLY: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SmallFrame {
    Call(SmallCall),
    /// The result of the call with this number.
    Reply(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SmallCall {
    pub(crate) reply_to: Option<ReplyTo>,
    pub(crate) object: u64,
    pub(crate) interface: u32,
    pub(crate) method: u32,
    pub(crate) waiting: Option<WaitingThread>,
}

impl SmallFrame {
    /// Returns the length.
    #[inline(always)]
    pub(super) fn encode(self, bytes: &mut [u8; HEAD_BYTES]) -> usize {
        let mut output = Output { bytes, len: 0 };
        match self {
            Self::Call(call) => {
                output.put([CALL, call.reply_to.is_some().into()]);
                if let Some(ReplyTo { number, futex }) = call.reply_to {
                    output.varint(number);
                    match futex {
                        Some(word) => output.put([1, word]),
                        None => output.put([0]),
                    }
                }
                output.put(call.object.to_le_bytes());
                output.put(call.interface.to_le_bytes());
                output.put(call.method.to_le_bytes());
                output.put([call.waiting.is_some().into()]);
                if let Some(WaitingThread { pid, thread, token }) = call.waiting {
                    output.varint(pid.into());
                    output.varint(thread.into());
                    output.put(token.to_le_bytes());
                }
                output.put([0]);
            }
            Self::Reply(number) => {
                output.put([REPLY]);
                output.varint(number);
                output.put([0, 0]);
            }
        }
        output.len
    }

    /// Gives `None` for any other head, whether or not that is valid.
    #[inline(always)]
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut input = Input(bytes);
        let frame = match input.take()? {
            [CALL] => Self::Call(SmallCall {
                reply_to: match input.flag()? {
                    true => Some(ReplyTo {
                        number: input.varint(u64::BITS)?,
                        futex: match input.flag()? {
                            true => Some(u8::from_le_bytes(input.take()?)),
                            false => None,
                        },
                    }),
                    false => None,
                },
                object: u64::from_le_bytes(input.take()?),
                interface: u32::from_le_bytes(input.take()?),
                method: u32::from_le_bytes(input.take()?),
                waiting: match input.flag()? {
                    true => Some(WaitingThread {
                        pid: input.varint(u32::BITS)? as u32,
                        thread: input.varint(u32::BITS)? as u32,
                        token: u64::from_le_bytes(input.take()?),
                    }),
                    false => None,
                },
            }),
            [REPLY] => {
                let (number, is_failure) = (input.varint(u64::BITS)?, input.flag()?);
                (!is_failure).then_some(Self::Reply(number))?
            }
            _ => return None,
        };
        // All that is left is an empty list of references.
        matches!(input.0, [0]).then_some(frame)
    }
}

struct Output<'a> {
    bytes: &'a mut [u8; HEAD_BYTES],
    len: usize,
}

impl Output<'_> {
    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.bytes[self.len..self.len + N].copy_from_slice(&bytes);
        self.len += N;
    }

    #[inline(always)]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.put([value as u8 | 0x80]);
            value >>= 7;
        }
        self.put([value as u8]);
    }
}

struct Input<'a>(&'a [u8]);

impl Input<'_> {
    #[inline(always)]
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    /// The tag of an option or a result, or the count of a list of one item at most.
    #[inline(always)]
    fn flag(&mut self) -> Option<bool> {
        let [byte] = self.take()?;
        (byte < 2).then_some(byte == 1)
    }

    #[inline(always)]
    fn varint(&mut self, bits: u32) -> Option<u64> {
        let (mut value, mut shift) = (0, 0);
        while shift < bits {
            let [byte] = self.take()?;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return (byte.unbounded_shr(bits - shift) == 0).then_some(value);
            }
            shift += 7;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Call, Failure, Frame, Identity, Reference};
    use super::*;

    #[test]
    fn a_frame_is_small_or_is_declined_and_its_bytes_are_the_same() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut number = || random.u64(..) >> (random.u8(..4) * 20);
            let [a, b, c, threads, references, kind] = [(); 6].map(|()| number());
            let (pid, thread) = (a as u32, b as u32);
            let waiting = WaitingThread {
                pid,
                thread,
                token: c,
            };
            let chain = vec![waiting; threads as usize % 3];
            let references = vec![Reference::Receivers(a); references as usize % 2];
            let is_small =
                references.is_empty() && (kind % 5 == 2 || kind % 5 < 2 && chain.len() < 2);
            let futex = (b % 2 == 0).then_some(c as u8);
            let frame = match kind % 5 {
                kind @ (0 | 1) => Frame::Call(Call {
                    reply_to: (kind == 0).then_some(ReplyTo { number: a, futex }),
                    object: c,
                    interface: pid,
                    method: thread,
                    chain,
                    references,
                }),
                2 => Frame::Reply {
                    number: a,
                    outcome: Ok(references),
                },
                3 => Frame::Reply {
                    number: a,
                    outcome: Err(Failure::Dead),
                },
                _ => Frame::Hello(Identity::default()),
            };
            let bytes = postcard::to_stdvec(&frame).unwrap();
            let small = SmallFrame::decode(&bytes);
            let mut head = [0; HEAD_BYTES];
            let again = small
                .map(|it| it.encode(&mut head))
                .map(|len| head[..len].to_vec());
            assert_eq!(again, is_small.then_some(bytes), "{frame:?}");

            // Whatever else it accepts, postcard reads in the same way.
            let mut bytes = postcard::to_stdvec(&frame).unwrap();
            let place = random.usize(..bytes.len());
            bytes[place] = random.u8(..);
            if let Some(small) = SmallFrame::decode(&bytes) {
                let len = small.encode(&mut head);
                let [ours, theirs] = [&head[..len], &bytes].map(postcard::from_bytes::<Frame>);
                assert!(ours.is_ok() && ours == theirs, "{bytes:?}");
            }
        }
    }
}
