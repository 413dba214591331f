//! Time.

mod timestamp;

pub use timestamp::Timestamp;
