//! The keys of a remote control, a steering wheel or a keyboard's top row.

use super::{Key, KeyEvent};

/// A key for media or for the machine. [`KeyEvent::media`] tells which one an event is of, and
/// `KeyEvent::from` makes a press of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MediaKey {
    /// Louder.
    VolumeUp,
    /// Quieter.
    VolumeDown,
    /// Sound off, or on again.
    Mute,
    /// Play if paused, and pause if playing.
    PlayPause,
    /// Play.
    Play,
    /// Pause.
    Pause,
    /// Stop playing.
    Stop,
    /// The next track.
    Next,
    /// The previous track.
    Previous,
    /// Wind forward.
    FastForward,
    /// Wind back.
    Rewind,
    /// A brighter screen.
    BrightnessUp,
    /// A dimmer screen.
    BrightnessDown,
    /// Go back.
    Back,
    /// Go to the home screen or page.
    Home,
    /// Show a menu.
    Menu,
    /// The power button.
    Power,
}

/// Linux's codes. Of two for one key, the usual one comes first.
const CODES: [(u32, MediaKey); 19] = [
    (113, MediaKey::Mute),
    (114, MediaKey::VolumeDown),
    (115, MediaKey::VolumeUp),
    (116, MediaKey::Power),
    (139, MediaKey::Menu),
    (158, MediaKey::Back),
    (163, MediaKey::Next),
    (164, MediaKey::PlayPause),
    (165, MediaKey::Previous),
    (166, MediaKey::Stop),
    (168, MediaKey::Rewind),
    (172, MediaKey::Home),
    (200, MediaKey::Play),
    (201, MediaKey::Pause),
    (207, MediaKey::Play),
    (208, MediaKey::FastForward),
    (224, MediaKey::BrightnessDown),
    (225, MediaKey::BrightnessUp),
    (128, MediaKey::Stop),
];

impl KeyEvent {
    /// The media key that this is, if it is one. Its [`key`](Self::key) is then [`Key::Other`].
    pub fn media(&self) -> Option<MediaKey> {
        let known = CODES.into_iter().find(|it| it.0 == self.code);
        known.filter(|_| self.key == Key::Other).map(|it| it.1)
    }
}

impl From<MediaKey> for KeyEvent {
    fn from(key: MediaKey) -> Self {
        Self {
            code: CODES
                .into_iter()
                .find(|it| it.1 == key)
                .map_or(0, |it| it.0),
            ..Self::press(Key::Other)
        }
    }
}
