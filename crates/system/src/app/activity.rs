//! Activities, and the order of their callbacks.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::ops::Deref;
use std::rc::Rc;

use frameloop::view::{App, LayerError, LayerOptions, View, ViewHandle};
use frameloop::wm::{Window, WindowAttributes};

use super::Context;
use crate::ActivityState::{self, Absent, Created, Paused, Resumed, Stopped};
use crate::protocol::{Id, Launch, Request, Step};
use crate::{Bundle, Error, Intent, Result};

/// One screen of an app. Every method is called on the app's main looper.
///
/// It is made, started and resumed when it comes to the front; paused and stopped when it is
/// covered; and destroyed when it finishes. Once stopped, its process may be killed with no warning.
#[allow(unused_variables)]
pub trait Activity: Any {
    /// Shows its views. `saved` is what an earlier instance [saved](Self::save).
    fn create(&mut self, cx: &ActivityContext, saved: Option<&Bundle>);
    /// It had stopped, and is about to start again.
    fn restart(&mut self, cx: &ActivityContext) {}
    /// It can be seen.
    fn start(&mut self, cx: &ActivityContext) {}
    /// A new instance gets the saved state again here, after it has started.
    fn restore(&mut self, cx: &ActivityContext, saved: &Bundle) {}
    /// An activity that it [started for a result](ActivityContext::start_for_result) has ended: with `None` if it gave none.
    fn result(&mut self, cx: &ActivityContext, request: u32, result: Option<&Bundle>) {}
    /// It has been started again, in place of a new instance.
    fn new_intent(&mut self, cx: &ActivityContext, intent: &Intent) {}
    /// It is in front.
    fn resume(&mut self, cx: &ActivityContext) {}
    /// It is no longer in front. The next activity waits for this, for up to 500 ms.
    fn pause(&mut self, cx: &ActivityContext) {}
    /// It can no longer be seen.
    fn stop(&mut self, cx: &ActivityContext) {}
    /// After a stop, unless it is finishing: puts down what a new instance would need. The system keeps that until it ends.
    fn save(&mut self, cx: &ActivityContext, state: &mut Bundle) {}
    /// The display has another size or scale.
    fn display_changed(&mut self, cx: &ActivityContext) {}
    /// It has finished, or is to be made anew.
    fn destroy(&mut self, cx: &ActivityContext) {}
}

/// An activity's way to its window and to the system. It has all the methods of a [`Context`].
#[derive(Clone)]
pub struct ActivityContext(Rc<Shared>);

struct Shared {
    context: Context,
    app: App,
    id: Id,
    intent: Intent,
    is_finishing: Cell<bool>,
    /// `None` once the activity has been destroyed.
    owned: RefCell<Option<Owned>>,
}

/// What lasts until an activity is destroyed.
struct Owned {
    /// The window is dropped before its views, so that its last picture is kept.
    window: Window,
    kept: Vec<Box<dyn Any>>,
}

#[allow(clippy::missing_errors_doc)]
impl ActivityContext {
    /// The app, whose looper this is.
    pub fn app(&self) -> &App {
        &self.0.app
    }

    /// The intent that it was made for.
    pub fn intent(&self) -> &Intent {
        &self.0.intent
    }

    /// Shows a view that fills its window, until it is destroyed.
    #[track_caller]
    pub fn show<V: View>(&self, view: V) -> Result<ViewHandle<V>> {
        let parent = self.with_window(Window::id)?;
        let root = self
            .app()
            .add_view(LayerOptions::new().parent(parent), view)
            .map_err(Error::system)?;
        let handle = root.handle();
        self.keep(root);
        Ok(handle)
    }

    /// Adds a dialog or a panel to its window. After the activity's end this is a plain error.
    pub fn add_window(&self, attributes: WindowAttributes) -> Result<Window> {
        self.with_window(|window| window.add_window(attributes))?
            .map_err(Error::system)
    }

    fn with_window<T>(&self, f: impl FnOnce(&Window) -> T) -> Result<T> {
        match &*self.0.owned.borrow() {
            Some(owned) => Ok(f(&owned.window)),
            None => Err(Error::Refused("the activity has been destroyed".into())),
        }
    }

    /// Keeps a value, such as a [`Registration`](crate::Registration), until it is destroyed.
    pub fn keep(&self, value: impl Any) {
        if let Some(owned) = &mut *self.0.owned.borrow_mut() {
            owned.kept.push(Box::new(value));
        }
    }

    /// Starts an activity: on this one's task, unless a flag or a launch mode says otherwise.
    #[track_caller]
    pub fn start_activity(&self, intent: &Intent) -> Result<()> {
        self.request(Request::StartActivity(
            self.with_type(intent),
            Some(self.0.id),
            None,
        ))
    }

