//! The text formats of other meters.

pub(super) mod capframex;
mod dumps;
pub(super) mod gfxinfo;
pub(super) mod latency;
pub(super) mod mangohud;
mod present_row;
pub(super) mod presentmon;
mod presents;

/// The middle value, or the greater of the two in the middle.
fn median<T: Copy + PartialOrd>(values: &mut [T]) -> Option<T> {
    let order = |a: &T, b: &T| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal);
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, order).1)
}
