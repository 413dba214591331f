//! An app: a looper that is connected to a compositor.

use std::any::{Any, type_name};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::error::Error;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::connection::AppConnection;
use super::events::Events;
use super::frame::Schedule;
use super::layer_tree::LayerTree;
use super::root::Root;
use super::surface_adapter::SurfaceAdapter;
use super::window::Windows;
use super::{Layer, LayerError, LayerId, LayerOptions, Transaction, View, ViewHandle, ViewRoot};
use crate::bufferqueue::BufferQueue;
use crate::choreographer::Choreographer;
use crate::compositor::{Change, Control, DisplayState, LayerKey, Request};
use crate::geometry::Size;
use crate::looper::Local;
use crate::record::{Origin, intern};
use crate::render::Property;
use crate::surface::Surface;
use crate::time::Clock;
use crate::vsync::Pacing;

/// A looper that is connected to a compositor, and the layers that it shows there.
///
/// It stays on its thread, where clones are cheap. The app ends when its looper does.
#[derive(Clone)]
pub struct App(pub(super) Rc<Inner>);

pub(super) struct Inner {
    pub(super) name: String,
    pub(super) local: Local,
    pub(super) choreographer: Choreographer,
    pub(super) connection: Arc<AppConnection>,
    pub(super) shares_buffers: bool,
    pub(super) display: Cell<DisplayState>,
    pub(super) windows: Windows,
    pub(super) tree: RefCell<LayerTree>,
    pub(super) views: RefCell<BTreeMap<LayerKey, Rc<Root>>>,
    /// The transaction that is open on the app's stream.
    pub(super) staged: RefCell<Vec<Request>>,
    pub(super) schedule: Schedule,
    pub(super) events: Events,
    pub(super) quit_on_close: Cell<bool>,
    pub(super) surfaces_made: Cell<u32>,
    pub(super) kept: RefCell<Vec<Box<dyn Any>>>,
    pub(super) failure: RefCell<Option<String>>,
}

impl App {
    /// The app of this thread, if it has one.
    pub fn current() -> Option<Self> {
        Local::current()?.extension().map(Self)
    }

    /// Shows a view that fills the display, unless its layout says otherwise.
    ///
    /// # Errors
    /// If the app has too many layers.
    #[track_caller]
    pub fn show<V: View>(&self, view: V) -> Result<ViewRoot<V>, LayerError> {
        self.add_view(LayerOptions::new(), view)
    }

    /// Shows a view in a layer with these options.
    ///
    /// # Errors
    /// If an option is out of range, or there would be too many layers or levels of them.
    #[track_caller]
    pub fn add_view<V: View>(
        &self,
        options: LayerOptions,
        view: V,
    ) -> Result<ViewRoot<V>, LayerError> {
        let layer = self.create(options, true)?;
        let key = layer.id.0;
        let origin = Origin::caller(Some(intern(type_name::<V>())));
        let root = Root::new(key, self.window_of(key), origin, options, Box::new(view));
        self.0.views.borrow_mut().insert(key, Rc::new(root));
        // A view's size is that of its pixels, so the two change together.
        self.stage(key, Change::Set(Property::Size(None)));
        self.schedule_animation();
        self.schedule_traversal();
        self.commit_soon();
        let handle = ViewHandle::new(self, layer.id);
        Ok(ViewRoot { layer, handle })
    }

    /// Adds a layer with no pixels: a [colour](LayerOptions::color), or a parent for others.
    ///
    /// # Errors
    /// As for [`App::add_view`].
    pub fn add_layer(&self, options: LayerOptions) -> Result<Layer, LayerError> {
        let layer = self.create(options, false)?;
        self.commit_soon();
        Ok(layer)
    }

    /// Adds a layer, and a surface with which any thread can draw it, however busy this one is.
    ///
    /// Frames with a [present time](crate::surface::Canvas::set_desired_present) are shown at the
    /// first vsync from then on; others as the queue's mode says. Their records reach
    /// [`Choreographer::on_record`], with the source `NAME/surface N`. Once the layer or the app
    /// has gone, the surface gives errors.
    ///
    /// # Errors
    /// As for [`App::add_view`], or if the queue cannot be made.
    #[track_caller]
    pub fn add_surface(
        &self,
        options: LayerOptions,
        queue: BufferQueue,
    ) -> Result<(Layer, Surface), LayerError> {
        let inner = &self.0;
        let mode = queue.chosen_mode();
        let built = queue.shared(inner.shares_buffers).build();
        let (producer, consumer) = built.map_err(LayerError::Queue)?;
        let layer = self.add_layer(options)?;
        inner.surfaces_made.update(|made| made + 1);
        let source = format!("{}/surface {}", inner.name, inner.surfaces_made.get());
        let origin = Origin::caller(Some(intern("surface")));
        SurfaceAdapter::start(
            &inner.connection,
            layer.id.0,
            (consumer, mode),
            source.into(),
            origin,
        );
        Ok((layer, Surface::new(producer)))
    }

