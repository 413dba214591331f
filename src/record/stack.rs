//! A call stack, as names that mean the same on any machine.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::text::Plain;

/// A function and, if the program has debug info, the line that it had reached.
///
/// It displays as `load_config at src/config.rs:41`. Cloning allocates nothing.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Location(Arc<Parts>);

#[derive(PartialEq, Eq, Hash)]
struct Parts {
    line: Option<u32>,
    own: bool,
    function: Box<str>,
    file: Option<Box<str>>,
}

impl Location {
    /// The most bytes in a function's name, and in a file's. The rest is cut off.
    pub(crate) const MAX_NAME: usize = 256;

    /// A place in a program. `own` says whether it is in the user's own code.
    pub fn new(function: &str, file: Option<&str>, line: Option<u32>, own: bool) -> Self {
        let cut = |name: &str| name[..name.floor_char_boundary(Self::MAX_NAME)].into();
        Self(Arc::new(Parts {
            line,
            own,
            function: cut(function),
            file: file.map(cut),
        }))
    }

    /// The function's name, with as much of its path as the debug info gives.
    pub fn function(&self) -> &str {
        &self.0.function
    }

    /// The source file. The user's own files are relative to their workspace.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<u32> {
        self.0.line
    }

    /// Whether it is the user's own code, rather than the standard library, a dependency, a system
    /// library or frameloop.
    pub fn is_own(&self) -> bool {
        self.0.own
    }

    /// The function's name without its path, which stays the same when the function is inlined.
    /// A closure has the name of the function around it, where that is known.
    pub(crate) fn short_name(&self) -> &str {
        let function = self.function();
        let mut segments = function.rsplit("::");
        segments.find(|it| !it.starts_with('{')).unwrap_or(function)
    }

    /// What tells its function from others, whether or not the function is inlined.
    #[cfg(feature = "jank")]
    pub(crate) fn identity(&self) -> (Option<&str>, &str) {
        let name = self.file().map_or(self.function(), |_| self.short_name());
        (self.file(), name)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.file(), self.line()) {
            (Some(file), line) => {
                let name = match self.short_name() {
                    name if name.starts_with("{async") => "an async block",
                    name if name.starts_with('{') => "a closure",
                    name => name,
                };
                write!(f, "{} at {}", Plain(name), Plain(file))?;
                line.map_or(Ok(()), |line| write!(f, ":{line}"))
            }
            (None, _) => Plain(self.function()).fmt(f),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Location({self})")
    }
}

/// The functions that a thread was in, inlined ones included, with the innermost first.
///
/// It displays as a location to a line. Cloning allocates nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stack {
    hash: u64,
    locations: Arc<[Location]>,
}

impl Stack {
    /// The most locations in a stack. Those further out are cut off.
    pub(crate) const MAX_DEPTH: usize = 256;

    /// A stack of up to 256 locations, the innermost first.
    pub fn new(locations: impl IntoIterator<Item = Location>) -> Self {
        let locations: Arc<[_]> = locations.into_iter().take(Self::MAX_DEPTH).collect();
        let mut hasher = DefaultHasher::new();
        locations.hash(&mut hasher);
        let hash = hasher.finish();
        Self { hash, locations }
    }

    /// Its locations, the innermost first.
    pub fn locations(&self) -> &[Location] {
        &self.locations
    }

    /// The innermost location in the user's own code.
    pub fn innermost_own(&self) -> Option<&Location> {
        self.own().next()
    }

    /// The locations in the user's own code, the innermost first.
    pub(crate) fn own(&self) -> impl Iterator<Item = &Location> + Clone {
        self.locations.iter().filter(|location| location.is_own())
    }
}

impl Hash for Stack {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}

impl fmt::Display for Stack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.locations.iter()).try_for_each(|location| writeln!(f, "{location}"))
    }
}
