//! Providers, and the observers of their content.

use frameloop::binder::Object;

use super::processes::{Job, TIMEOUT};
use super::{Effect, Manager};
use crate::Result;
use crate::intent::Uri;
use crate::protocol::{Command, Delivery, Id, Interest};

impl Manager {
    /// Finds a provider, and starts its process if need be. `None` means that [`Effect::Published`] will answer.
    pub fn provider(&mut self, client: Option<Id>, authority: &str) -> Result<Option<Object>> {
        let caller = self.caller(client)?;
        let package = self
            .catalog
            .resolve_provider(authority, caller.as_deref())?
            .to_owned();
        self.check_can_start(&package)?;
        if let Some(client) = client.and_then(|id| self.processes.get_mut(&id)) {
            client.uses.insert(package.clone());
        }
        let server = self.ensure_process(&package);
        Ok(self.processes[&server].providers.get(authority).cloned())
    }

    /// Has a new process make its package's providers.
    pub(super) fn create_providers(&mut self, package: &str) {
        let Some(manifest) = self.catalog.0.get(package) else {
            return;
        };
        let providers: Vec<(String, String)> = manifest
            .providers()
            .map(|(provider, authority)| (provider.name.clone(), authority.into()))
            .collect();
        for (name, authority) in providers {
            self.run(
                package,
                Command::Provider(name),
                Job::Provider { authority },
                TIMEOUT,
            );
        }
    }

    pub(super) fn publish(&mut self, process: Id, authority: String, provider: Object) {
        if let Some(process) = self.processes.get_mut(&process) {
            process
                .providers
                .insert(authority.clone(), provider.clone());
        }
        self.effects
            .push(Effect::Published(authority, Ok(provider)));
    }

    /// Tells the observers of a URI, of anything beneath it, and of anything above it that asked.
    pub(super) fn notify_observers(&mut self, uri: &str) {
        let changed = Uri::parse(uri);
        for (&id, registration) in &self.registrations {
            let Interest::Changes(observed, wants_descendants) = &registration.interest else {
                continue;
            };
            let observed = Uri::parse(observed);
            if changed.contains(observed) || *wants_descendants && observed.contains(changed) {
                self.effects
                    .push(Effect::Deliver(id, Delivery::Changed(uri.into())));
            }
        }
    }
}
