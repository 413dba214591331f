//! Users' text, made safe to print.

use std::fmt::{self, Display, Write};

/// Text with the characters that would steer a terminal, or reorder a line, spelled out.
pub(crate) struct Plain<T>(pub(crate) T);

impl<T: Display> Display for Plain<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut plain = String::new();
        for c in self.0.to_string().chars() {
            if is_unsafe(c) {
                write!(plain, "{}", c.escape_default())?;
            } else {
                plain.push(c);
            }
        }
        f.pad(&plain)
    }
}

/// Whether a character would steer a terminal, or reorder a line.
pub(crate) fn is_unsafe(c: char) -> bool {
    let is_direction_mark = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}');
    c.is_control()
        || is_direction_mark
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
