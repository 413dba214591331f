//! Which intents a component takes.

use serde::{Deserialize, Serialize};

use super::uri::split_port;
use super::{Intent, Uri};

/// Which intents a component takes. An intent must pass its action, its data and its categories.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Filter {
    /// The intent's action, if it has one, must be among these.
    pub actions: Vec<String>,
    /// Each of the intent's categories must be among these.
    pub categories: Vec<String>,
    /// Media types, such as `text/plain` or `image/*`. With none, the intent must have none.
    pub types: Vec<String>,
    /// With none, the intent must have no URI, unless it has a type and a `content` or `file` one.
    pub schemes: Vec<String>,
    /// Each is `NAME` or `NAME:PORT`, and a leading `*` stands for any prefix. They count only with a scheme.
    pub hosts: Vec<String>,
    /// They count only with a host.
    pub paths: Vec<Pattern>,
    /// For all of a URI after its scheme's colon.
    pub ssps: Vec<Pattern>,
    /// Higher goes first.
    pub priority: i32,
}

/// A test of a whole text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Pattern {
    /// It is this.
    Literal(String),
    /// It begins with this.
    Prefix(String),
    /// It ends with this.
    Suffix(String),
    /// `.` is any character, `*` repeats the one before it, zero or more times, and `\` escapes.
    Glob(String),
}

/// The most particular part of an intent that a filter matched. Later ones are better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Grade {
    Empty,
    Scheme,
    Host,
    Port,
    Path,
    Ssp,
    Type,
}

impl Filter {
    /// A filter for this action.
    pub fn new(action: impl Into<String>) -> Self {
        Self {
            actions: vec![action.into()],
            ..Self::default()
        }
    }

    pub(crate) fn has_category(&self, category: &str) -> bool {
        self.categories.iter().any(|own| own == category)
    }

    /// How well an intent passes, if it does.
    pub fn matches(&self, intent: &Intent) -> Option<Grade> {
        let has_action = intent
            .action
            .as_ref()
            .is_none_or(|action| self.actions.contains(action));
        let has_categories = intent
            .categories
            .iter()
            .all(|category| self.has_category(category));
        if !has_action || !has_categories {
            return None;
        }
        let grade = self.match_uri(intent.uri.as_deref().map(Uri::parse))?;
        match &intent.media_type {
            Some(wanted) => self
                .types
                .iter()
                .any(|own| types_overlap(own, wanted))
                .then_some(Grade::Type),
            None => self.types.is_empty().then_some(grade),
        }
    }

    fn match_uri(&self, uri: Option<Uri<'_>>) -> Option<Grade> {
        let scheme = uri.and_then(|uri| uri.scheme).unwrap_or_default();
        if self.schemes.is_empty() {
            // A filter with only types takes the URIs whose content is on this machine.
            let is_local = matches!(scheme, "" | "content" | "file");
            let passes = uri.is_none() || is_local && !self.types.is_empty();
            return passes.then_some(Grade::Empty);
        }
        if !self.schemes.iter().any(|own| own == scheme) {
            return None;
        }
        let uri = uri.unwrap_or_default();
        if self.ssps.iter().any(|pattern| pattern.matches(uri.ssp)) {
            return Some(Grade::Ssp);
        }
        if self.hosts.is_empty() {
            return self.ssps.is_empty().then_some(Grade::Scheme);
        }
        let grade = self.hosts.iter().find_map(|host| match_host(host, uri))?;
        if self.paths.is_empty() {
            return Some(grade);
        }
        self.paths
            .iter()
            .any(|pattern| pattern.matches(uri.path))
            .then_some(Grade::Path)
    }
}

/// `wanted` is one of a filter's hosts.
fn match_host(wanted: &str, uri: Uri<'_>) -> Option<Grade> {
    let host = uri.host?.to_lowercase();
    let wanted = wanted.to_lowercase();
    let (name, port) = split_port(&wanted);
    let has_name = match name.strip_prefix('*') {
        Some(suffix) => host.ends_with(suffix),
        None => host == name,
    };
    match port {
        None => has_name.then_some(Grade::Host),
        Some(_) => (has_name && uri.port == port).then_some(Grade::Port),
    }
}

/// Either type may have a wildcard.
fn types_overlap(a: &str, b: &str) -> bool {
    a == b || wildcard_covers(a, b) || wildcard_covers(b, a)
}

fn wildcard_covers(wildcard: &str, media_type: &str) -> bool {
    match wildcard.strip_suffix('*') {
        Some("*/") => true,
        Some(base) => base.ends_with('/') && media_type.starts_with(base),
        None => false,
    }
}

impl Pattern {
    fn matches(&self, text: &str) -> bool {
        match self {
            Self::Literal(literal) => text == literal,
            Self::Prefix(prefix) => text.starts_with(prefix),
            Self::Suffix(suffix) => text.ends_with(suffix),
            Self::Glob(glob) => is_glob_match(glob, text),
        }
    }
}

/// Tracks every prefix of the text that the pattern so far can match, so it never has to backtrack.
fn is_glob_match(pattern: &str, text: &str) -> bool {
    let text: Vec<char> = text.chars().collect();
    // Indexed by the prefix's length.
    let mut reached = vec![false; text.len() + 1];
    reached[0] = true;
    let mut pattern = pattern.chars().peekable();
    while let Some(symbol) = pattern.next() {
        let wanted = match symbol {
            '.' => None,
            '\\' => Some(pattern.next().unwrap_or(symbol)),
            _ => Some(symbol),
        };
        let fits = |at: usize| wanted.is_none_or(|wanted| wanted == text[at]);
        let repeats = pattern.next_if_eq(&'*').is_some();
        if repeats {
            for at in 0..text.len() {
                reached[at + 1] |= reached[at] && fits(at);
            }
        } else {
            for at in (0..text.len()).rev() {
                reached[at + 1] = reached[at] && fits(at);
            }
            reached[0] = false;
        }
    }
    reached[text.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_goes_back_may_end_in_nothing_and_keeps_its_escapes() {
        let cases = [
            (r".*\.pdf", "a.b.pdf"),
            ("ax*", "a"),
            (r"a\.b", "a.b"),
            (r"a\.b", "axb"),
            ("", "a"),
            ("é.", "éé"),
        ];
        assert_eq!(
            cases.map(|(pattern, text)| is_glob_match(pattern, text)),
            [true, true, true, false, false, true]
        );
    }
}
