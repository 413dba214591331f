//! What the code that [`interface`](super::interface) writes refers to. None of it is public API.

use std::cell::RefCell;

pub use serde;
use serde::de::DeserializeOwned;

pub use super::call::method::{Interface, Method};
pub use super::call::{Outcome, Refused, Request};
use super::host::LooperHost;
use super::object::{Hosted, SharedService};
pub use super::value::{Reader, Writer};
use super::{Object, Pending, Pool, Result};
use crate::looper::Local;

/// Binds a service to a looper.
#[track_caller]
pub fn on_looper<T: 'static>(
    local: &Local,
    interface: &'static Interface,
    service: T,
    stub: fn(&RefCell<T>, &mut Request) -> Outcome,
) -> Object {
    LooperHost::of(local).bind(interface, service, stub).into()
}

/// Binds a service to a pool.
#[track_caller]
pub fn on_pool<T: Send + Sync + 'static>(
    pool: &Pool,
    interface: &'static Interface,
    service: T,
    stub: fn(&T, &mut Request) -> Outcome,
) -> Object {
    Hosted::new(
        pool.host(),
        interface,
        Some(SharedService::new(service, stub)),
    )
    .into()
}

/// Makes a blocking call.
#[inline(always)]
#[track_caller]
pub fn call<T: DeserializeOwned>(
    object: &Object,
    method: &'static Method,
    arguments: Writer,
) -> Result<T> {
    object.call(method, arguments)
}

/// Makes an awaitable call.
pub fn start<T>(object: &Object, method: &'static Method, arguments: Writer) -> Pending<T> {
    object.start(method, arguments)
}

/// Makes a one-way call.
#[track_caller]
pub fn send(object: &Object, method: &'static Method, arguments: Writer) -> Result<()> {
    object.send(method, arguments)
}
