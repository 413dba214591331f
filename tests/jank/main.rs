//! Verdicts, reports, recordings, exports and comparisons, from records made by the tests.

mod blame;
mod captures;
mod compare;
mod exports;
mod frames;
mod loops;
mod recordings;
mod reports;
mod spans;

use std::error::Error;
use std::fs::File;

use frameloop::jank::{Analysis, Comparison, Judge, ReadError, Reader, Report, Verdict, Writer};
use frameloop::record::{FrameRecord, Span};
use static_assertions::{assert_impl_all, assert_not_impl_any};

assert_impl_all!(Analysis: Send, Sync);
assert_impl_all!(Comparison: Send, Sync);
assert_impl_all!(FrameRecord: Send, Sync);
assert_impl_all!(Judge: Send, Sync);
assert_impl_all!(ReadError: Error, Send, Sync);
assert_impl_all!(Reader<File>: Send, Sync, std::panic::UnwindSafe);
assert_impl_all!(Report: Send, Sync);
assert_impl_all!(Verdict: Send, Sync);
assert_impl_all!(Writer<File>: Send, Sync);
assert_not_impl_any!(Span: Send, Sync);
