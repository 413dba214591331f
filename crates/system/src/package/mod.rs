//! Packages: their manifests, the ones that a system has, and their folders.

mod catalog;
mod checks;
mod manifest;
mod schema;
mod store;

pub(crate) use self::catalog::{Catalog, Target};
pub use self::manifest::Manifest;
pub(crate) use self::manifest::{Component, Kind, LaunchMode, Run};
pub(crate) use self::store::{Staged, Store};
