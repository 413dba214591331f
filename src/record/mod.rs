//! Plain data that the other modules fill in: call sites, callbacks and frames.

mod callback;
mod site;

pub use callback::{CallbackKind, CallbackRecord};
pub use site::Site;
pub(crate) use site::{Label, Origin, intern};
