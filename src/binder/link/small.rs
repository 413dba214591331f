//! The short way for most messages: a call or a result with no fd and no reference, and at most one
//! waiting thread. On the wire it is like any other, and whatever this declines takes the long way.

use std::sync::atomic::Ordering::Relaxed;

use super::ring::Header;
use super::small_frame::{HEAD_BYTES, SmallFrame};
use super::{Class, Link, Wake, small_weight};

impl Link {
    /// Like [`Link::send`], if the message can go straight into the ring. Returns whether it did.
    #[inline(always)]
    pub(crate) fn send_small(
        &self,
        frame: SmallFrame,
        body: &[u8],
        wake: Wake,
        class: Class,
    ) -> bool {
        let mut head = [0; HEAD_BYTES];
        let len = frame.encode(&mut head);
        self.send_small_head(&head[..len], body, wake, class)
    }

    fn send_small_head(&self, head: &[u8], body: &[u8], wake: Wake, class: Class) -> bool {
        let Some(ring) = self.outgoing().filter(|_| self.process.is_current()) else {
            return false;
        };
        let header = Header::small(head.len(), body.len());
        let mut sender = self.sender.lock();
        if !sender.is_ready_for(header) || sender.admit(class, Some(ring)).is_err() {
            return false;
        } else if class == Class::OneWay {
            sender.credit_used = sender.credit_used.wrapping_add(small_weight(body.len()));
        }
        let written = sender.write(ring, header, head, body, wake);
        drop(sender);
        self.settle(written, false);
        true
    }

    /// Takes the next message, if it is small, no other thread is reading, and `accept` gives
    /// something for it. Its body replaces `body`.
    ///
    /// `accept` runs under a lock, before any later message is read. It is told the frame, the body's
    /// length, and how many steps of reading have been taken.
    #[inline(always)]
    pub(crate) fn read_small<R>(
        &self,
        body: &mut Vec<u8>,
        accept: impl FnOnce(SmallFrame, usize, u64) -> Option<R>,
    ) -> Option<R> {
        let (ring, mut head) = (self.incoming()?, [0; HEAD_BYTES]);
        let mut reading = self.reading.lock();
        let receiver = reading
            .receiver
            .as_mut()
            .filter(|it| !it.is_due_a_check())?;
        let header = receiver.reader.peek_small(ring, &mut head)?;
        let frame = SmallFrame::decode(&head[..header.head_len])?;
        let accepted = accept(frame, header.body_len, receiver.steps)?;
        receiver.steps += 1;
        receiver.reader.take_body(ring, header, body);
        self.position.store(receiver.reader.position, Relaxed);
        Some(accepted)
    }
}
