//! `wl_keyboard`.

use wayland_server::Resource;
use wayland_server::protocol::wl_keyboard::{KeyState, WlKeyboard};

use super::keymap::{self, KeymapFile};
use crate::input::{Key, KeyEvent, TextAction, TextEvent};
use crate::sys::xkb;
use crate::time::Timestamp;
use crate::wayland::state::{State, dispatch, millis};
use crate::wayland::surface::SurfaceId;

/// A client repeats a held key itself: this many times a second, after this many milliseconds.
const REPEAT_RATE: i32 = 25;
const REPEAT_DELAY: i32 = 600;
/// The key that stands in for a character which the keymap lacks.
const SPARE_KEY: u32 = 30;
/// Each keymap that waits behind a full socket holds an fd.
const MAX_UNREAD_KEYMAPS: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Keyboard {
    resources: Vec<WlKeyboard>,
    focus: Option<SurfaceId>,
    /// The codes of the keys that are down.
    held: Vec<u32>,
    /// It is made at the first key, since that takes some milliseconds.
    state: Option<xkb::State>,
    /// What the client has been told: held, latched and locked modifiers, and the layout.
    modifiers: [u32; 4],
    /// Whether the last event was a key's press, so that the text which follows it is typed already.
    has_typed: bool,
    unread_keymaps: usize,
}

/// The key of a lock that the host's keyboard has in the other state. No event tells of the locks
/// that were set before a client had the keyboard, but the meaning of a key shows them.
fn differing_lock(state: &xkb::State, event: &KeyEvent) -> Option<u32> {
    const CAPS_LOCK: u32 = 58;
    const NUM_LOCK: u32 = 69;
    let [depressed, ..] = state.modifiers();
    if !event.pressed || event.code == 0 || event.modifiers.shift || depressed != 0 {
        return None;
    }
    let ours = state.character(event.code).filter(|it| !it.is_control());
    let is_keypad = matches!(event.code, 71..=73 | 75..=77 | 79..=83);
    match (ours, event.key) {
        (Some(ours), Key::Character(theirs)) => {
            let is_other_case = ours != theirs && ours.to_lowercase().eq(theirs.to_lowercase());
            is_other_case.then_some(CAPS_LOCK)
        }
        (None, Key::Character(_)) | (Some(_), _) => is_keypad.then_some(NUM_LOCK),
        (None, _) => None,
    }
}

impl State {
    pub(super) fn add_keyboard(&mut self, keyboard: WlKeyboard) {
        if let Some(keymap) = &self.shared.keymap {
            keymap.file.send(&keyboard);
        }
        let unread = &mut self.seat.keyboard.unread_keymaps;
        *unread = if self.is_backed_up { *unread + 1 } else { 0 };
        if *unread > MAX_UNREAD_KEYMAPS {
            self.refuse_past(MAX_UNREAD_KEYMAPS, "keymaps unread");
        }
        self.points += 256;
        if keyboard.version() >= 4 {
            keyboard.repeat_info(REPEAT_RATE, REPEAT_DELAY);
        }
        let serial = self.next_serial();
        self.enter(&keyboard, serial);
        self.seat.keyboard.resources.push(keyboard);
    }

    pub(in crate::wayland) fn update_keyboard_focus(&mut self) {
        let new = self.shell.keyboard_target();
        let old = std::mem::replace(&mut self.seat.keyboard.focus, new);
        if old == new {
            return;
        }
        let serial = self.next_serial();
        if let Some(surface) = old.and_then(|id| self.surfaces.get(id)) {
            self.seat
                .keyboard
                .resources
                .iter()
                .for_each(|it| it.leave(serial, &surface.resource));
        }
        if old.is_none() {
            self.offer_selection();
        }
        let serial = self.next_serial();
        self.seat
            .keyboard
            .resources
            .iter()
            .for_each(|it| self.enter(it, serial));
    }

    fn enter(&self, resource: &WlKeyboard, serial: u32) {
        let keyboard = &self.seat.keyboard;
        if let Some(surface) = keyboard.focus.and_then(|id| self.surfaces.get(id)) {
            let held = keyboard.held.iter().flat_map(|code| code.to_ne_bytes());
            resource.enter(serial, &surface.resource, held.collect());
            let [depressed, latched, locked, layout] = keyboard.modifiers;
            resource.modifiers(serial, depressed, latched, locked, layout);
        }
    }

