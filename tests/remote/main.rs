//! Apps behind a socket: on simulated time where frames are counted, and in real processes.

mod bad_clients;
mod child;
mod misdeeds;
mod mock;
mod names;
mod processes;
mod rig;
mod views;

use std::error::Error;

use frameloop::remote::{Address, ClientOptions, RemoteError, Server, ServerOptions};
use static_assertions::assert_impl_all;

assert_impl_all!(Server: Send, Sync);
assert_impl_all!(RemoteError: Error, Send, Sync);
assert_impl_all!(Address: Clone, Default, Send, Sync);
assert_impl_all!(ServerOptions: Clone, Default, Send, Sync);
assert_impl_all!(ClientOptions: Clone, Send, Sync);
