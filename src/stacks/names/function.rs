//! Functions' names, made short enough to read.

/// A demangled name without its generic arguments, and with `<T as Trait>::f` as `T::f`.
pub(super) fn simplify(name: &str) -> String {
    let mut simple = String::new();
    // How deep in brackets whose contents are left out.
    let mut skipping = 0_u32;
    let mut rest = name;
    while let Some(next) = rest.chars().next() {
        let (token, after) = match rest {
            _ if rest.starts_with("->") => rest.split_at(2),
            _ if rest.starts_with(" as ") => rest.split_at(4),
            _ => rest.split_at(next.len_utf8()),
        };
        match (token, skipping) {
            ("<", 0) if simple.is_empty() => {}
            ("<" | " as ", 0) => {
                simple.truncate(simple.trim_end_matches("::").len());
                skipping = 1;
            }
            ("<", _) => skipping += 1,
            (">", _) => skipping = skipping.saturating_sub(1),
            (_, 0) => simple.push_str(token),
            _ => {}
        }
        rest = after;
    }
    simple
}

/// The crates that a Rust function's name belongs to: its type's, and its trait's if it has one.
pub(super) fn crates(name: &str) -> impl Iterator<Item = &str> {
    let of_trait = name.strip_prefix('<').and_then(|it| it.rsplit_once(" as "));
    let paths = [Some(name), of_trait.map(|(_, path)| path)];
    paths.into_iter().flatten().filter_map(|path| {
        let path = path
            .trim_start_matches(['<', '&'])
            .trim_start_matches("mut ");
        Some(path.split_once("::")?.0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generics_and_traits_are_left_out() {
        for (name, simple) in [
            ("app::load", "app::load"),
            ("from_str<app::Config>", "from_str"),
            (
                "serde_json::de::from_str::<app::Config>",
                "serde_json::de::from_str",
            ),
            (
                "<app::List<T> as view::View<fn() -> u8>>::draw",
                "app::List::draw",
            ),
            ("<std::sync::Mutex<u8>>::lock", "std::sync::Mutex::lock"),
            ("core::slice::<impl [T]>::sort", "core::slice::sort"),
            ("app::main::{{closure}}", "app::main::{{closure}}"),
        ] {
            assert_eq!(simplify(name), simple);
        }
    }

    #[test]
    fn a_method_belongs_to_its_type_and_its_trait() {
        let crates = |name| crates(name).collect::<Vec<_>>();
        assert_eq!(
            crates("<alloc::Vec<T> as app::Shape>::area"),
            ["alloc", "app"]
        );
        assert_eq!(crates("memcpy"), [""; 0]);
    }
}
