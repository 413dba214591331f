//! The mouse's cursor as a layer, for a display that has none of its own.

use std::error::Error;

use crate::bufferqueue::BufferQueue;
use crate::geometry::Point;
use crate::input::Cursor;
use crate::render::{NodeId, Property, Scene};

/// The side of a cursor's picture, in logical pixels.
const SIDE: f32 = 24.0;
/// The width of the white edge, which sets the black shape off from any background.
const EDGE: f32 = 1.25;

/// A polygon's corners. One with two is a line. Either is then widened by the radius.
type Part = (&'static [(u8, u8)], f32);

#[rustfmt::skip]
fn shape(cursor: Cursor) -> ((u8, u8), &'static [Part]) {
    const PALM: Part = (&[(8, 13), (17, 13), (16, 19), (10, 19)], 1.6);
    match cursor {
        Cursor::Hidden => ((0, 0), &[]),
        Cursor::Arrow => ((2, 2), &[(&[(2, 2), (2, 18), (6, 14), (9, 21), (11, 20), (8, 13), (13, 13)], 0.1)]),
        Cursor::Hand => ((9, 2), &[PALM, (&[(9, 3), (9, 13)], 1.4), (&[(12, 10), (17, 12)], 1.4), (&[(4, 12), (9, 18)], 1.3)]),
        Cursor::Grab => ((12, 12), &[
            PALM, (&[(7, 5), (8, 13)], 1.1), (&[(11, 3), (11, 13)], 1.1), (&[(15, 4), (14, 13)], 1.1),
            (&[(19, 7), (17, 13)], 1.1), (&[(4, 13), (9, 18)], 1.2),
        ]),
        Cursor::Grabbing => ((12, 12), &[PALM, (&[(8, 10), (17, 10)], 1.8), (&[(5, 13), (9, 18)], 1.3)]),
        Cursor::Text => ((12, 12), &[(&[(12, 4), (12, 20)], 0.8), (&[(9, 4), (15, 4)], 0.8), (&[(9, 20), (15, 20)], 0.8)]),
        Cursor::Crosshair => ((12, 12), &[(&[(12, 3), (12, 21)], 0.8), (&[(3, 12), (21, 12)], 0.8)]),
        Cursor::ResizeHorizontal => ((12, 12), &[
            (&[(6, 12), (18, 12)], 1.0), (&[(2, 12), (7, 7), (7, 17)], 0.1), (&[(22, 12), (17, 7), (17, 17)], 0.1),
        ]),
        Cursor::ResizeVertical => ((12, 12), &[
            (&[(12, 6), (12, 18)], 1.0), (&[(12, 2), (7, 7), (17, 7)], 0.1), (&[(12, 22), (7, 17), (17, 17)], 0.1),
        ]),
        Cursor::Wait => ((12, 12), &[(&[(7, 4), (17, 4), (7, 20), (17, 20)], 0.8)]),
        Cursor::NotAllowed => ((12, 12), &[(&[(6, 6), (18, 18)], 1.8), (&[(18, 6), (6, 18)], 1.8)]),
    }
}

/// How far a place is outside a part. Inside it, this is negative.
fn distance((corners, radius): Part, (x, y): (f32, f32)) -> f32 {
    let corner = |index: usize| {
        let (across, down) = corners[index % corners.len()];
        (f32::from(across) - x, f32::from(down) - y)
    };
    let (mut nearest, mut is_inside) = (f32::MAX, false);
    for (a, b) in (0..corners.len()).map(|index| (corner(index), corner(index + 1))) {
        let side = (b.0 - a.0, b.1 - a.1);
        let along =
            (-(a.0 * side.0 + a.1 * side.1) / (side.0 * side.0 + side.1 * side.1)).clamp(0.0, 1.0);
        nearest = nearest.min((a.0 + side.0 * along).hypot(a.1 + side.1 * along));
        is_inside ^= (a.1 > 0.0) != (b.1 > 0.0) && a.0 - a.1 * side.0 / side.1 > 0.0;
    }
    if is_inside {
        -nearest - radius
    } else {
        nearest - radius
    }
}

pub(super) struct CursorLayer {
    node: NodeId,
    /// The shape that the layer has, and its scale.
    drawn: Option<(Cursor, f32)>,
}

impl CursorLayer {
    pub fn new(scene: &mut Scene) -> Option<Self> {
        let node = scene.add_frontmost().ok()?;
        Some(Self { node, drawn: None })
    }

    /// Shows `cursor` with its hot spot at `at`.
    pub fn set(
        &mut self,
        scene: &mut Scene,
        cursor: Cursor,
        at: Point,
        scale: f32,
    ) -> Result<(), Box<dyn Error>> {
        let (scale, (hot_spot, parts)) = (scale.clamp(1.0, 8.0), shape(cursor));
        if self.drawn.replace((cursor, scale)) != Some((cursor, scale)) {
            let side = (SIDE * scale).ceil() as u32;
            let (producer, consumer) = BufferQueue::new((side, side)).build()?;
            let mut buffer = producer.try_dequeue()?;
            for (index, pixel) in (0..).zip(buffer.data_mut().as_chunks_mut().0) {
                let [x, y] = [index % side, index / side].map(|at| (at as f32 + 0.5) / scale);
                let outside = parts
                    .iter()
                    .map(|&it| distance(it, (x, y)))
                    .fold(f32::MAX, f32::min);
                let covered = |outside: f32| ((0.5 - outside * scale) * 255.0) as u8;
                let alpha = covered(outside - EDGE);
                let white = alpha - covered(outside);
                *pixel = [white, white, white, alpha];
            }
            buffer.queue()?;
            scene.set_buffer(self.node, consumer.try_acquire()?)?;
        }
        let offset = |units: u8| (f32::from(units) * scale) as i32;
        scene.set(
            self.node,
            Property::Position(at - Point::new(offset(hot_spot.0), offset(hot_spot.1))),
        )?;
        Ok(scene.set(self.node, Property::Visible(!parts.is_empty()))?)
    }
}
