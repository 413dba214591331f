//! Frame records in; verdicts, blame, reports, recordings, comparisons and traces out.
//!
//! | to | use |
//! |---|---|
//! | hear of each late frame as it happens | [`Judge`] |
//! | sum up a run | [`Analysis`], which gives a [`Report`] |
//! | save a run, or export it as CSV, HTML or a Perfetto trace | [`Writer`] |
//! | open a saved run, or another meter's capture | [`Reader`] |
//! | find what got worse between two runs, or two sets of them | [`Comparison`] |
//!
//! All of them take [`FrameRecord`](crate::record::FrameRecord)s, whether the library made them or
//! a renderer of your own did, and all work in bounded memory.
//!
//! ```
//! use std::time::Duration;
//! use frameloop::jank::Judge;
//! use frameloop::record::{CallbackKind, FrameRecord, Site, Work};
//! use frameloop::time::Timestamp;
//!
//! let ms = |n| Timestamp::ZERO + Duration::from_millis(n);
//! let mut frame = FrameRecord::new("feed", 212, Duration::from_millis(16), ms(0), ms(16));
//! let site = Site::new("src/feed.rs", 88, None);
//! frame.work.push(Work::new(CallbackKind::Message, site, ms(0), ms(41)));
//! (frame.woke, frame.ended) = (ms(41), ms(43));
//!
//! assert_eq!(
//!     Judge::new().judge(&frame).to_string(),
//!     "frame 212 missed 2 vsyncs: the message posted at src/feed.rs:88 ran for 41 ms",
//! );
//! ```

mod analysis;
mod blame;
mod check;
mod ci;
mod code;
mod compare;
mod costs;
mod distribution;
mod downstream;
mod drops;
mod export;
mod figures;
mod intervals;
mod json;
mod judge;
mod measures;
mod page;
mod perfetto;
mod profile;
mod rankings;
mod read;
mod recording;
mod report;
mod run;
mod safe_json;
mod spans;
mod summary;
mod text;
mod usual;
mod validity;
mod verdict;

pub use analysis::Analysis;
pub use check::CheckError;
pub use code::Code;
pub use compare::{Change, Comparison, Growth};
pub use costs::Part;
pub use export::{Format, Writer};
pub use judge::Judge;
pub use page::Page;
pub use read::{ReadError, ReadOptions, Reader};
pub use report::{Bucket, Culprit, Percentiles, Report, SourceReport};
pub use run::{ClockKind, Run};
pub use verdict::{Blame, Cause, Outcome, Verdict};
