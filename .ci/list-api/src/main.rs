//! Prints the public items in a rustdoc JSON file, one on each line.

use std::error::Error;

/// Auto traits that say nothing to users, or that the language has not stabilised.
const NOISE: [&str; 4] = ["Freeze", "UnsafeUnpin", "UnwindSafe", "StructuralPartialEq"];

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: list-api FILE")?;
    let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true).build()?;
    let mut in_derived = false;
    for item in api.items().map(ToString::to_string) {
        let is_impl = item.starts_with("impl");
        if is_impl || !item.contains(" fn ") {
            in_derived = is_impl && item.contains(" for ") || in_derived && item.starts_with("pub type");
        }
        // A trait's methods follow from the line that says that it is implemented.
        let is_noise = is_impl && NOISE.iter().any(|name| item.contains(&format!("{name} for ")));
        if !is_noise && !(in_derived && item.contains(" fn ")) {
            println!("{item}");
        }
    }
    Ok(())
}
