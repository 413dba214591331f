//! The window manager: on simulated time, and with real processes.

mod processes;
mod random;
mod rig;
mod shell;
mod transitions;
mod windows;
