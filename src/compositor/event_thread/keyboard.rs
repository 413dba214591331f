//! Which layer gets keys and text. It is told the time.

use std::time::Duration;

use super::router::{MAX_HELD, Routed};
use crate::compositor::target::{Address, Target};
use crate::input::{Key, KeyEvent, TextAction, TextEvent};
use crate::time::Timestamp;

/// An input method that is interrupted may commit what it had, for this long afterwards.
const LATE_COMMIT: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct Keyboard {
    /// In each of the latest windows, the layer that was last pressed, or asked for the focus.
    chosen: Vec<(u64, Address)>,
    last_focus_request: u64,
    /// The chosen layer or, while that is hidden, the topmost on screen that takes the focus.
    pub target: Option<Target>,
    /// The layer that has been told that it has the focus.
    focus: Option<Address>,
    display_unfocused: bool,
    /// A release goes where its press went, and names the same key, whatever has changed since.
    held: Vec<(u32, Key, Address)>,
    /// The layer that shows a pre-edit.
    composing: Option<Address>,
    /// The layer whose pre-edit was ended for it, and when.
    interrupted: Option<(Address, Timestamp)>,
}

impl Keyboard {
    /// Follows a change in the layers, or a press on one.
    pub fn update(
        &mut self,
        targets: &[Target],
        pressed: Option<Target>,
        now: Timestamp,
        emit: &mut dyn FnMut(Routed),
    ) {
        pressed.inspect(|target| self.choose(target));
        for target in targets {
            if target.input.focus_request > self.last_focus_request {
                self.last_focus_request = target.input.focus_request;
                if target.input.focusable {
                    self.choose(target);
                }
            }
        }
        let focusable = || {
            targets
                .iter()
                .filter(|target| target.input.focusable && target.is_in_focus)
        };
        let chosen = focusable().find(|it| self.chosen.contains(&(it.window, it.address)));
        let target = (chosen.or_else(|| focusable().find(|it| !it.bounds.is_empty()))).copied();
        let window = |target: Option<Target>| target.map_or(0, |it| it.window);
        if window(std::mem::replace(&mut self.target, target)) != window(target) {
            // A window that has lost the keyboard must get no repeats.
            self.release_held(now, emit);
        }
        self.update_focus(now, emit);
    }

    fn choose(&mut self, target: &Target) {
        self.chosen.retain(|it| it.0 != target.window);
        self.chosen.insert(0, (target.window, target.address));
        self.chosen.truncate(MAX_HELD);
    }

    fn release_held(&mut self, now: Timestamp, emit: &mut dyn FnMut(Routed)) {
        for (code, key, address) in self.held.drain(..) {
            let release = KeyEvent {
                time: now,
                code,
                ..KeyEvent::release(key)
            };
            emit(Routed::Input(address, release.into()));
        }
    }

    pub fn set_display_focus(
        &mut self,
        focused: bool,
        now: Timestamp,
        emit: &mut dyn FnMut(Routed),
    ) {
        if !focused {
            // The real releases will go to another window.
            self.release_held(now, emit);
        }
        self.display_unfocused = !focused;
        self.update_focus(now, emit);
    }

    pub fn route_key(&mut self, mut event: KeyEvent, emit: &mut dyn FnMut(Routed)) {
        self.interrupted.take_if(|_| event.pressed);
        let is_same = |&(code, key, _): &(u32, Key, Address)| {
            code == event.code && (code != 0 || key == event.key)
        };
        let held = self
            .held
            .iter()
            .position(is_same)
            .map(|index| self.held.swap_remove(index));
        let fresh = self
            .target
            .map(|target| (event.code, event.key, target.address));
        let Some((code, key, address)) = held.filter(|_| event.repeat || !event.pressed).or(fresh)
        else {
            return;
        };
        if !event.pressed {
            event.key = key;
        } else if self.held.len() < MAX_HELD {
            self.held.push((code, key, address));
        }
        emit(Routed::Input(address, event.into()));
    }

    pub fn route_text(&mut self, event: TextEvent, emit: &mut dyn FnMut(Routed)) {
        let target = self.target.map(|target| target.address);
        let interrupted = self
            .interrupted
            .filter(|&(_, at)| event.time - at < LATE_COMMIT);
        let address = interrupted.map(|(address, _)| address).or(target);
        let address = match (event.action, event.text.is_empty()) {
            (TextAction::Preedit, true) => self.composing.take().or(address),
            (TextAction::Preedit, false) => {
                (self.composing, self.interrupted) = (target, None);
                target
            }
            (TextAction::Commit, _) => {
                self.interrupted = None;
                address
            }
        };
        if let Some(address) = address {
            emit(Routed::Input(address, event.into()));
        }
    }

    fn update_focus(&mut self, now: Timestamp, emit: &mut dyn FnMut(Routed)) {
        let focus = self
            .target
            .filter(|_| !self.display_unfocused)
            .map(|it| it.address);
        if let Some(address) = self.composing.take_if(|it| Some(*it) != focus) {
            let end = TextEvent {
                time: now,
                ..TextEvent::preedit("", None)
            };
            self.interrupted = Some((address, now));
            emit(Routed::Input(address, end.into()));
            emit(Routed::ResetInputMethod);
        }
        if focus != self.focus {
            if let Some(old) = std::mem::replace(&mut self.focus, focus) {
                emit(Routed::Focus(old, false));
            }
            if let Some(new) = focus {
                emit(Routed::Focus(new, true));
            }
        }
    }
}
