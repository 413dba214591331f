//! Whose code is whose, and where its debug info is.

use std::path::PathBuf;

/// How stacks are read.
///
/// By default the user's own code is that of the workspace which the program was built in. The
/// standard library, dependencies, system libraries and frameloop are not.
///
/// ```
/// use frameloop::stacks::StackOptions;
///
/// // Blame our widgets, which come from another repository, but never our logging helpers.
/// let options = StackOptions::new().own("acme-widgets").not_own("src/log.rs");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct StackOptions {
    rules: Vec<(Box<str>, bool)>,
    pub(super) debug_folders: Vec<PathBuf>,
}

impl StackOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts as the user's own any code whose file's path or function's name contains `text`.
    /// Where several rules match, the last decides.
    pub fn own(mut self, text: &str) -> Self {
        self.rules.push((text.into(), true));
        self
    }

    /// The opposite of [`own`](Self::own): the blame passes to the caller of such code.
    pub fn not_own(mut self, text: &str) -> Self {
        self.rules.push((text.into(), false));
        self
    }

    /// Also looks here for debug info that was split from a program or a library: in `.build-id`, and
    /// by the name of its debug link. The file's own folder and `/usr/lib/debug` are always searched.
    pub fn debug_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.debug_folders.push(folder.into());
        self
    }

    /// What the rules say of a function in a file, if anything.
    pub(super) fn is_own(&self, function: &str, path: Option<&str>) -> Option<bool> {
        let matches =
            |text: &str| function.contains(text) || path.is_some_and(|it| it.contains(text));
        let rule = self.rules.iter().rfind(|(text, _)| matches(text));
        rule.map(|&(_, own)| own)
    }
}
