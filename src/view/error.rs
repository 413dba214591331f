//! What an app refuses of its layers.

use std::{error, fmt};

use crate::bufferqueue::BuildError;
use crate::render::SceneError;

/// Why a layer or a transaction was refused. Nothing has changed.
#[derive(Debug)]
#[non_exhaustive]
pub enum LayerError {
    /// It breaks a rule or a limit of the layer tree.
    Scene(SceneError),
    /// A surface's queue cannot be made.
    Queue(BuildError),
    /// Only [`App::apply`](super::App::apply) can move a layer to another parent.
    Reparent,
}

impl fmt::Display for LayerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scene(error) => error.fmt(f),
            Self::Queue(error) => error.fmt(f),
            Self::Reparent => f.write_str("only the app's thread can give a layer another parent"),
        }
    }
}

impl error::Error for LayerError {}

impl From<SceneError> for LayerError {
    fn from(error: SceneError) -> Self {
        Self::Scene(error)
    }
}
