//! Regions, buffer queues, surfaces and scenes.

mod queue;
mod region;
mod scene;
mod scene_model;
mod surface;

use fastrand::Rng;
use frameloop::geometry::{Color, Point, Rect};

/// A rectangle, possibly empty, in or a little outside a square of `side`.
fn random_rect(rng: &mut Rng, side: u32) -> Rect {
    let mut edge = || rng.i32(-4..side as i32);
    let (x, y) = (edge(), edge());
    Rect::new(x, y, rng.u32(..side), rng.u32(..side))
}

fn random_color(rng: &mut Rng) -> Color {
    let alpha = if rng.bool() { 255 } else { rng.u8(..) };
    Color::hex(rng.u32(..)).with_alpha(alpha)
}

fn points(rect: Rect) -> impl Iterator<Item = Point> {
    (rect.top()..rect.bottom())
        .flat_map(move |y| (rect.left()..rect.right()).map(move |x| Point::new(x, y)))
}

mod threads {
    use std::error::Error;

    use frameloop::bufferqueue::*;
    use frameloop::render::{Scene, SceneError};
    use frameloop::surface::{Canvas, Surface};
    use static_assertions::{assert_impl_all, assert_not_impl_any};

    assert_impl_all!(Producer: Send, Sync);
    assert_impl_all!(Consumer: Send, Sync);
    assert_impl_all!(DequeuedBuffer: Send, Sync);
    assert_impl_all!(AcquiredBuffer: Send, Sync);
    assert_impl_all!(Surface: Send, Sync);
    assert_impl_all!(Canvas<'_>: Send);
    assert_impl_all!(Scene: Send);
    assert_not_impl_any!(Buffer: Clone);
    assert_impl_all!(BuildError: Error, Send, Sync);
    assert_impl_all!(DequeueError: Error, Send, Sync);
    assert_impl_all!(QueueError: Error, Send, Sync);
    assert_impl_all!(AcquireError: Error, Send, Sync);
    assert_impl_all!(SceneError: Error, Send, Sync);
}
