//! A call's way: `outgoing` sends it, a `waiter` or a `pending` awaits its reply, and on the other
//! side it is a `request` with a `responder`.

mod blame;
mod caller;
pub(crate) mod method;
mod outgoing;
mod pending;
mod request;
mod responder;
mod spin;
mod waiter;

pub use caller::Caller;
pub(crate) use outgoing::Destination;
pub use pending::Pending;
pub use request::{Outcome, Refused, Request};
pub use responder::Reply;
pub(crate) use responder::{Responder, Route};
pub(crate) use waiter::Waiter;
