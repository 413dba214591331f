//! Plain data that the other modules fill in: call sites, callbacks and frames.

mod callback;
mod frame;
mod ledger;
mod recorder;
mod site;
mod span;

pub use callback::{CallbackKind, CallbackRecord};
pub use frame::{FrameRecord, Work};
#[cfg(feature = "graphics")]
pub(crate) use recorder::Composition;
pub(crate) use recorder::{FramePlan, Recorder, Shown};
pub use site::Site;
pub(crate) use site::{Label, Origin, intern};
pub(crate) use span::take_ended as take_ended_spans;
pub use span::{Span, SpanRecord, span};
