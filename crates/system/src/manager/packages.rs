//! Adding, replacing, removing and stopping packages.

use super::Manager;
use crate::{Error, Intent, Manifest, Result};

impl Manager {
    /// Fails unless the system has this package.
    pub fn known(&self, package: &str) -> Result<()> {
        if !self.catalog.0.contains_key(package) {
            return Err(Error::NotFound(format!("package named {package:?}")));
        }
        Ok(())
    }

    /// Adds a package, or replaces or removes the one of this name.
    pub fn set_package(&mut self, name: &str, manifest: Option<Manifest>) {
        self.force_stop(name);
        self.stopped.remove(name);
        self.health.remove(name);
        let was_installed = self.catalog.0.remove(name).is_some();
        let is_replacing = was_installed && manifest.is_some();
        if let Some(manifest) = manifest {
            self.catalog.0.insert(name.into(), manifest);
        }
        let actions: &[&str] = if is_replacing {
            &[
                Intent::PACKAGE_REMOVED,
                Intent::PACKAGE_ADDED,
                Intent::PACKAGE_REPLACED,
            ]
        } else if was_installed {
            &[Intent::PACKAGE_REMOVED, Intent::PACKAGE_FULLY_REMOVED]
        } else {
            &[Intent::PACKAGE_ADDED]
        };
        for &action in actions {
            let mut intent = Intent::new(action).extra("package", name);
            // A name and a bool always fit in a bundle.
            let _ = intent.extras.put("replacing", &is_replacing);
            self.announce(intent);
        }
    }

    pub(super) fn force_stop(&mut self, package: &str) {
        self.kill_package(package);
        self.remove_activities(package);
        self.remove_services(package);
        self.stopped.insert(package.into());
    }
}
