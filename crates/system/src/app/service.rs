//! Services.

use std::any::Any;
use std::ops::Deref;

use frameloop::binder::Object;
use frameloop::looper::Local;

use super::Context;
use crate::protocol::Request;
use crate::{Intent, Restart, Result};

/// Work with no screen of its own. Every method is called on the app's main looper.
///
/// It runs while it is started, or has a binding that creates it.
#[allow(unused_variables)]
pub trait Service: Any {
    /// It has been made.
    fn create(&mut self, cx: &ServiceContext) {}
    /// It has been started, or restarted with no intent. `id` rises with each command.
    fn command(&mut self, cx: &ServiceContext, intent: Option<&Intent>, id: u64) -> Restart {
        Restart::Sticky
    }
    /// Gives the object for every client that binds with this intent, extras apart.
    fn bind(&mut self, cx: &ServiceContext, intent: &Intent) -> Option<Object> {
        None
    }
    /// The last of those clients has gone. Returns whether to be told of the next, by [`rebind`](Self::rebind).
    fn unbind(&mut self, cx: &ServiceContext, intent: &Intent) -> bool {
        false
    }
    /// It has a client again.
    fn rebind(&mut self, cx: &ServiceContext, intent: &Intent) {}
    /// It is no longer wanted.
    fn destroy(&mut self, cx: &ServiceContext) {}
}

/// A service's way to the system. It has all the methods of a [`Context`].
#[derive(Clone, Debug)]
pub struct ServiceContext {
    pub(super) context: Context,
    pub(super) local: Local,
    pub(super) name: String,
}

#[allow(clippy::missing_errors_doc)]
impl ServiceContext {
    /// The app's main looper.
    pub fn local(&self) -> &Local {
        &self.local
    }

    /// Undoes every start.
    #[track_caller]
    pub fn stop(&self) -> Result<()> {
        self.request(Request::StopSelf(self.name.clone(), None))
    }

    /// Says that the commands up to this one are finished. It stops the service only if there has been no later one.
    #[track_caller]
    pub fn stop_at(&self, id: u64) -> Result<()> {
        self.request(Request::StopSelf(self.name.clone(), Some(id)))
    }

    /// With a text for the status bar, puts it in the foreground, where it is not killed for memory.
    #[track_caller]
    pub fn set_notice(&self, notice: Option<&str>) -> Result<()> {
        self.request(Request::Notice(
            self.name.clone(),
            notice.map(|it| it.chars().take(200).collect()),
        ))
    }
}

impl Deref for ServiceContext {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}
