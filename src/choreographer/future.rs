//! Awaiting a frame.

use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use super::{CallbackId, Choreographer, Frame, Phase};

/// The future of [`Choreographer::next_frame`]. Dropping it withdraws its request.
#[must_use = "the request for a frame is withdrawn when this is dropped"]
pub struct NextFrame {
    choreographer: Choreographer,
    id: CallbackId,
    slot: Rc<Slot>,
}

#[derive(Default)]
struct Slot {
    frame: Cell<Option<Frame>>,
    waker: Cell<Option<Waker>>,
}

impl Choreographer {
    /// Asks for a frame, and resolves to it.
    ///
    /// The task resumes in a message of its own just after that frame, so what it changes is drawn
    /// in the one that follows. To act within a frame, [`post`](Self::post) a callback.
    #[track_caller]
    pub fn next_frame(&self) -> NextFrame {
        let slot = Rc::new(Slot::default());
        let filled = Rc::clone(&slot);
        let id = self.post(Phase::Animation, move |frame| {
            filled.frame.set(Some(*frame));
            if let Some(waker) = filled.waker.take() {
                waker.wake();
            }
        });
        let choreographer = self.clone();
        NextFrame {
            choreographer,
            id,
            slot,
        }
    }
}

impl Future for NextFrame {
    type Output = Frame;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Frame> {
        self.slot.frame.get().map_or_else(
            || {
                self.slot.waker.set(Some(context.waker().clone()));
                Poll::Pending
            },
            Poll::Ready,
        )
    }
}

impl Drop for NextFrame {
    fn drop(&mut self) {
        self.choreographer.cancel(self.id);
    }
}

impl fmt::Debug for NextFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NextFrame")
            .field(&self.slot.frame.get())
            .finish()
    }
}
