//! What a scene refuses.

use super::{MAX_DEPTH, MAX_LAYERS};
use crate::geometry::{MAX_SIDE, Size};

/// Why a scene refused a call, which then changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SceneError {
    /// The layer has been removed, or is another scene's.
    #[error("there is no such layer")]
    NoSuchLayer,
    /// There are already [`MAX_LAYERS`] layers.
    #[error("there can be at most {MAX_LAYERS} layers")]
    TooManyLayers,
    /// Layers would be nested more than [`MAX_DEPTH`] levels deep.
    #[error("layers can be nested at most {MAX_DEPTH} levels deep")]
    TooDeep,
    /// A layer would be its own ancestor.
    #[error("a layer cannot be its own ancestor")]
    Cycle,
    /// A side of this size is longer than [`MAX_SIDE`].
    #[error("{0} is too large: a side is at most {MAX_SIDE}")]
    TooLarge(Size),
    /// This alpha is not from 0 to 1.
    #[error("alpha must be from 0 to 1, not {0}")]
    Alpha(f32),
    /// This scale is not a finite number above 0.
    #[error("a scale must be finite and above 0, not {0}")]
    Scale(f32),
    /// The target has this many pixels, which do not make the scene's rows.
    #[error("a target of {0} pixels is not the scene's size")]
    Target(usize),
    /// This radius is not a finite number from 0 up.
    #[error("a corner's radius must be finite and not below 0, not {0}")]
    CornerRadius(f32),
}