    /// Applies a transaction: with the views' pixels if a frame is under way or a view has been
    /// invalidated, and otherwise at once.
    ///
    /// # Errors
    /// If it names a layer that is not this app's, or a value or a nesting is out of range.
    #[track_caller]
    pub fn apply(&self, transaction: &Transaction) -> Result<(), LayerError> {
        self.0.tree.borrow_mut().apply(transaction.changes())?;
        for (layer, change) in transaction.changes() {
            if let Some(root) = self.view(layer) {
                root.note(self, &change);
                if root.wants_traversal(self) {
                    self.schedule_traversal();
                }
            }
            self.stage(layer, change);
        }
        self.commit_soon();
        Ok(())
    }

    /// Keeps a value, such as a guard or a child process, until the app ends.
    pub fn keep(&self, value: impl Any) {
        self.0.kept.borrow_mut().push(Box::new(value));
    }

    /// Samples the app's [stack](crate::stacks) for as long as it runs, so that its records name the
    /// line to fix, and so does the alert if it leaves input unanswered.
    #[cfg(feature = "stacks")]
    pub fn sample_stacks(&self, options: crate::stacks::StackOptions) {
        self.keep(self.choreographer().sample_stacks(options));
    }

    /// The app's name, which is the source of its frame records.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The app's looper.
    pub fn local(&self) -> &Local {
        &self.0.local
    }

    /// The choreographer of the app's looper, which takes its vsync from the compositor.
    pub fn choreographer(&self) -> &Choreographer {
        &self.0.choreographer
    }

    /// The app's clock.
    pub fn clock(&self) -> &Clock {
        self.0.local.clock()
    }

    /// The display's size in pixels. Under a window manager, that of the app's main window.
    pub fn display_size(&self) -> Size {
        self.0.display.get().size
    }

    /// The display's pixels to one logical pixel: 2 on a typical HiDPI screen.
    pub fn scale(&self) -> f32 {
        self.0.display.get().scale
    }

    /// Sets the window's title. Under a window manager, this and the next only tell the shell.
    pub fn set_title(&self, title: &str) {
        self.0.connection.control(Control::Title(title.into()));
    }

    /// Makes the window fill the screen, or stop doing so.
    pub fn set_fullscreen(&self, fullscreen: bool) {
        self.0.connection.control(Control::Fullscreen(fullscreen));
    }

    /// Changes the compositor's pacing, for every app. Under a window manager, this and the next do nothing.
    pub fn set_pacing(&self, pacing: Pacing) {
        self.0.connection.control(Control::Pacing(pacing));
    }

    /// Has the compositor tint the pixels that change in each frame, or stop.
    pub fn set_damage_flash(&self, flash: bool) {
        self.0.connection.control(Control::DamageFlash(flash));
    }

    /// Whether invalidating a view holds back ordinary messages until it is drawn. By default it
    /// does, which keeps a burst of messages from delaying the frame.
    pub fn set_barriers(&self, barriers: bool) {
        self.0.schedule.barriers.set(barriers);
    }

    /// Whether the app quits after [`AppEvent::CloseRequested`](super::AppEvent::CloseRequested).
    /// By default it does.
    pub fn set_quit_on_close(&self, quit: bool) {
        self.0.quit_on_close.set(quit);
    }

    /// Does what the window's close button does. Under a window manager, it asks only this app to close.
    pub fn request_close(&self) {
        self.0.connection.control(Control::Close);
    }

    /// Ends this app once the running callback has returned. Its layers go with it.
    pub fn quit(&self) {
        self.0.local.handler().quit();
    }

    pub(crate) fn fail(&self, error: Box<dyn Error + Send + Sync>) {
        let mut reason = error.to_string();
        for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
            let cause = cause.to_string();
            if !reason.contains(&cause) {
                reason = format!("{reason}: {cause}");
            }
        }
        self.0.failure.borrow_mut().get_or_insert(reason);
        self.quit();
    }

    pub(super) fn is_showing(&self) -> bool {
        self.0.display.get().is_showing() || self.0.windows.any_is_showing()
    }

    pub(super) fn view(&self, layer: LayerKey) -> Option<Rc<Root>> {
        self.0.views.borrow().get(&layer).cloned()
    }

    pub(super) fn remove_layer(&self, layer: LayerKey) {
        self.0.tree.borrow_mut().remove(layer);
        self.0.windows.remove(layer);
        self.0.connection.remove_surface(layer);
        let _root = self.0.views.borrow_mut().remove(&layer);
        self.stage(layer, Change::Remove);
        self.commit_soon();
    }

    pub(super) fn create(&self, options: LayerOptions, is_view: bool) -> Result<Layer, LayerError> {
        let mut tree = self.0.tree.borrow_mut();
        let key = tree.add()?;
        let changes = options.changes(is_view);
        if let Err(error) = tree.apply(changes.clone().map(|change| (key, change))) {
            tree.remove(key);
            return Err(error.into());
        }
        self.0
            .connection
            .newest_layer
            .store(key.0, Ordering::Release);
        self.stage(key, Change::Create);
        changes.for_each(|change| self.stage(key, change));
        Ok(Layer {
            id: LayerId(key),
            app: Rc::downgrade(&self.0),
        })
    }
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("App").field(&self.0.name).finish()
    }
}
