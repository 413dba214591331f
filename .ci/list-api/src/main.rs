//! Prints the public items in a rustdoc JSON file, one on each line.

use std::error::Error;

/// Auto traits that say nothing to users, or that the language has not stabilised.
const NOISE: [&str; 4] = ["Freeze", "UnsafeUnpin", "UnwindSafe", "StructuralPartialEq"];

/// Whether it is a method or an associated type, rather than a free item.
fn is_member(item: &str) -> bool {
    let path = item.strip_prefix("pub fn ").or(item.strip_prefix("pub type "));
    let path = path.and_then(|path| path.split(['(', '<']).next());
    path.is_some_and(|path| path.contains(char::is_uppercase))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: list-api FILE")?;
    let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true).build()?;
    let mut in_trait_impl = false;
    for item in api.items().map(ToString::to_string) {
        if item.starts_with("impl") {
            in_trait_impl = item.contains(" for ");
        } else if !is_member(&item) {
            in_trait_impl = false;
        }
        // A trait's methods follow from the line that says that it is implemented.
        let is_implied = in_trait_impl && item.starts_with("pub fn ");
        if !is_implied && !NOISE.iter().any(|name| item.contains(&format!("{name} for "))) {
            println!("{item}");
        }
    }
    Ok(())
}
