//! Plain data that the other modules fill in: call sites, stacks, callbacks and frames.

mod callback;
mod frame;
mod imported;
mod ledger;
mod recorder;
mod sample;
mod site;
mod span;
mod stack;
#[cfg(any(feature = "jank", feature = "remote"))]
mod stack_table;
mod text;
#[cfg(feature = "tracing-subscriber-0_3")]
mod tracing;

#[cfg(feature = "tracing-subscriber-0_3")]
pub use self::tracing::TracingLayer;
pub use callback::{CallbackKind, CallbackRecord};
pub use frame::{FrameRecord, Work};
pub use imported::{Inferred, StatedVerdict};
#[cfg(feature = "graphics")]
pub(crate) use recorder::Composition;
pub(crate) use recorder::{FramePlan, Recorder, Shown};
pub use sample::{StackSample, WaitKind};
pub use site::{InternedSite, Site};
pub(crate) use site::{Label, Origin, intern};
#[cfg(feature = "stacks")]
pub(crate) use span::SpanLog;
#[cfg(feature = "binder")]
pub(crate) use span::add_ended as add_ended_span;
pub(crate) use span::take_ended as take_ended_spans;
pub use span::{Span, SpanRecord, span, span_at};
pub use stack::{Location, Stack};
#[cfg(any(feature = "jank", feature = "remote"))]
pub(crate) use stack_table::{Definitions, NumberedStacks, StackNumbers};
#[cfg(any(feature = "binder", feature = "jank"))]
pub(crate) use text::Plain;
#[cfg(feature = "jank")]
pub(crate) use text::is_unsafe;
