//! Gathers moves, so that a view hears of them once a frame.

use std::collections::VecDeque;

use super::{PointerEvent, Sample};

/// The moves that wait for a frame: one event for each pointer over each target of type `T`.
#[derive(Debug)]
pub(crate) struct MoveBatch<T> {
    /// In the order of their newest samples.
    moves: VecDeque<(T, PointerEvent)>,
    spare: Vec<Vec<Sample>>,
}

impl<T> Default for MoveBatch<T> {
    fn default() -> Self {
        Self {
            moves: VecDeque::new(),
            spare: Vec::new(),
        }
    }
}

impl<T: PartialEq> MoveBatch<T> {
    /// Adds a move. Returns it if it cannot join the batch, which must then be emptied first.
    pub(crate) fn push(&mut self, target: T, mut event: PointerEvent) -> Option<PointerEvent> {
        let index = self.moves.iter().position(|m| m.1.pointer == event.pointer);
        if let Some((old_target, old)) = index.map(|index| &self.moves[index])
            && (*old_target != target || old.modifiers != event.modifiers)
        {
            return Some(event);
        }
        let mut history = match index.and_then(|index| self.moves.remove(index)) {
            Some((_, mut old)) => {
                old.history.push(Sample {
                    time: old.time,
                    position: old.position,
                });
                old.history
            }
            None => self.spare.pop().unwrap_or_default(),
        };
        history.append(&mut event.history);
        event.history = history;
        self.moves.push_back((target, event));
        None
    }

    pub(crate) fn pop(&mut self) -> Option<(T, PointerEvent)> {
        self.moves.pop_front()
    }

    /// Takes back an event from `pop`, so that its storage serves a later one.
    pub(crate) fn recycle(&mut self, mut event: PointerEvent) {
        event.history.clear();
        self.spare.push(event.history);
    }
}