    pub(super) fn key(&mut self, event: &KeyEvent) {
        self.seat.keyboard.has_typed = event.pressed;
        let Some(keymap) = self.shared.keymap.as_ref().filter(|_| !event.repeat) else {
            return;
        };
        let found = if event.code == 0 {
            keymap.find(event.key)
        } else {
            Some((event.code, 0))
        };
        let Some((code, needed)) = found else {
            if let (Key::Character(character), true) = (event.key, event.pressed) {
                self.type_missing(character, event.time);
            }
            return;
        };
        let keyboard = &mut self.seat.keyboard;
        if keyboard.held.contains(&code) == event.pressed {
            return;
        }
        keyboard.held.retain(|&it| it != code);
        keyboard.held.extend(event.pressed.then_some(code));
        if keyboard.state.is_none() {
            keyboard.state = xkb::State::new(&keymap.text);
        }
        if let Some(state) = &mut keyboard.state
            && let Some(lock) = differing_lock(state, event)
        {
            state.update(lock, true);
            state.update(lock, false);
        }
        let before = keyboard
            .state
            .as_ref()
            .map_or([0; 4], xkb::State::modifiers);
        let after = keyboard
            .state
            .as_mut()
            .map_or([0; 4], |it| it.update(code, event.pressed));
        // A modifier that was pressed in another window, or that a script implies, has sent no key.
        if before == after {
            let [depressed, latched, locked, layout] = before;
            let depressed = depressed | needed | keymap::mask(event.modifiers);
            self.set_modifiers([depressed, latched, locked, layout]);
        }
        self.send_key(code, event.pressed, event.time);
        if before != after || !event.pressed {
            self.set_modifiers(after);
        }
    }

    /// Text from an input method has no keys, so it is typed for the client.
    pub(super) fn text(&mut self, event: &TextEvent) {
        if std::mem::take(&mut self.seat.keyboard.has_typed) || event.action != TextAction::Commit {
            return;
        }
        for character in event.text.chars() {
            for key in [KeyEvent::press(character), KeyEvent::release(character)] {
                self.key(&KeyEvent {
                    time: event.time,
                    ..key
                });
            }
        }
    }

    /// Types a character that the keymap lacks, under a keymap that has nothing else.
    fn type_missing(&mut self, character: char, time: Timestamp) {
        let (shared, modifiers) = (
            std::sync::Arc::clone(&self.shared),
            self.seat.keyboard.modifiers,
        );
        let (Some(usual), Ok(spare)) = (&shared.keymap, KeymapFile::typing(character, SPARE_KEY))
        else {
            return;
        };
        self.set_modifiers([0; 4]);
        self.seat
            .keyboard
            .resources
            .iter()
            .for_each(|it| spare.send(it));
        self.send_key(SPARE_KEY, true, time);
        self.send_key(SPARE_KEY, false, time);
        self.seat
            .keyboard
            .resources
            .iter()
            .for_each(|it| usual.file.send(it));
        self.set_modifiers(modifiers);
    }

    fn send_key(&mut self, code: u32, is_pressed: bool, time: Timestamp) {
        let (serial, keyboard) = (self.next_serial(), &self.seat.keyboard);
        let state = if is_pressed {
            KeyState::Pressed
        } else {
            KeyState::Released
        };
        for resource in keyboard
            .resources
            .iter()
            .filter(|_| keyboard.focus.is_some())
        {
            resource.key(serial, millis(time), code, state);
        }
    }

    fn set_modifiers(&mut self, modifiers: [u32; 4]) {
        let (serial, keyboard) = (self.next_serial(), &mut self.seat.keyboard);
        if std::mem::replace(&mut keyboard.modifiers, modifiers) != modifiers
            && keyboard.focus.is_some()
        {
            let [depressed, latched, locked, layout] = modifiers;
            keyboard
                .resources
                .iter()
                .for_each(|it| it.modifiers(serial, depressed, latched, locked, layout));
        }
    }
}

dispatch!(WlKeyboard, (), destroyed(state, keyboard, _) {
    state.seat.keyboard.resources.retain(|it| it != keyboard);
});
