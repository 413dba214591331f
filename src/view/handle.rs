//! Owning a view, and reaching it from outside its own methods.

use std::any::Any;
use std::marker::PhantomData;
use std::{error, fmt};

use super::{App, Layer, LayerId, View, ViewContext};
use crate::looper::{Handler, MessageId, PostError};

/// A view that is being shown. Dropping this removes it.
#[must_use = "the view is removed when this is dropped"]
pub struct ViewRoot<V> {
    pub(super) layer: Layer,
    pub(super) handle: ViewHandle<V>,
}

impl<V> ViewRoot<V> {
    /// The view's layer.
    pub fn id(&self) -> LayerId {
        self.layer.id()
    }

    /// A handle for updating the view. It does not keep the view alive.
    pub fn handle(&self) -> ViewHandle<V> {
        self.handle.clone()
    }

    /// Keeps the view for as long as the app runs.
    pub fn detach(self) {
        self.layer.detach();
    }
}

impl<V> fmt::Debug for ViewRoot<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ViewRoot").field(&self.id()).finish()
    }
}

/// Reaches a view from a message, a watch or another thread.
///
/// ```
/// # use frameloop::surface::Canvas;
/// # use frameloop::view::{View, ViewHandle};
/// struct Gallery { photo: Vec<u8> }
/// # impl View for Gallery { fn draw(&mut self, _: &mut Canvas) {} }
///
/// fn load(gallery: ViewHandle<Gallery>) {
///     std::thread::spawn(move || {
///         let photo = std::fs::read("photo.rgba").unwrap_or_default();
///         gallery.post(|gallery, cx| {
///             gallery.photo = photo;
///             cx.invalidate();
///         })
///     });
/// }
/// ```
pub struct ViewHandle<V> {
    handler: Handler,
    layer: LayerId,
    view: PhantomData<fn(&mut V)>,
}

impl<V: View> ViewHandle<V> {
    pub(super) fn new(app: &App, layer: LayerId) -> Self {
        Self {
            handler: app.local().handler().clone(),
            layer,
            view: PhantomData,
        }
    }

    /// Runs `update` on the view, as an ordinary message of its app's thread. If the view has
    /// been removed by then, `update` is dropped.
    ///
    /// # Errors
    /// If the app has ended, or its looper is full.
    #[track_caller]
    pub fn post(
        &self,
        update: impl FnOnce(&mut V, &mut ViewContext) + Send + 'static,
    ) -> Result<MessageId, PostError> {
        let layer = self.layer;
        self.handler.post(move || _ = Self::run(layer, update))
    }

    /// Runs `update` on the view now.
    ///
    /// # Errors
    /// See [`UpdateError`].
    pub fn update<R>(
        &self,
        update: impl FnOnce(&mut V, &mut ViewContext) -> R,
    ) -> Result<R, UpdateError> {
        if !self.handler.is_current() {
            return Err(UpdateError::OtherThread);
        }
        Self::run(self.layer, update)
    }

    fn run<R>(
        layer: LayerId,
        update: impl FnOnce(&mut V, &mut ViewContext) -> R,
    ) -> Result<R, UpdateError> {
        let app = App::current().ok_or(UpdateError::Gone)?;
        let root = app.view(layer.0).ok_or(UpdateError::Gone)?;
        let result = root.with_view(&app, |view, cx| {
            let view = (view as &mut dyn Any).downcast_mut();
            Ok(update(view.ok_or(UpdateError::Gone)?, cx))
        });
        result.unwrap_or(Err(UpdateError::Busy))
    }
}

impl<V> Clone for ViewHandle<V> {
    fn clone(&self) -> Self {
        Self {
            handler: self.handler.clone(),
            ..*self
        }
    }
}

impl<V> fmt::Debug for ViewHandle<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ViewHandle").field(&self.layer).finish()
    }
}

/// Why [`ViewHandle::update`] did not reach the view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UpdateError {
    /// The view has been removed.
    Gone,
    /// This is not the view's thread.
    OtherThread,
    /// One of the view's methods is running.
    Busy,
}

impl fmt::Display for UpdateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gone => "the view has been removed",
            Self::OtherThread => "the view lives on another thread: post to it instead",
            Self::Busy => "one of the view's methods is running: post to it instead",
        })
    }
}

impl error::Error for UpdateError {}
