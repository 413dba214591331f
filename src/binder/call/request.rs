//! A call on its way to a method, and what the generated stubs do with it.

use std::cell::{Ref, RefCell, RefMut};
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::method::{DESCRIBE, DUMP, EXTENSION, FIRST_OWN, NOTICE, PING};
use super::waiter::Chain;
use super::{Caller, Reply, Responder, Route, Waiter};
use crate::binder::host::{Job, LOCAL_LANE, LooperHost};
use crate::binder::link::{Failure, WaitingThread};
use crate::binder::object::Hosted;
use crate::binder::value::{Parcel, Reader};
use crate::binder::{Object, Result, limits};
use crate::record::Origin;
use crate::time::panic_message;

/// Why a stub did not run a method.
#[derive(Debug)]
pub struct Refused(Failure);

/// What a stub returns.
pub type Outcome = std::result::Result<(), Refused>;

/// A call that has arrived.
pub struct Request {
    pub(crate) target: Arc<Hosted>,
    pub(crate) interface: u32,
    pub(crate) method: u32,
    pub(crate) parcel: Parcel,
    pub(crate) chain: Vec<WaitingThread>,
    pub(crate) responder: Responder,
}

impl Request {
    /// One whose method and arguments are still to be set.
    pub(crate) fn blank(target: Arc<Hosted>, responder: Responder) -> Self {
        Self {
            target,
            interface: 0,
            method: 0,
            parcel: Parcel::default(),
            chain: Vec::new(),
            responder,
        }
    }

    pub(crate) fn notice(target: Arc<Hosted>) -> Self {
        Self {
            method: NOTICE,
            ..Self::blank(target, Responder::new(Caller(None), Route::OneWay(0)))
        }
    }

    /// Runs it here, or gives it to a waiting thread or to its host.
    pub(crate) fn route(mut self) {
        if self.target.is_inline {
            self.run();
        } else if self.method == DESCRIBE.number && !self.target.host.is_closed() {
            self.responder.answer(&self.target.describe());
        } else if let Some(request) = Waiter::nest(self) {
            request.enqueue();
        }
    }

    pub(super) fn enqueue(self) {
        let lane = (self.caller().0.as_ref()).map_or(LOCAL_LANE, |peer| peer.lane());
        // A looper that reads its own calls is spared the clone.
        match LooperHost::current().filter(|it| it.is(&self.target.host)) {
            Some(looper) => looper.push(lane, Job::Call(self)),
            None => self.target.host.clone().push(lane, Job::Call(self)),
        }
    }

    /// A panic fails this call alone.
    pub(crate) fn run(&mut self) {
        let chain = Chain::enter(std::mem::take(&mut self.chain));
        match panic::catch_unwind(AssertUnwindSafe(|| self.serve())) {
            Ok(Ok(())) if self.responder.has_answered() => {}
            Ok(Ok(())) => self.responder.respond(Ok(Parcel::default())),
            Ok(Err(Refused(failure))) => self.responder.respond(Err(failure)),
            Err(panic) => {
                let message = limits::shorten(panic_message(&*panic), limits::TEXT_BYTES);
                self.responder.respond(Err(Failure::Panicked(message)));
            }
        }
        self.chain = chain.leave();
    }

    #[inline]
    fn serve(&mut self) -> Outcome {
        let target = &self.target;
        let interface = target.interface;
        if target.host.is_closed() {
            return Err(Refused(Failure::Dead));
        } else if self.method == PING.number {
            return self.answer(&());
        } else if self.method >= FIRST_OWN && self.interface != interface.number {
            return Err(Refused(Failure::WrongInterface(interface.name.into())));
        }
        let method = interface.methods.iter().find(|it| it.number == self.method);
        let label = method.map_or(&interface.name, |method| &method.label);
        self.responder.running = Some(label);
        let origin = Origin {
            location: target.location,
            label: Some(label),
        };
        let id = target.id;
        let outcome = match target.shared {
            Some(_) => (Arc::clone(target).shared.as_ref()).map(|it| (it.serve)(self)),
            None => LooperHost::current().and_then(|host| host.serve(id, origin, self)),
        };
        outcome.unwrap_or(Err(Refused(Failure::Dead)))
    }
}

/// For the generated stubs.
#[allow(clippy::missing_errors_doc)]
impl Request {
    /// The method's number.
    #[inline]
    pub fn method(&self) -> u32 {
        self.method
    }

    /// Who made it.
    pub fn caller(&self) -> &Caller {
        &self.responder.caller
    }

    /// Takes its arguments.
    #[inline(always)]
    pub fn arguments(&mut self) -> std::result::Result<Reader, Refused> {
        Reader::new(&mut self.parcel).map_err(|why| Refused(Failure::Malformed(why)))
    }

    /// Borrows a service for a method that takes `&self`.
    pub fn borrow<T>(state: &RefCell<T>) -> std::result::Result<Ref<'_, T>, Refused> {
        state.try_borrow().map_err(|_| Refused(Failure::InUse))
    }

    /// Borrows a service for a method that takes `&mut self`.
    pub fn borrow_mut<T>(state: &RefCell<T>) -> std::result::Result<RefMut<'_, T>, Refused> {
        state.try_borrow_mut().map_err(|_| Refused(Failure::InUse))
    }

    /// Answers with what the method returned.
    pub fn answer<T: Serialize>(&mut self, value: &T) -> Outcome {
        self.responder.answer(value);
        Ok(())
    }

    /// Answers with what a method that can fail returned.
    pub fn answer_result<T: Serialize>(&mut self, result: Result<T>) -> Outcome {
        self.answer(&result.map_err(|error| Refused(Failure::Failed(error.into())))?)
    }

    /// Leaves the answer to the method.
    pub fn reply<T: Serialize>(&mut self) -> Reply<T> {
        Reply::new(self.responder.take())
    }

    /// Serves a method that is not among the trait's own.
    pub fn other(
        &mut self,
        dump: impl FnOnce(&[String]) -> std::result::Result<String, Refused>,
        extension: impl FnOnce() -> std::result::Result<Option<Object>, Refused>,
    ) -> Outcome {
        if self.method == DUMP.number {
            let arguments: Vec<String> = self.arguments()?.take("arguments")?;
            self.answer(&dump(&arguments)?)
        } else if self.method == EXTENSION.number {
            self.answer(&extension()?)
        } else {
            Err(Refused(Failure::UnknownMethod))
        }
    }
}

impl Reader {
    /// Takes the next argument.
    ///
    /// # Errors
    /// If it is not a `T`.
    #[inline]
    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> std::result::Result<T, Refused> {
        self.read()
            .map_err(|why| Refused(Failure::Malformed(format!("argument `{name}`: {why}"))))
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Request({} of {})",
            self.method, self.target.interface.name
        )
    }
}
