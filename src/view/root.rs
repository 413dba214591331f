//! One view, with its surface and what it is waiting for.

use std::cell::{Cell, RefCell};
use std::error::Error;
use std::rc::Rc;

use super::{App, LayerOptions, View, ViewContext};
use crate::bufferqueue::{BufferQueue, Consumer, DequeueError, MAX_DAMAGE_RECTS};
use crate::compositor::{Change, LayerKey, Stream};
use crate::geometry::{Point, Rect, Region, Size};
use crate::input::Cursor;
use crate::record::{CallbackKind, Origin};
use crate::render::Property;
use crate::surface::Surface;

pub(super) struct Root {
    pub(super) layer: LayerKey,
    /// The window that it was made in.
    pub(super) window: LayerKey,
    /// Where it was shown, labelled with its type.
    pub(super) origin: Origin,
    opaque: Cell<bool>,
    /// Empty while one of its methods runs.
    view: Cell<Option<Box<dyn View>>>,
    queue: Cell<Option<Box<(Surface, Consumer)>>>,
    /// With none, it fills the display.
    pub(super) bounds: Cell<Option<Rect>>,
    pub(super) visible: Cell<bool>,
    pub(super) focused: Cell<bool>,
    pub(super) cursor: Cell<Cursor>,
    pub(super) wants_layout: Cell<bool>,
    pub(super) wants_frame: Cell<bool>,
    pub(super) lays_out_first: Cell<bool>,
    dirty: RefCell<Region>,
    /// The position and visibility that the compositor has been given.
    sent: Cell<(Point, bool)>,
}

/// What came of drawing a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drawn {
    Done,
    /// No buffer was free, so it is still dirty.
    Starved,
}

impl Root {
    pub(super) fn new(
        layer: LayerKey,
        window: LayerKey,
        origin: Origin,
        options: LayerOptions,
        view: Box<dyn View>,
    ) -> Self {
        let (bounds, visible) = (options.bounds, !options.is_hidden);
        Self {
            layer,
            window,
            origin,
            opaque: Cell::new(options.opaque),
            view: Cell::new(Some(view)),
            queue: Cell::new(None),
            bounds: Cell::new(bounds),
            visible: Cell::new(visible),
            focused: Cell::new(false),
            cursor: Cell::default(),
            wants_layout: Cell::new(true),
            wants_frame: Cell::new(true),
            lays_out_first: Cell::new(true),
            dirty: RefCell::new(Rect::EVERYTHING.into()),
            sent: Cell::new((bounds.unwrap_or_default().origin(), visible)),
        }
    }

    pub(super) fn bounds(&self, app: &App) -> Rect {
        self.bounds
            .get()
            .unwrap_or(app.display_of(self.window).size.into())
    }

    pub(super) fn add_dirty(&self, rect: Rect) {
        let mut dirty = self.dirty.borrow_mut();
        dirty.add_rect(rect);
        dirty.simplify(MAX_DAMAGE_RECTS);
    }

    /// A transaction has made this change, behind the view's back.
    pub(super) fn note(&self, app: &App, change: &Change) {
        let (position, visible) = self.sent.get();
        match *change {
            Change::Set(Property::Position(position)) => {
                let size = self.bounds(app).size();
                self.bounds.set(Some(Rect::at(position, size)));
                self.sent.set((position, visible));
            }
            Change::Set(Property::Visible(visible)) => {
                self.visible.set(visible);
                self.sent.set((position, visible));
            }
            // Pixels that were drawn while it was opaque were not erased first, and now show through.
            Change::Set(Property::Opaque(opaque)) if self.opaque.replace(opaque) && !opaque => {
                self.add_dirty(Rect::EVERYTHING);
            }
            _ => {}
        }
    }

    /// Runs `f` on the view, unless one of its methods is already running.
    pub(super) fn with_view<R>(
        self: &Rc<Self>,
        app: &App,
        f: impl FnOnce(&mut dyn View, &mut ViewContext) -> R,
    ) -> Option<R> {
        let mut view = self.view.take()?;
        let result = f(&mut *view, &mut ViewContext::new(app, self));
        self.view.set(Some(view));
        Some(result)
    }

    /// Calls one of the view's methods, as a callback that can be blamed.
    pub(super) fn call(
        self: &Rc<Self>,
        app: &App,
        kind: CallbackKind,
        f: impl FnOnce(&mut dyn View, &mut ViewContext),
    ) {
        let call = || self.with_view(app, f);
        app.local().traced(kind, self.origin, call);
    }

    pub(super) fn lay_out(self: &Rc<Self>, app: &App) {
        if self.wants_layout.take() {
            self.call(app, CallbackKind::Traversal, |view, cx| view.layout(cx));
        }
    }

    /// Whether a traversal would have anything to do.
    pub(super) fn wants_traversal(&self, app: &App) -> bool {
        let placement = self.placement(app);
        self.wants_layout.get()
            || placement != self.sent.get()
            || placement.1 && !self.dirty.borrow().is_empty()
    }

    /// Draws what is dirty, and adds that and the view's place to the app's open transaction.
    pub(super) fn draw(self: &Rc<Self>, app: &App) -> Result<Drawn, Box<dyn Error + Send + Sync>> {
        let size = self.bounds(app).size();
        let (position, visible) = self.placement(app);
        self.dirty.borrow_mut().intersect_rect(size.into());
        if visible && !self.dirty.borrow().is_empty() {
            let repaint = || self.repaint(app, size);
            let kind = CallbackKind::Traversal;
            if app.local().traced(kind, self.origin, repaint)? == Drawn::Starved {
                // Its place waits too, as the old pixels may be of another size.
                return Ok(Drawn::Starved);
            }
        }
        let sent = self.sent.replace((position, visible));
        if position != sent.0 {
            app.stage(self.layer, Change::Set(Property::Position(position)));
        }
        if visible != sent.1 {
            app.stage(self.layer, Change::Set(Property::Visible(visible)));
        }
        Ok(Drawn::Done)
    }

    fn placement(&self, app: &App) -> (Point, bool) {
        let bounds = self.bounds(app);
        (bounds.origin(), self.visible.get() && !bounds.is_empty())
    }

    fn repaint(
        self: &Rc<Self>,
        app: &App,
        size: Size,
    ) -> Result<Drawn, Box<dyn Error + Send + Sync>> {
        let mut queue = match self.queue.take() {
            Some(queue) => queue,
            None => {
                let options = BufferQueue::new(size).shared(app.0.shares_buffers);
                let (producer, consumer) = options.build()?;
                Box::new((Surface::new(producer), consumer))
            }
        };
        let (surface, consumer) = &mut *queue;
        surface.set_size(size)?;
        let locked = surface.try_lock(Some(&self.dirty.borrow()));
        let drawn = match locked {
            Ok(mut canvas) => {
                self.dirty.borrow_mut().clear();
                if !self.opaque.get() {
                    canvas.erase();
                }
                self.with_view(app, |view, _| view.draw(&mut canvas));
                canvas.post()?;
                let buffer = consumer.try_acquire()?;
                let staged = &mut app.0.staged.borrow_mut();
                app.0
                    .connection
                    .lend(buffer, Stream::App, self.layer, staged);
                Drawn::Done
            }
            Err(DequeueError::TimedOut) => Drawn::Starved,
            Err(error) => return Err(error.into()),
        };
        self.queue.set(Some(queue));
        Ok(drawn)
    }
}
