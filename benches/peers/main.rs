//! frameloop against its peers: `cargo bench --bench peers [-- ROW...]`.
//!
//! Each row is `NAME RATIO` and then the raw figures. Above 1, frameloop is better.

mod compositing;
mod memory_limit;
mod pixman;
#[path = "../stacks/mod.rs"]
mod stacks;

fn main() {
    let names: Vec<_> = std::env::args()
        .skip(1)
        .filter(|arg| !arg.starts_with('-'))
        .collect();
    compositing::rows(&|row| names.is_empty() || names.iter().any(|name| name == row));
}
