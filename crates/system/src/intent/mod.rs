//! Intents, and the filters that they are matched with.

mod bundle;
mod filter;
mod uri;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use self::bundle::Bundle;
pub use self::filter::{Filter, Grade, Pattern};
pub(crate) use self::uri::Uri;

/// Something to be done, by a component that it names or by any whose [`Filter`] it passes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[must_use]
pub struct Intent {
    /// What to do.
    pub action: Option<String>,
    /// A filter must list each.
    pub categories: BTreeSet<String>,
    /// What to do it to.
    pub uri: Option<String>,
    /// That thing's media type, such as `text/plain`.
    pub media_type: Option<String>,
    /// Only this package's components are tried.
    pub package: Option<String>,
    /// With a package: this component, whatever its filters.
    pub component: Option<String>,
    /// How an activity joins the tasks.
    pub flags: BTreeSet<Flag>,
    /// Anything else. It plays no part in matching.
    pub extras: Bundle,
}

/// How an activity joins the tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Flag {
    /// It goes to the task that it roots, or else to its package's, or else to a new one. That is
    /// implied when no activity starts it.
    NewTask,
    /// With `NewTask`, the task is always a new one.
    MultipleTask,
    /// With `NewTask`, the task is emptied first.
    ClearTask,
    /// All that is above an instance of it in the task is finished.
    ClearTop,
    /// An instance on top of the task gets the intent.
    SingleTop,
    /// An instance in the task is moved to the top, and gets the intent.
    ReorderToFront,
    /// It answers whoever is waiting for its caller's result.
    ForwardResult,
}

impl Intent {
    /// The action of a package's first activity.
    pub const MAIN: &str = "main";
    /// The category of an activity that a launcher lists.
    pub const LAUNCHER: &str = "launcher";
    /// The category of the home screen.
    pub const HOME: &str = "home";
    /// The category that an activity's filter must list, to be found by an intent that does not name it.
    pub const DEFAULT: &str = "default";

    /// The system's broadcast when it has started. Declared receivers get it too.
    pub const BOOT_COMPLETED: &str = "frameloop.boot-completed";
    /// The system's broadcasts about a package, whose name is the extra `package`. An update sends
    /// `PACKAGE_REMOVED` and this, both with the extra `replacing`, and then `PACKAGE_REPLACED`.
    pub const PACKAGE_ADDED: &str = "frameloop.package-added";
    /// See [`Intent::PACKAGE_ADDED`].
    pub const PACKAGE_REMOVED: &str = "frameloop.package-removed";
    /// See [`Intent::PACKAGE_ADDED`].
    pub const PACKAGE_REPLACED: &str = "frameloop.package-replaced";
    /// A package has gone, with its data. Declared receivers get it too.
    pub const PACKAGE_FULLY_REMOVED: &str = "frameloop.package-fully-removed";
    /// The system's broadcast when the front package, or a service's notice, has changed.
    pub const STATUS_CHANGED: &str = "frameloop.status-changed";
    /// The system's broadcast when an app that can be seen does not respond, with the extras `package`
    /// and `report`. To close it, [stop](crate::Context::force_stop) it.
    pub const NOT_RESPONDING: &str = "frameloop.not-responding";

    /// An intent with this action.
    pub fn new(action: impl Into<String>) -> Self {
        Self {
            action: Some(action.into()),
            ..Self::default()
        }
    }

    /// An intent for this component.
    pub fn to(package: impl Into<String>, component: impl Into<String>) -> Self {
        Self {
            component: Some(component.into()),
            ..Self::default().package(package)
        }
    }

    /// The intent with which a launcher opens a package.
    pub fn launch(package: impl Into<String>) -> Self {
        Self::new(Self::MAIN)
            .category(Self::LAUNCHER)
            .package(package)
            .flag(Flag::NewTask)
    }

    /// Adds a category.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.categories.insert(category.into());
        self
    }

    /// Sets the URI.
    pub fn uri(mut self, uri: impl Into<String>) -> Self {
        self.uri = Some(uri.into());
        self
    }

    /// Sets the media type.
    pub fn media_type(mut self, media_type: impl Into<String>) -> Self {
        self.media_type = Some(media_type.into());
        self
    }

    /// Sets the package.
    pub fn package(mut self, package: impl Into<String>) -> Self {
        self.package = Some(package.into());
        self
    }

    /// Adds a flag.
    pub fn flag(mut self, flag: Flag) -> Self {
        self.flags.insert(flag);
        self
    }

    /// Adds a text to the extras.
    pub fn extra(mut self, key: impl Into<String>, text: impl Into<String>) -> Self {
        self.extras = self.extras.with(key, text);
        self
    }

    pub(crate) fn has(&self, flag: Flag) -> bool {
        self.flags.contains(&flag)
    }

    /// Whether it has no action, type or scheme. A search for such an intent finds nothing.
    pub(crate) fn is_vague(&self) -> bool {
        let scheme = self.uri.as_deref().and_then(|uri| Uri::parse(uri).scheme);
        self.action.is_none() && self.media_type.is_none() && scheme.is_none()
    }

    /// Whether they are equal but for their flags and their extras.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.action == other.action
            && self.categories == other.categories
            && self.uri == other.uri
            && self.media_type == other.media_type
            && self.package == other.package
            && self.component == other.component
    }
}
