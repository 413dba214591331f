//! What the public API cannot reach: a connection that misbehaves, and a display with quirks.

mod connection;
mod display;
