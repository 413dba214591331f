//! The packages that a system has, and which of their components an intent is for.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use super::{Component, Kind, Manifest};
use crate::{Error, Grade, Intent, Result};

/// The manifests, by the names of their packages.
#[derive(Debug, Default)]
pub(crate) struct Catalog(pub BTreeMap<String, Manifest>);

/// A component that an intent has reached.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    pub package: String,
    pub component: Component,
    /// The priority of the filter that the intent passed.
    pub priority: i32,
}

impl Target {
    /// Whether they are the same component.
    pub fn is(&self, other: &Self) -> bool {
        self.package == other.package && self.component.name == other.component.name
    }

    /// Whether an intent starts it as the home screen, which its manifest must allow.
    pub fn is_home_for(&self, intent: &Intent) -> bool {
        intent.categories.contains(Intent::HOME)
            && self
                .component
                .filters
                .iter()
                .any(|filter| filter.has_category(Intent::HOME))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the {} {} of {}",
            self.component.kind, self.component.name, self.package
        )
    }
}

/// How well a component suits an intent. The greater is the better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    priority: i32,
    /// `None` if the intent names the component.
    grade: Option<Grade>,
}

impl Catalog {
    /// The components that suit an intent, the best first. `caller` is `None` outside any package.
    pub fn query(&self, kind: Kind, intent: &Intent, caller: Option<&str>) -> Vec<Target> {
        let mut found = Vec::new();
        for (package, manifest) in &self.0 {
            if intent
                .package
                .as_ref()
                .is_some_and(|wanted| wanted != package)
            {
                continue;
            }
            for component in &manifest.components {
                if component.kind == kind
                    && can_reach(caller, package, component)
                    && let Some(score) = score(component, intent)
                {
                    found.push((score, package, component));
                }
            }
        }
        found.sort_by_key(|&(score, ..)| Reverse(score));
        let targets = found.into_iter().map(|(score, package, component)| Target {
            package: package.clone(),
            component: component.clone(),
            priority: score.priority,
        });
        targets.collect()
    }

    /// The one activity or service that an intent is for.
    pub fn resolve(&self, kind: Kind, intent: &Intent, caller: Option<&str>) -> Result<Target> {
        if kind == Kind::Service && intent.package.is_none() {
            return Err(Error::Refused(
                "an intent for a service must name its package".into(),
            ));
        }
        let mut found = self.query(kind, intent, caller);
        let Some(best) = found.first().map(|target| target.priority) else {
            return Err(self.explain_miss(kind, intent));
        };
        found.retain(|target| target.priority == best);
        if found.len() > 1 && intent.package.is_none() {
            let tied = found
                .into_iter()
                .map(|target| (target.package, target.component.name));
            return Err(Error::Ambiguous(tied.collect()));
        }
        Ok(found.swap_remove(0))
    }

    fn explain_miss(&self, kind: Kind, intent: &Intent) -> Error {
        if !self.query(kind, intent, None).is_empty() {
            return Error::Refused(format!("the {kind} is not exported"));
        }
        let action = intent.action.as_deref().unwrap_or_default();
        Error::NotFound(match (&intent.package, &intent.component) {
            (Some(package), _) if !self.0.contains_key(package) => {
                format!("package named {package:?}")
            }
            (Some(package), Some(name)) => format!("{kind} named {name:?} in {package}"),
            _ => format!("{kind} for the action {action:?}"),
        })
    }

    /// Whether a component that was found earlier has come through any updates unchanged.
    pub fn still_has(&self, target: &Target) -> bool {
        self.0
            .get(&target.package)
            .is_some_and(|manifest| manifest.components.contains(&target.component))
    }

    /// The package of the provider with this authority, if `caller` may use it.
    pub fn resolve_provider(&self, authority: &str, caller: Option<&str>) -> Result<&str> {
        let Some((package, provider)) = self.provider(authority) else {
            return Err(Error::NotFound(format!(
                "provider with the authority {authority:?}"
            )));
        };
        if !can_reach(caller, package, provider) {
            return Err(Error::Refused(format!(
                "the provider {authority:?} is not exported"
            )));
        }
        Ok(package)
    }

    /// The provider with this authority, after the name of its package.
    fn provider(&self, authority: &str) -> Option<(&str, &Component)> {
        self.0.values().find_map(|manifest| {
            let (provider, _) = manifest.providers().find(|&(_, own)| own == authority)?;
            Some((manifest.name(), provider))
        })
    }

    /// Whether a package may be added, or may replace the one of its name.
    pub fn admit(&self, new: &Manifest) -> Result<()> {
        if let Some(old) = self.0.get(&new.name)
            && old.is_later_than(new)
        {
            return Err(Error::Refused(format!(
                "{} has version {} already, which is later than {}",
                new.name,
                old.version_text(),
                new.version_text()
            )));
        }
        for (_, authority) in new.providers() {
            if let Some((owner, _)) = self.provider(authority)
                && owner != new.name
            {
                return Err(Error::Refused(format!(
                    "the authority {authority} belongs to {owner}"
                )));
            }
        }
        Ok(())
    }
}

/// A package reaches only the exported components of others.
fn can_reach(caller: Option<&str>, package: &str, component: &Component) -> bool {
    component.is_exported || caller.is_none_or(|caller| caller == package)
}

fn score(component: &Component, intent: &Intent) -> Option<Score> {
    if let Some(name) = &intent.component {
        let is_named = *name == component.name && intent.package.is_some();
        return is_named.then(Score::default);
    }
    if intent.is_vague() {
        return None;
    }
    // The filters for the launcher and for the home screen need not list the default category.
    let needs_default =
        component.kind == Kind::Activity && intent.action.as_deref() != Some(Intent::MAIN);
    component
        .filters
        .iter()
        .filter(|filter| !needs_default || filter.has_category(Intent::DEFAULT))
        .filter_map(|filter| {
            let grade = filter.matches(intent)?;
            Some(Score {
                priority: filter.priority,
                grade: Some(grade),
            })
        })
        .max()
}
