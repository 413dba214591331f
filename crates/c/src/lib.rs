//! The NDK's `ALooper`, `AChoreographer` and `ATrace` on frameloop, with a few calls of our own.
//!
//! `include/frameloop.h` documents each call, and gives the contract that makes it safe: a pointer is
//! null or live, a string ends in a NUL, and a callback may be called with its data.

#![allow(unsafe_code, non_snake_case)]

mod call;
mod choreographer;
mod looper;
mod messages;
mod polling;
mod recording;
mod shared;
mod sites;
mod thread;
mod trace;
mod watches;
