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
        let passes = intent.action.iter().all(|it| self.actions.contains(it))
            && intent
                .categories
                .iter()
                .all(|it| self.categories.contains(it));
        let uri = intent.uri.as_deref().map(Uri::parse);
        let grade = match (self.schemes.is_empty(), self.types.is_empty()) {
            _ if !passes => return None,
            (true, true) => uri.is_none().then_some(Grade::Empty)?,
            (true, false) => matches!(
                uri.and_then(|it| it.scheme),
                None | Some("" | "content" | "file")
            )
            .then_some(Grade::Empty)?,
            (false, _) => self.match_uri(uri.unwrap_or_default())?,
        };
        match &intent.media_type {
            None => self.types.is_empty().then_some(grade),
            Some(theirs) => self
                .types
                .iter()
                .any(|ours| is_same_type(ours, theirs))
                .then_some(Grade::Type),
        }
    }

    fn match_uri(&self, uri: Uri<'_>) -> Option<Grade> {
        self.schemes
            .iter()
            .find(|it| *it == uri.scheme.unwrap_or_default())?;
        if self.ssps.iter().any(|it| it.matches(uri.ssp)) {
            return Some(Grade::Ssp);
        } else if self.hosts.is_empty() {
            return self.ssps.is_empty().then_some(Grade::Scheme);
        }
        let host = uri.host?.to_lowercase();
        let grade = self.hosts.iter().find_map(|wanted| {
            let (name, port) = split_port(wanted);
            let name = name.to_lowercase();
            let is_host = name
                .strip_prefix('*')
                .map_or(name == host, |suffix| host.ends_with(suffix));
            (is_host && port.is_none_or(|port| uri.port == Some(port)))
                .then_some(port.map_or(Grade::Host, |_| Grade::Port))
        })?;
        match self.paths.is_empty() {
            true => Some(grade),
            false => self
                .paths
                .iter()
                .any(|it| it.matches(uri.path))
                .then_some(Grade::Path),
        }
    }
}

fn is_same_type(a: &str, b: &str) -> bool {
    let covers = |wide: &str, other: &str| {
        wide == "*/*"
            || wide
                .strip_suffix('*')
                .is_some_and(|it| it.ends_with('/') && other.starts_with(it))
    };
    a == b || covers(a, b) || covers(b, a)
}

impl Pattern {
    fn matches(&self, text: &str) -> bool {
        match self {
            Self::Literal(it) => text == it,
            Self::Prefix(it) => text.starts_with(it),
            Self::Suffix(it) => text.ends_with(it),
            Self::Glob(it) => is_glob_match(it, text),
        }
    }
}

/// It keeps every length of the text that the pattern so far can match, so it never has to go back.
fn is_glob_match(pattern: &str, text: &str) -> bool {
    let (text, mut pattern) = (Vec::from_iter(text.chars()), pattern.chars().peekable());
    let mut reached = Vec::from_iter((0..=text.len()).map(|len| len == 0));
    while let Some(first) = pattern.next() {
        let wanted = if first == '\\' {
            pattern.next().or(Some(first))
        } else {
            Some(first).filter(|&it| it != '.')
        };
        let fits = |at: usize| wanted.is_none_or(|it| it == text[at]);
        if pattern.next_if_eq(&'*').is_some() {
            (0..text.len()).for_each(|at| reached[at + 1] |= reached[at] && fits(at));
        } else {
            (0..text.len())
                .rev()
                .for_each(|at| reached[at + 1] = reached[at] && fits(at));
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
