//! What an app refuses of its layers.

use crate::bufferqueue::BuildError;
use crate::render::SceneError;

/// Why a layer or a transaction was refused. Nothing has changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LayerError {
    /// It breaks a rule or a limit of the layer tree.
    #[error(transparent)]
    Scene(#[from] SceneError),
    /// A surface's queue cannot be made.
    #[error(transparent)]
    Queue(BuildError),
    /// Only [`App::apply`](super::App::apply) can move a layer to another parent.
    #[error("only the app's thread can give a layer another parent")]
    Reparent,
}
