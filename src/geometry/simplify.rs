//! Merges the rectangles of a region, beginning with the merges that add the fewest pixels.

use super::Rect;

/// Merges until `limit` rectangles are left. Bands that touch may end up with the same columns.
pub(super) fn simplify(rects: &mut Vec<Rect>, spare: &mut Vec<Rect>, limit: usize) {
    let mut waste = 16;
    while rects.len() > limit.max(1) {
        merge_bands(rects, spare, rects.len() - limit.max(1), waste);
        std::mem::swap(rects, spare);
        waste *= 2;
    }
}

/// Makes the merges that add at most `waste` pixels.
pub(super) fn merge_near(rects: &mut Vec<Rect>, spare: &mut Vec<Rect>, waste: u32) {
    merge_bands(rects, spare, usize::MAX, waste.into());
    std::mem::swap(rects, spare);
}

/// Copies `rects` to `out`. Until `excess` rectangles are gone, it merges each band with the one
/// above or within itself, where that adds at most `waste` pixels for each rectangle saved.
fn merge_bands(rects: &[Rect], out: &mut Vec<Rect>, mut excess: usize, waste: u128) {
    out.clear();
    let mut above = 0;
    for band in rects.chunk_by(|a, b| a.top() == b.top()) {
        let end = out.len();
        if excess > 0 && above < end {
            let rows = (out[above].top(), band[0].bottom());
            let (mut upper, mut lower) = (above, band.iter().copied().peekable());
            while upper < end || lower.peek().is_some() {
                let next = lower.next_if(|it| upper == end || it.left() < out[upper].left());
                let rect = next.unwrap_or_else(|| out[upper]);
                upper += usize::from(next.is_none());
                push_columns(out, end, rect, rows, waste);
            }
            let saved = (end - above + band.len()).saturating_sub(out.len() - end);
            let added = area(&out[end..]) - area(&out[above..end]) - area(band);
            if saved > 0 && added <= waste * saved as u128 {
                out.drain(above..end);
                excess = excess.saturating_sub(saved);
                continue;
            }
            out.truncate(end);
        }
        for &rect in band {
            let (rows, waste) = (
                (rect.top(), rect.bottom()),
                if excess > 0 { waste } else { 0 },
            );
            excess -= usize::from(push_columns(out, end, rect, rows, waste));
        }
        above = end;
    }
}

/// Adds the columns of `rect` to the band that begins at `start`. Returns whether they joined its
/// last rectangle, as they do if the gap has at most `waste` pixels.
fn push_columns(
    out: &mut Vec<Rect>,
    start: usize,
    rect: Rect,
    (top, bottom): (i32, i32),
    waste: u128,
) -> bool {
    let rect = Rect::from_edges(rect.left(), top, rect.right(), bottom);
    let gap = |last: &Rect| area(&[Rect::from_edges(last.right(), top, rect.left(), bottom)]);
    match out[start..].last_mut().filter(|last| gap(last) <= waste) {
        Some(last) => *last = last.union(rect),
        None => {
            out.push(rect);
            return false;
        }
    }
    true
}

fn area(rects: &[Rect]) -> u128 {
    rects.iter().map(|it| u128::from(it.size().area())).sum()
}
