//! The packages that a system has, and which of their components an intent is for.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{Component, Kind, Manifest};
use crate::{Error, Intent, Result};

#[derive(Debug, Default)]
pub(crate) struct Catalog(pub BTreeMap<String, Manifest>);

/// A component that an intent has reached.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    pub package: String,
    pub component: Component,
    pub priority: i32,
}

impl Target {
    pub fn is(&self, other: &Self) -> bool {
        (&self.package, &self.component.name) == (&other.package, &other.component.name)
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

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} of {}", self.component.name, self.package)
    }
}

impl Catalog {
    /// The best first. Another package's `caller` reaches only what is exported.
    pub fn query(&self, kind: Kind, intent: &Intent, caller: Option<&str>) -> Vec<Target> {
        let packages = self
            .0
            .values()
            .filter(|it| intent.package.as_ref().is_none_or(|name| *name == it.name));
        let components = packages
            .flat_map(|package| package.components.iter().map(move |it| (&package.name, it)));
        let reachable = components.filter(|(package, it)| {
            it.kind == kind && (it.is_exported || caller.is_none_or(|caller| caller == *package))
        });
        let is_vague = intent.is_vague();
        let needs_default =
            kind == Kind::Activity && intent.action.as_deref() != Some(Intent::MAIN);
        let mut found = Vec::from_iter(reachable.filter_map(|(package, component)| {
            let filters = component.filters.iter().filter(|it| {
                !is_vague
                    && (!needs_default || it.categories.iter().any(|it| it == Intent::DEFAULT))
            });
            let (priority, grade) = match &intent.component {
                Some(name) => {
                    (*name == component.name && intent.package.is_some()).then_some((0, None))?
                }
                None => filters
                    .filter_map(|it| Some((it.priority, Some(it.matches(intent)?))))
                    .max()?,
            };
            Some((
                Target {
                    package: package.clone(),
                    component: component.clone(),
                    priority,
                },
                grade,
            ))
        }));
        found.sort_by_key(|(target, grade)| Reverse((target.priority, *grade)));
        found.into_iter().map(|it| it.0).collect()
    }

    /// The one activity or service that an intent is for.
    pub fn resolve(&self, kind: Kind, intent: &Intent, caller: Option<&str>) -> Result<Target> {
        if kind == Kind::Service && intent.package.is_none() {
            return Err(Error::Refused(
                "an intent for a service must name its package".into(),
            ));
        }
        let mut found = self.query(kind, intent, caller);
        let tied = found.iter().filter(|it| it.priority == found[0].priority);
        let what = format!("{kind:?}").to_lowercase();
        match (tied.clone().count(), &intent.package, &intent.component) {
            (0, Some(package), _) if !self.0.contains_key(package) => {
                Err(Error::NotFound(format!("package named {package:?}")))
            }
            (0, ..) if !self.query(kind, intent, None).is_empty() => {
                Err(Error::Refused(format!("the {what} is not exported")))
            }
            (0, Some(package), Some(name)) => Err(Error::NotFound(format!(
                "{what} named {name:?} in {package}"
            ))),
            (0, ..) => Err(Error::NotFound(format!(
                "{what} for the action {:?}",
                intent.action.as_deref().unwrap_or_default()
            ))),
            (2.., None, _) => Err(Error::Ambiguous(
                tied.map(|it| (it.package.clone(), it.component.name.clone()))
                    .collect(),
            )),
            _ => Ok(found.swap_remove(0)),
        }
    }

    pub fn provider(&self, authority: &str) -> Option<(&Manifest, &Component)> {
        self.0.values().find_map(|package| {
            Some((
                package,
                package
                    .components
                    .iter()
                    .find(|it| it.authority.as_deref() == Some(authority))?,
            ))
        })
    }

    /// Whether a package may be added, or may replace the one of its name.
    pub fn admit(&self, new: &Manifest) -> Result<()> {
        let padded = |it: &Manifest| {
            it.version[..it
                .version
                .iter()
                .rposition(|&part| part != 0)
                .map_or(0, |last| last + 1)]
                .to_vec()
        };
        if let Some(old) = self
            .0
            .get(&new.name)
            .filter(|old| padded(old) > padded(new))
        {
            return Err(Error::Refused(format!(
                "{} has version {} already, which is later than {}",
                new.name,
                old.version_text(),
                new.version_text()
            )));
        }
        let authorities = new
            .components
            .iter()
            .filter_map(|it| it.authority.as_deref());
        match authorities
            .filter_map(|it| Some((it, self.provider(it)?.0)))
            .find(|it| it.1.name != new.name)
        {
            Some((authority, owner)) => Err(Error::Refused(format!(
                "the authority {authority} belongs to {}",
                owner.name
            ))),
            None => Ok(()),
        }
    }
}
