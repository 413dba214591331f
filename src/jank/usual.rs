//! How long each part of a frame takes when the frame is on time.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

/// This much of a usual time is excused. The rest breaks ties when nothing is unusual.
pub(super) const EXCUSED: f64 = 0.875;
/// A usual time is the mean of about this many frames. Samples are too sparse for fewer.
const FRAMES: u32 = 16;
/// This many parts are known, and one is forgotten when it takes less than this many seconds.
const MAX_PARTS: usize = 2048;
const NEGLIGIBLE: f64 = 1e-6;

/// The key of a part: a function, a line or a span.
pub(super) fn key(part: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(part)
}

#[derive(Debug, Default)]
pub(super) struct Usual {
    seconds: HashMap<u64, f64>,
    frames: u32,
}

impl Usual {
    /// Begins on a frame that was on time.
    pub(super) fn next_frame(&mut self) {
        self.frames = FRAMES.min(self.frames + 1);
        let kept = 1.0 - 1.0 / f64::from(self.frames);
        self.seconds.retain(|_, seconds| {
            *seconds *= kept;
            *seconds > NEGLIGIBLE
        });
    }

    /// Adds to the time that a part took in that frame.
    pub(super) fn add(&mut self, key: u64, seconds: f64) {
        if seconds > 0.0 && (self.seconds.len() < MAX_PARTS || self.seconds.contains_key(&key)) {
            *self.seconds.entry(key).or_default() += seconds / f64::from(self.frames.max(1));
        }
    }

    /// The seconds that a part may take without being suspected.
    pub(super) fn excused(&self, key: u64) -> f64 {
        self.seconds
            .get(&key)
            .map_or(0.0, |seconds| seconds * EXCUSED)
    }
}
