//! Calls between processes: real ones, and `Binder`s that stand for them in a simulation.

mod android;
mod bad_peers;
mod child;
mod lab;
mod mock;
mod model;
mod names;
mod simulated;
mod versions;
