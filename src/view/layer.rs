//! An app's hold on a layer.

use std::rc::Weak;
use std::sync;

use super::app::Inner;
use super::surface_adapter::SurfaceAdapter;
use super::{App, LayerError, Transaction};
use crate::compositor::{Change, LayerKey};
use crate::render::SceneError;

/// Names a layer in a [`Transaction`]. It is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerId(pub(super) LayerKey);

/// A layer. Dropping this removes it, and hides its children.
#[derive(Debug)]
#[must_use = "the layer is removed when this is dropped"]
pub struct Layer {
    pub(super) id: LayerId,
    pub(super) app: Weak<Inner>,
}

impl Layer {
    /// Its name in transactions.
    pub fn id(&self) -> LayerId {
        self.id
    }

    /// A way to tie changes to this layer's pixels, if it has a [surface](App::add_surface).
    pub fn next_buffer(&self) -> Option<NextBuffer> {
        let adapter = self.app.upgrade()?.connection.surface(self.id.0)?;
        Some(NextBuffer(sync::Arc::downgrade(&adapter)))
    }

    /// Keeps the layer for as long as the app runs.
    pub fn detach(mut self) {
        self.app = Weak::new();
    }
}

impl Drop for Layer {
    fn drop(&mut self) {
        if let Some(app) = self.app.upgrade() {
            App(app).remove_layer(self.id.0);
        }
    }
}

/// Makes transactions reach the screen together with a surface's pixels, from any thread.
#[derive(Clone, Debug)]
pub struct NextBuffer(sync::Weak<SurfaceAdapter>);

impl NextBuffer {
    /// Has `transaction` applied with the next buffer that the surface posts. Changes to layers
    /// that have gone by then, or are another app's, are ignored.
    ///
    /// # Errors
    /// If the surface's layer has gone, a value is out of range, or a layer would change parents.
    pub fn apply(&self, transaction: &Transaction) -> Result<(), LayerError> {
        let adapter = self.0.upgrade().ok_or(SceneError::NoSuchLayer)?;
        for (_, change) in &transaction.changes {
            match change {
                Change::Set(property) => property.check()?,
                Change::Parent(_) => return Err(LayerError::Reparent),
                _ => {}
            }
        }
        adapter.with_next_buffer(transaction.changes());
        Ok(())
    }
}
