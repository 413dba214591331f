//! The place in a program's source that gets the blame.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::Location;
use std::sync::Arc;

use parking_lot::Mutex;

/// A label behind a thin pointer, which keeps messages small and can be stored atomically.
pub(crate) type Label = &'static &'static str;

static LABELS: Mutex<BTreeMap<&'static str, Label>> = Mutex::new(BTreeMap::new());

/// Leaks one pointer for each distinct label, and those are as many as the program's literals.
pub(crate) fn intern(label: &'static str) -> Label {
    LABELS
        .lock()
        .entry(label)
        .or_insert_with(|| Box::leak(Box::new(label)))
}

/// A [`Site`] in this program: two words, and `Copy`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub(crate) location: &'static Location<'static>,
    pub(crate) label: Option<Label>,
}

impl Origin {
    #[inline]
    #[track_caller]
    pub(crate) fn caller(label: Option<Label>) -> Self {
        Self {
            location: Location::caller(),
            label,
        }
    }
}

/// A [`Site`] that callbacks can be registered at, in place of the Rust line that registers them.
///
/// It is for code that acts for a caller in another language.
///
/// ```
/// use frameloop::record::Site;
///
/// let looper = frameloop::looper::Looper::new()?;
/// let site = Site::new("player.c", 88, None).intern();
/// looper.handler().at(site).post(|| ())?;
/// assert_eq!(looper.handler().dump().messages[0].site.to_string(), "player.c:88");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InternedSite(pub(crate) Label);

impl InternedSite {
    /// A message has room for only a label, so the whole site goes in one: each part after a NUL.
    fn encode(site: &Site) -> String {
        let (line, file) = (site.line(), site.file().replace('\0', ""));
        let label = site.label().map(|label| format!("\0{label}"));
        format!("\0{line}\0{file}{}", label.unwrap_or_default())
    }

    fn decode(label: Option<Label>) -> Option<(u32, &'static str, Option<&'static str>)> {
        let mut parts = label?.strip_prefix('\0')?.splitn(3, '\0');
        Some((parts.next()?.parse().ok()?, parts.next()?, parts.next()))
    }
}

/// Where a callback was registered: a file, a line and perhaps a label.
///
/// A label keeps a site's identity when lines move. Cloning allocates nothing.
#[derive(Clone)]
pub struct Site(Repr);

#[derive(Clone)]
enum Repr {
    Here(Origin),
    Elsewhere(Arc<Owned>),
}

struct Owned {
    file: Box<str>,
    line: u32,
    label: Option<Box<str>>,
}

impl Site {
    /// The labels of the work in a loop that has no callbacks to name.
    #[cfg(feature = "jank")]
    pub(crate) const METERED_FRAME: &str = "metered frame";
    #[cfg(feature = "jank")]
    pub(crate) const PROGRAM_FRAME: &str = "frame's work";
    #[cfg(feature = "jank")]
    pub(crate) const BETWEEN_FRAMES: &str = "work between frames";

    /// The site of the call, or of the outermost `#[track_caller]` function around it.
    #[track_caller]
    pub fn caller() -> Self {
        Origin::caller(None).into()
    }

    /// A site in another program, such as one read from a recording.
    pub fn new(file: &str, line: u32, label: Option<&str>) -> Self {
        let (file, label) = (file.into(), label.map(Box::from));
        Self(Repr::Elsewhere(Arc::new(Owned { file, line, label })))
    }

    /// The same place, with a label.
    #[must_use]
    pub fn labelled(self, label: &'static str) -> Self {
        match self.0 {
            Repr::Here(origin) if InternedSite::decode(origin.label).is_none() => Origin {
                label: Some(intern(label)),
                ..origin
            }
            .into(),
            _ => Self::new(self.file(), self.line(), Some(label)),
        }
    }

    /// Keeps it for the life of the process. Each distinct site takes its memory once.
    pub fn intern(&self) -> InternedSite {
        let text = InternedSite::encode(self);
        let known = LABELS.lock().get(text.as_str()).copied();
        InternedSite(known.unwrap_or_else(|| intern(text.leak())))
    }

    /// The source file, as the compiler named it.
    pub fn file(&self) -> &str {
        self.parts().1
    }

    /// The line, counted from 1. It is 0 in a program that is measured from outside, whose name is the file.
    pub fn line(&self) -> u32 {
        self.parts().0
    }

    /// The label, if there is one. A view's label is its type.
    pub fn label(&self) -> Option<&str> {
        self.parts().2
    }

    fn parts(&self) -> (u32, &str, Option<&str>) {
        match &self.0 {
            Repr::Here(Origin { location, label }) => InternedSite::decode(*label)
                .unwrap_or_else(|| (location.line(), location.file(), label.copied())),
            Repr::Elsewhere(site) => (site.line, &site.file, site.label.as_deref()),
        }
    }
}

impl From<Origin> for Site {
    fn from(origin: Origin) -> Self {
        Self(Repr::Here(origin))
    }
}

impl PartialEq for Site {
    fn eq(&self, other: &Self) -> bool {
        matches!((&self.0, &other.0), (Repr::Elsewhere(a), Repr::Elsewhere(b)) if Arc::ptr_eq(a, b))
            || self.parts() == other.parts()
    }
}

impl Eq for Site {}

impl Hash for Site {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parts().hash(state);
    }
}

/// `src/feed.rs:88`, or `src/feed.rs:88 (label)`.
impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.file())?;
        if self.line() > 0 {
            write!(f, ":{}", self.line())?;
        }
        self.label().map_or(Ok(()), |label| write!(f, " ({label})"))
    }
}

impl fmt::Debug for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Site({self})")
    }
}
