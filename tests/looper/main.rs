//! The looper, its simulation and its watchdog, through the public API.

mod adapters;
mod calls;
mod futures;
mod hosting;
mod idle;
mod lifecycle;
mod mailbox;
mod messages;
mod model;
mod observing;
#[path = "../../examples/replay/player.rs"]
mod player;
#[path = "../../examples/replay/scenario.rs"]
mod scenario;
mod simulation;
mod streams;
mod stress;
mod support;
mod turns;
mod unwinding;
mod watchdog;
mod watches;
