//! The `frameloop` tool.

fn main() {}
