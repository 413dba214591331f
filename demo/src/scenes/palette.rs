//! The stall key's bug: a search that compares every colour with every other, on the list's thread.

use std::time::{Duration, Instant};

use frameloop::geometry::Color;

use super::theme::hsl;

/// How many of the list's colours look like an earlier one. It gives up after `limit`, so that the
/// stall is as long on any machine.
pub fn count_lookalikes(limit: Duration) -> usize {
    let give_up = Instant::now() + limit;
    let (mut seen, mut lookalikes) = (Vec::new(), 0);
    while Instant::now() < give_up {
        let color = hsl(seen.len() as f32 * 0.37 % 360.0, 0.82, 0.62);
        lookalikes += usize::from(nearest_color(color, &seen) < 4);
        seen.push(color);
    }
    lookalikes
}

/// The distance from `color` to the nearest of `others`.
fn nearest_color(color: Color, others: &[Color]) -> u32 {
    let mut nearest = u32::MAX;
    for other in others {
        let [r, g, b] = [
            color.r.abs_diff(other.r),
            color.g.abs_diff(other.g),
            color.b.abs_diff(other.b),
        ];
        nearest = nearest.min(u32::from(r) + u32::from(g) + u32::from(b));
    }
    nearest
}
