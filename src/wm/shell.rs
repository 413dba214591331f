//! The one client with authority.

use std::cell::OnceCell;
use std::fmt;
use std::rc::{Rc, Weak};

use super::fields::Shortcut;
use super::interface::{Listener, ListenerProxy, SessionProxy};
use super::{
    Edge, Permit, Pose, ShellError, ShellEvent, TaskId, TaskStyle, Transaction, TransactionId,
    WindowId, WindowManager,
};
use crate::compositor::Screenshot;
use crate::geometry::Size;
use crate::input::{Key, Modifiers};
use crate::looper::Local;

/// The client that is in charge of a [`WindowManager`], until its last clone is dropped or its
/// process ends. It stays on its looper's thread.
///
/// A request that returns a result waits for the compositor's thread, which answers between two
/// compositions. Each fails with [`ShellError::Ended`] once the compositor has ended.
#[derive(Clone)]
#[must_use = "the shell leaves when this is dropped"]
pub struct Shell(Rc<Joined>);

struct Joined {
    session: SessionProxy,
    permit: Permit,
}

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.session.leave();
    }
}

struct Events<F>(Rc<OnceCell<Weak<Joined>>>, F);

impl<F: FnMut(&Shell, ShellEvent)> Listener for Events<F> {
    fn events(&mut self, events: &[ShellEvent]) {
        for event in events {
            if let Some(joined) = self.0.get().and_then(Weak::upgrade) {
                (self.1)(&Shell(joined), event.clone());
            }
        }
    }
}

impl Shell {
    /// Takes charge. `on_event` runs on this looper.
    ///
    /// # Errors
    /// [`ShellError::HasShell`] if another is in charge.
    #[track_caller]
    pub fn connect(
        manager: &WindowManager,
        local: &Local,
        on_event: impl FnMut(&Self, ShellEvent) + 'static,
    ) -> Result<Self, ShellError> {
        let slot = Rc::new(OnceCell::new());
        let (session, permit) = manager.0.join(ListenerProxy::on_looper(
            local,
            Events(Rc::clone(&slot), on_event),
        ))??;
        let joined = Rc::new(Joined { session, permit });
        slot.get_or_init(|| Rc::downgrade(&joined));
        Ok(Self(joined))
    }

    /// What an app needs to make a wallpaper, a bar, an overlay or a system dialog.
    pub fn permit(&self) -> Permit {
        self.0.permit
    }

    /// Makes all of a transaction's changes, or none. Input follows them at once. The screen follows
    /// when the apps have drawn for them, or the sync has timed out.
    ///
    /// # Errors
    /// If a task or a window has gone, or a value is out of range.
    #[track_caller]
    pub fn apply(&self, transaction: &Transaction) -> Result<TransactionId, ShellError> {
        self.0.session.apply(transaction, false)?
    }

    /// Like [`Shell::apply`], but the transition stands still at its start, for the caller to move.
    ///
    /// # Errors
    /// As for [`Shell::apply`].
    #[track_caller]
    pub fn animate(&self, transaction: &Transaction) -> Result<Animator, ShellError> {
        let id = self.0.session.apply(transaction, true)??;
        Ok(Animator {
            session: self.0.session.clone(),
            id,
        })
    }

    /// Makes a hidden, empty task, to show before its app has started.
    ///
    /// Unlike a task that an app's window has made, it lasts until it is [removed](Transaction::remove).
    /// When its last window goes, a snapshot stands in until another has drawn.
    ///
    /// # Errors
    /// If the style is out of range, or there are 1,000 tasks.
    #[track_caller]
    pub fn add_task(&self, style: TaskStyle) -> Result<TaskId, ShellError> {
        self.0.session.add_task(style)?
    }

    /// Takes these keys, and swipes in from these edges, before any app, in place of any earlier
    /// ones. A key is known by its [`shortcut`](crate::input::KeyEvent::shortcut).
    ///
    /// # Errors
    /// If the compositor has ended.
    #[track_caller]
    pub fn grab(&self, keys: &[(Key, Modifiers)], edges: &[Edge]) -> Result<(), ShellError> {
        let keys = keys
            .iter()
            .map(|&(key, modifiers)| Shortcut(key, modifiers));
        self.0.session.grab(keys.collect(), edges)?
    }

    /// A picture of a task, hidden or not, shrunk to fit `most`.
    ///
    /// # Errors
    /// If the task has gone, or the picture would be empty.
    #[track_caller]
    pub fn thumbnail(&self, task: TaskId, most: impl Into<Size>) -> Result<Screenshot, ShellError> {
        let most = most.into();
        let (width, height, pixels) = self.0.session.thumbnail(task, most.width, most.height)??;
        let picture = Screenshot::from_rgba(Size::new(width, height), &pixels);
        picture.ok_or_else(|| ShellError::Call("a thumbnail is not of its stated size".into()))
    }

    /// Closes a window. For a main window, this asks its app to close, as a close button does.
    ///
    /// # Errors
    /// If the window has gone.
    #[track_caller]
    pub fn close(&self, window: WindowId) -> Result<(), ShellError> {
        self.0.session.close(window, false)?
    }

    /// Ends the connection of a window's app, whether or not that responds.
    ///
    /// # Errors
    /// If the window has gone.
    #[track_caller]
    pub fn disconnect(&self, window: WindowId) -> Result<(), ShellError> {
        self.0.session.close(window, true)?
    }
}

impl fmt::Debug for Shell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shell").finish_non_exhaustive()
    }
}

/// Moves a [transition](Shell::animate) by hand, as when it follows a finger.
///
/// The transition goes on by itself, from its present position and speed, when this is dropped, its
/// shell ends, or it has said nothing for 5 s. A later change to the tasks takes over in the same way.
/// So to cancel a gesture, apply the opposite transaction.
#[derive(Debug)]
#[must_use = "the transition goes on by itself when this is dropped"]
pub struct Animator {
    session: SessionProxy,
    id: TransactionId,
}

impl Animator {
    /// Puts each task that is coming or going this far along its way, from 0 to 1.
    pub fn set_progress(&self, progress: f32) {
        let _ = self.session.set_progress(self.id, progress);
    }

    /// Gives any pose to one task that is on screen. One that is out of range is ignored.
    pub fn set_pose(&self, task: TaskId, pose: Pose) {
        let _ = self.session.set_pose(self.id, task, pose);
    }
}

impl Drop for Animator {
    fn drop(&mut self) {
        let _ = self.session.release(self.id);
    }
}

impl crate::view::Setup for Shell {}

impl crate::view::setup::sealed::Sealed for Shell {
    fn finish(self) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        if let Some(app) = crate::view::App::current() {
            app.keep(self);
        }
        Ok(())
    }
}
