//! The bindings, receivers, observers and ordered broadcasts whose news goes to a callback.

use super::broadcasts::Ordered;
use super::{Effect, Manager, keys_where};
use crate::intent::Uri;
use crate::protocol::{Id, Interest};
use crate::{Error, Result};

/// What one process, or all that are in no package, may have registered.
const MAX_REGISTRATIONS: usize = 1000;

#[derive(Debug)]
pub(super) struct Registration {
    /// The process that made it, or `None` for one outside any package.
    pub owner: Option<Id>,
    pub interest: Interest,
}

impl Manager {
    pub fn register(&mut self, owner: Option<Id>, interest: Interest) -> Result<Id> {
        let caller = self.caller(owner)?;
        let caller = caller.as_deref();
        let id = self.new_id();
        if self.registrations_of(owner).len() >= MAX_REGISTRATIONS {
            return Err(Error::Refused(format!(
                "a process can have {MAX_REGISTRATIONS} bindings, receivers and observers"
            )));
        }
        match &interest {
            Interest::Binding(intent, creates) => self.bind(caller, id, intent, *creates)?,
            Interest::Result(intent, timeout) => {
                let ordered = Ordered {
                    sender: id,
                    timeout: *timeout,
                };
                self.broadcast(caller, intent.clone(), Some(ordered))?;
            }
            Interest::Changes(uri, _) => {
                let authority = Uri::parse(uri).host.unwrap_or_default();
                self.catalog.resolve_provider(authority, caller)?;
            }
            Interest::Broadcasts(_) => {}
        }
        self.registrations
            .insert(id, Registration { owner, interest });
        Ok(id)
    }

    pub fn release_own(&mut self, owner: Option<Id>, id: Id) {
        if self
            .registrations
            .get(&id)
            .is_some_and(|it| it.owner == owner)
        {
            self.release(id);
        }
    }

    pub fn release(&mut self, id: Id) {
        if self.registrations.remove(&id).is_some() {
            self.unbind(id);
            self.effects.push(Effect::Forget(id));
        }
    }

    pub(super) fn registrations_of(&self, owner: Option<Id>) -> Vec<Id> {
        keys_where(&self.registrations, |registration| {
            registration.owner == owner
        })
    }
}
