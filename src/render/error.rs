//! What a scene refuses.

use std::error::Error;
use std::fmt;

use super::{MAX_DEPTH, MAX_LAYERS};
use crate::geometry::{MAX_SIDE, Size};

/// Why a scene refused a call, which then changed nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum SceneError {
    /// The layer has been removed, or is another scene's.
    NoSuchLayer,
    /// There are already [`MAX_LAYERS`] layers.
    TooManyLayers,
    /// Layers would be nested more than [`MAX_DEPTH`] levels deep.
    TooDeep,
    /// A layer would be its own ancestor.
    Cycle,
    /// A side of this size is longer than [`MAX_SIDE`].
    TooLarge(Size),
    /// This alpha is not from 0 to 1.
    Alpha(f32),
    /// This scale is not a finite number above 0.
    Scale(f32),
    /// The target has this many pixels, which do not make the scene's rows.
    Target(usize),
    /// This radius is not a finite number from 0 up.
    CornerRadius(f32),
}

impl fmt::Display for SceneError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchLayer => write!(f, "there is no such layer"),
            Self::TooManyLayers => write!(f, "there can be at most {MAX_LAYERS} layers"),
            Self::TooDeep => write!(f, "layers can be nested at most {MAX_DEPTH} levels deep"),
            Self::Cycle => write!(f, "a layer cannot be its own ancestor"),
            Self::TooLarge(size) => write!(f, "{size} is too large: a side is at most {MAX_SIDE}"),
            Self::Alpha(alpha) => write!(f, "alpha must be from 0 to 1, not {alpha}"),
            Self::Scale(scale) => write!(f, "a scale must be finite and above 0, not {scale}"),
            Self::Target(len) => write!(f, "a target of {len} pixels is not the scene's size"),
            Self::CornerRadius(radius) => write!(
                f,
                "a corner's radius must be finite and not below 0, not {radius}"
            ),
        }
    }
}

impl Error for SceneError {}
