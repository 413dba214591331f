//! The life of an app: connecting, setting up, and ending however that comes about.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use super::app::Inner;
use super::connection::AppConnection;
use super::frame::Schedule;
use super::{App, Setup};
use crate::choreographer::Choreographer;
use crate::compositor::{CompositorError, CompositorHandle, Connection, Event, Limits, Sink};
use crate::looper::{Handler, Local, Looper, MessageId, PostError};

/// An app on this thread's looper. Dropping this ends its connection, and drops its views.
#[derive(Debug)]
pub(crate) struct Session(App);

impl Session {
    /// `connect` is given the sink for the compositor's events, which any thread may call.
    pub(crate) fn connect(
        local: &Local,
        name: &str,
        connect: impl FnOnce(Arc<dyn Sink<Event>>) -> io::Result<Connection>,
    ) -> io::Result<Self> {
        let urgent = local
            .unbounded()
            .asynchronous()
            .labelled("compositor events");
        let mailbox = urgent.mailbox(|event, _| {
            if let Some(app) = App::current() {
                app.handle(event);
            }
        });
        let connection = Arc::new(AppConnection::new(local.handler().clone(), mailbox));
        let opened = connect(connection.clone())?;
        connection.open(opened.requests);
        let session = Self(App(Rc::new_cyclic(|app| Inner {
            name: name.into(),
            local: local.clone(),
            choreographer: Choreographer::of(local),
            connection,
            shares_buffers: opened.shares_buffers,
            display: Cell::new(opened.display),
            windows: Default::default(),
            tree: RefCell::default(),
            views: RefCell::default(),
            staged: RefCell::default(),
            schedule: Schedule::new(app),
            events: Default::default(),
            quit_on_close: Cell::new(true),
            surfaces_made: Cell::new(0),
            kept: RefCell::default(),
            failure: RefCell::default(),
        })));
        local.set_extension(Rc::clone(&session.0.0));
        let choreographer = session.0.choreographer();
        choreographer.set_name(name);
        choreographer.recorder(|recorder| recorder.record_only_drawn_frames());
        choreographer.connect(opened.vsync)?;
        Ok(session)
    }

    /// Sets the app up, runs its looper to the end, and calls `finishing` before it delivers the
    /// last records. The error says why it failed.
    pub(crate) fn run<R: Setup>(
        self,
        looper: &Looper,
        setup: impl FnOnce(&App) -> R,
        finishing: &dyn Fn(),
    ) -> Result<(), String> {
        if let Err(error) = setup(&self.0).finish() {
            self.0.fail(error);
        }
        looper.run().map_err(|error| error.to_string())?;
        finishing();
        self.0.choreographer().flush_records();
        self.0.0.failure.take().map_or(Ok(()), Err)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let inner = &self.0.0;
        inner.connection.close();
        // Any of these may hold a clone of the app, which would keep it alive for ever.
        inner.views.take();
        inner.kept.take();
        inner.events.clear();
    }
}

/// An app that [`CompositorHandle::spawn_app`] started. Dropping this lets it run on.
#[derive(Clone, Debug)]
pub struct AppHandle {
    handler: Handler,
}

impl AppHandle {
    /// The handler of the app's looper. Quitting that ends the app.
    pub fn handler(&self) -> &Handler {
        &self.handler
    }

    /// Runs `f` on the app's thread, as an ordinary message.
    ///
    /// # Errors
    /// If the app has ended.
    #[track_caller]
    pub fn post(&self, f: impl FnOnce(&App) + Send + 'static) -> Result<MessageId, PostError> {
        self.handler.post(move || {
            if let Some(app) = App::current() {
                f(&app);
            }
        })
    }
}

impl CompositorHandle {
    /// Starts a thread called `name`, connects it to the compositor as an app, and there runs
    /// `setup` and then its looper. This returns once the app is connected.
    ///
    /// If the app panics or its set-up fails, it loses its layers, the other apps go on, and
    /// [`Compositor::join`](crate::compositor::Compositor::join) reports it.
    ///
    /// # Errors
    /// If the compositor has ended, or the system refuses a thread or a descriptor.
    pub fn spawn_app<R: Setup>(
        &self,
        name: &str,
        setup: impl FnOnce(&App) -> R + Send + 'static,
    ) -> Result<AppHandle, CompositorError> {
        let (compositor, app) = (self.clone(), name.to_owned());
        let handler = self.spawn_app_thread(name, move |started, finishing| {
            let looper = Looper::new().map_err(|error| error.to_string())?;
            let connect =
                |events| compositor.connect(&app, std::process::id(), Limits::TRUSTED, events);
            let session = Session::connect(&looper.local(), &app, connect);
            let session = session.map_err(|error| error.to_string())?;
            started(looper.handler().clone());
            session.run(&looper, setup, finishing)
        })?;
        Ok(AppHandle { handler })
    }
}
