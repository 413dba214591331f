//! The Binder interfaces between a shell and the window manager, wherever the shell is.

use super::fields::Shortcut;
use super::{
    Edge, Permit, Pose, ShellError, ShellEvent, TaskId, TaskStyle, Transaction, TransactionId,
    WindowId,
};
use crate::binder::{self, SharedMemory};

pub(super) type Answer<T> = Result<T, ShellError>;

#[binder::interface(name = "frameloop.WindowManager")]
pub(super) trait Authority {
    /// The shell is in charge until it leaves, or drops the session.
    fn join(&self, listener: ListenerProxy) -> Answer<(SessionProxy, Permit)>;
}

#[binder::interface(name = "frameloop.ShellSession")]
pub(super) trait Session {
    fn apply(&self, transaction: &Transaction, is_held: bool) -> Answer<TransactionId>;
    fn add_task(&self, style: TaskStyle) -> Answer<TaskId>;
    fn grab(&self, keys: Vec<Shortcut>, edges: &[Edge]) -> Answer<()>;
    /// Its width, its height and its pixels.
    fn thumbnail(&self, task: TaskId, width: u32, height: u32) -> Answer<(u32, u32, SharedMemory)>;
    fn close(&self, window: WindowId, by_force: bool) -> Answer<()>;
    #[one_way]
    fn set_progress(&self, held: TransactionId, progress: f32);
    #[one_way]
    fn set_pose(&self, held: TransactionId, task: TaskId, pose: Pose);
    #[one_way]
    fn release(&self, held: TransactionId);
    #[one_way]
    fn leave(&self);
}

#[binder::interface(name = "frameloop.ShellListener")]
pub(super) trait Listener {
    #[one_way]
    fn events(&mut self, events: &[ShellEvent]);
}
