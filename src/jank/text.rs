//! Numbers and users' text, as people read them.

use std::fmt::{self, Display};
use std::time::Duration;

pub(super) use crate::record::Plain;

/// Milliseconds. Dividing whole nanoseconds gives the shortest decimal form.
pub(super) fn millis(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}

/// `41 ms`, `16.7 ms` or `0.25 ms`.
pub(super) struct Ms(pub(super) Duration);

impl Display for Ms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ms = millis(self.0);
        let scale = if ms < 1.0 { 100.0 } else { 10.0 };
        f.pad(&format!("{} ms", (ms * scale).round() / scale))
    }
}

/// `1 frame` or `2 frames`.
pub(super) struct Count(pub(super) u64, pub(super) &'static str);

impl Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.0 == 1 { "" } else { "s" };
        f.pad(&format!("{} {}{plural}", self.0, self.1))
    }
}

/// Text that stays text in an element or a quoted attribute, of HTML or XML.
pub(super) struct Markup<T>(pub(super) T);

impl<T: Display> Display for Markup<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (Plain(&self.0).to_string().chars()).try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            // XML forbids these two, even as entities.
            '\u{fffe}' | '\u{ffff}' => write!(f, "{}", c.escape_default()),
            _ => write!(f, "{c}"),
        })
    }
}
