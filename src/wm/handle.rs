//! Starting a window manager, and the authority over it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::interface::AuthorityProxy;
use super::{ShellError, manager};
use crate::binder::Object;
use crate::compositor::CompositorHandle;
use crate::record::FrameRecord;

type RecordListener = dyn Fn(&FrameRecord) + Send + Sync;

/// How a [`WindowManager`] runs.
#[derive(Clone)]
#[must_use]
pub struct WindowManagerOptions {
    pub(super) sync_timeout: Duration,
    pub(super) on_record: Option<Arc<RecordListener>>,
}

impl Default for WindowManagerOptions {
    fn default() -> Self {
        Self {
            sync_timeout: Duration::from_millis(100),
            on_record: None,
        }
    }
}

impl WindowManagerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long a change of bounds waits for apps to draw. The default is 100 ms.
    pub fn sync_timeout(mut self, timeout: Duration) -> Self {
        self.sync_timeout = timeout;
        self
    }

    /// Calls `listener` with the record of each frame in which windows move, whose source is
    /// `transitions`. Its notes name the apps that missed a sync. It runs on the compositor's
    /// thread, so it must be quick.
    pub fn on_record(mut self, listener: impl Fn(&FrameRecord) + Send + Sync + 'static) -> Self {
        self.on_record = Some(Arc::new(listener));
        self
    }
}

impl fmt::Debug for WindowManagerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WindowManagerOptions")
            .field("sync_timeout", &self.sync_timeout)
            .finish_non_exhaustive()
    }
}

/// The authority to be a compositor's [`Shell`](super::Shell).
///
/// It is a Binder object, so it can be given a name or sent in a call. The window manager itself
/// runs on the compositor's thread, and lasts as long as that does.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WindowManager(pub(super) AuthorityProxy);

impl WindowManager {
    /// Starts one with the default options.
    ///
    /// # Errors
    /// As for [`WindowManager::start_with`].
    pub fn start(compositor: &CompositorHandle) -> Result<Self, ShellError> {
        Self::start_with(compositor, WindowManagerOptions::new())
    }

    /// Starts one. While it has no shell, each new task fills the display above the others.
    ///
    /// # Errors
    /// If the compositor has ended, has had an app, or has a window manager already.
    pub fn start_with(
        compositor: &CompositorHandle,
        options: WindowManagerOptions,
    ) -> Result<Self, ShellError> {
        let started = compositor.set_policy(|local, host| manager::start(local, host, options));
        started
            .map_err(|_| ShellError::Ended)?
            .map(Self)
            .ok_or(ShellError::TooLate)
    }
}

impl From<Object> for WindowManager {
    fn from(object: Object) -> Self {
        Self(object.into())
    }
}

impl AsRef<Object> for WindowManager {
    fn as_ref(&self) -> &Object {
        self.0.as_ref()
    }
}