    /// Starts an activity whose end [`Activity::result`] tells of, with `request`.
    #[track_caller]
    pub fn start_for_result(&self, intent: &Intent, request: u32) -> Result<()> {
        self.request(Request::StartActivity(
            self.with_type(intent),
            Some(self.0.id),
            Some(request),
        ))
    }

    /// Ends it, with a result for whoever awaits one.
    #[track_caller]
    pub fn finish(&self, result: Option<Bundle>) -> Result<()> {
        self.request(Request::Finish(self.0.id, result))?;
        self.0.is_finishing.set(true);
        Ok(())
    }

    /// Has it destroyed and made anew, from its saved state.
    #[track_caller]
    pub fn recreate(&self) -> Result<()> {
        self.request(Request::Recreate(self.0.id))
    }
}

impl Deref for ActivityContext {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.0.context
    }
}

impl fmt::Debug for ActivityContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ActivityContext")
            .field(self.intent())
            .finish()
    }
}

/// An activity in its process.
pub(super) struct Instance {
    activity: Box<dyn Activity>,
    cx: ActivityContext,
    pub(super) state: ActivityState,
    /// What it saved when it last stopped.
    pub(super) saved: Option<Bundle>,
}

impl Instance {
    /// Makes it, and starts it unless it finishes at once.
    pub(super) fn launch(
        mut activity: Box<dyn Activity>,
        app: &App,
        context: &Context,
        id: Id,
        launch: Launch,
    ) -> Result<Self, LayerError> {
        let mut attributes = WindowAttributes::app().title(launch.name);
        if let Some(task) = launch.task {
            attributes = attributes.task(task);
        }
        let owned = Owned {
            window: app.add_window(attributes)?,
            kept: Vec::new(),
        };
        let cx = ActivityContext(Rc::new(Shared {
            context: context.clone(),
            app: app.clone(),
            id,
            intent: launch.intent,
            is_finishing: false.into(),
            owned: RefCell::new(Some(owned)),
        }));
        activity.create(&cx, launch.saved.as_ref());
        let mut instance = Self {
            activity,
            cx,
            state: Created,
            saved: None,
        };
        if !instance.is_finishing() {
            instance.start();
        }
        if let Some(saved) = &launch.saved
            && !instance.is_finishing()
        {
            instance.activity.restore(&instance.cx, saved);
        }
        Ok(instance)
    }

    fn is_finishing(&self) -> bool {
        self.cx.0.is_finishing.get()
    }

    fn start(&mut self) {
        if self.state == Stopped {
            self.activity.restart(&self.cx);
        }
        self.activity.start(&self.cx);
        self.state = Paused;
    }

    /// A new instance resumes on its way, even if it is then to pause.
    pub(super) fn take(&mut self, step: &Step, is_new: bool) {
        if step.has_new_display {
            self.activity.display_changed(&self.cx);
        }
        if self.state == Stopped && matches!(step.to, Paused | Resumed) && !self.is_finishing() {
            self.start();
        }
        // Results and new intents come just before a resume, so a resumed activity pauses first.
        let has_news = !step.results.is_empty() || !step.intents.is_empty();
        if self.state == Resumed && has_news {
            self.lower(Paused, false);
        }
        if self.state == Paused && (step.to == Resumed || is_new) && !self.is_finishing() {
            self.resume(step);
        }
        self.lower(step.to, step.to == Stopped);
    }

    /// Gives it its results and new intents, and resumes it unless one of those finishes it.
    fn resume(&mut self, step: &Step) {
        for (request, result) in &step.results {
            self.activity.result(&self.cx, *request, result.as_ref());
        }
        for intent in &step.intents {
            self.activity.new_intent(&self.cx, intent);
        }
        if !self.is_finishing() {
            self.activity.resume(&self.cx);
            self.state = Resumed;
        }
    }

    /// Takes it down as far as `to`. With `saves`, it saves its state if it stops and is not finishing.
    pub(super) fn lower(&mut self, to: ActivityState, saves: bool) {
        if self.state == Resumed && to != Resumed {
            self.activity.pause(&self.cx);
            self.state = Paused;
        }
        if self.state == Paused && matches!(to, Stopped | Absent) {
            self.activity.stop(&self.cx);
            self.state = Stopped;
            if saves && !self.is_finishing() {
                self.activity
                    .save(&self.cx, self.saved.insert(Bundle::new()));
            }
        }
        if self.state != Absent && to == Absent {
            self.activity.destroy(&self.cx);
            self.state = Absent;
        }
    }
}

/// An activity's views may hold its context, and that cycle would keep both for ever.
impl Drop for Instance {
    fn drop(&mut self) {
        self.cx.0.owned.take();
    }
}
