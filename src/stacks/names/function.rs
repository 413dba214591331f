//! Functions' names, made short enough to read.

/// A Rust or C++ symbol as it is written, without a C++ function's parameters. A symbol loses the suffix
/// that the compiler gives to a part or a copy of its function, such as `.cold`.
pub(super) fn demangle(symbol: &str) -> String {
    let whole = symbol.split_once(['.', '@']).map_or(symbol, |it| it.0);
    let is_hashed = symbol
        .rsplit_once("17h")
        .is_some_and(|it| it.1.as_bytes().get(16) == Some(&b'E'));
    let rust = || {
        addr2line::demangle(symbol, addr2line::gimli::DW_LANG_Rust)
            .filter(|_| is_hashed || symbol.starts_with("_R"))
    };
    let cpp = || {
        let options = cpp_demangle::DemangleOptions::new()
            .no_params()
            .no_return_type();
        let parsed = cpp_demangle::Symbol::new(whole)
            .ok()
            .filter(|_| whole.starts_with("_Z"))?;
        parsed.demangle_with_options(&options).ok()
    };
    rust()
        .or_else(cpp)
        .unwrap_or_else(|| if whole.is_empty() { symbol } else { whole }.into())
}

/// Whether a function of a C or C++ program is the compiler's or the standard library's.
pub(super) fn is_runtime(function: &str) -> bool {
    function.starts_with('_') || function.starts_with("std::")
}

/// A demangled name without its generic arguments, and with `<T as Trait>::f` as `T::f`.
pub(super) fn simplify(name: &str) -> String {
    let mut simple = String::new();
    // How deep in brackets whose contents are left out.
    let mut skipping = 0_u32;
    let mut rest = name;
    while let Some(next) = rest.chars().next() {
        let (token, after) = match rest {
            _ if simple.ends_with("operator") && skipping == 0 && "<>-".contains(next) => {
                let after = rest.trim_start_matches(['<', '>', '-', '=']);
                simple.push_str(&rest[..rest.len() - after.len()]);
                rest = after;
                continue;
            }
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
    fn symbols_of_each_language_are_demangled() {
        for (symbol, name) in [
            ("_ZN3app4load17h0123456789abcdefE", "app::load"),
            ("_ZN3app4Feed4loadERKSsi", "app::Feed::load"),
            ("_ZN3app3sumIiEET_S1_.cold", "app::sum"),
            ("_ZN3app3RowltERKS0_", "app::Row::operator<"),
            ("lay_out.constprop.0", "lay_out"),
            ("f", "f"),
        ] {
            assert_eq!(simplify(&demangle(symbol)), name);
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
