//! How tasks come and go.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Edge, ShellError};

/// How a task is shown, against its true place.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pose {
    /// How far it is to the right, in widths of the display.
    pub x: f32,
    /// How far down it is, in heights of the display.
    pub y: f32,
    /// Its magnification, about its middle.
    pub scale: f32,
    /// Its opacity, from 0 to 1.
    pub alpha: f32,
}

impl Pose {
    /// In its true place.
    pub const REST: Self = Self {
        x: 0.0,
        y: 0.0,
        scale: 1.0,
        alpha: 1.0,
    };

    pub(super) fn to_array(self) -> [f32; 4] {
        [self.x, self.y, self.scale, self.alpha]
    }

    pub(super) fn check(self) -> Result<(), ShellError> {
        match self.to_array().iter().all(|it| it.abs() <= 16.0) {
            true => Ok(()),
            false => Err(ShellError::Invalid(format!(
                "each part of {self:?} must be from -16 to 16"
            ))),
        }
    }
}

/// How the tasks that a transaction shows come in, and how those that it hides go.
///
/// A task comes in over those that it will cover, and goes away above those that it uncovers, so
/// there is never a gap. One that changes size fades from its old picture to its new one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Transition {
    pub(super) away: Pose,
    pub(super) duration: Duration,
}

impl Transition {
    /// Tasks come from this pose, and go to it, in about 300 ms.
    pub const fn new(away: Pose) -> Self {
        Self {
            away,
            duration: Duration::from_millis(300),
        }
    }

    /// They come in from an edge, and go out there.
    pub const fn slide(edge: Edge) -> Self {
        let (x, y) = match edge {
            Edge::Left => (-1.0, 0.0),
            Edge::Top => (0.0, -1.0),
            Edge::Right => (1.0, 0.0),
            Edge::Bottom => (0.0, 1.0),
        };
        Self::new(Pose { x, y, ..Pose::REST })
    }

    /// They fade.
    pub const fn fade() -> Self {
        Self::new(Pose {
            alpha: 0.0,
            ..Pose::REST
        })
    }

    /// They fade, and rise a little as they come.
    pub const fn rise() -> Self {
        Self::new(Pose {
            y: 0.12,
            alpha: 0.0,
            ..Pose::REST
        })
    }

    /// About how long it takes, from 1 ms to 10 s. The motion is a spring's, with no bounce.
    pub fn duration(mut self, duration: Duration) -> Self {
        self.duration = duration;
        self
    }

    pub(super) fn check(self) -> Result<(), ShellError> {
        if !(Duration::from_millis(1)..=Duration::from_secs(10)).contains(&self.duration) {
            let why = format!(
                "a transition cannot take {:?}: it must be from 1 ms to 10 s",
                self.duration
            );
            return Err(ShellError::Invalid(why));
        }
        self.away.check()
    }
}
