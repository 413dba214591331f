//! The vsync model, the pacer and the choreographer, with no compositor.

mod choreographer;
mod model;
mod pacer;

use std::time::Duration;

use frameloop::time::Timestamp;

/// A period that keeps the sums easy.
const PERIOD: Duration = Duration::from_millis(10);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn at(millis: u64) -> Timestamp {
    Timestamp::ZERO + ms(millis)
}
