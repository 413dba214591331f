//! A Binder server, and a peer whose every byte is chosen.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    frameloop::binder::fuzz::link(input);
    frameloop::binder::fuzz::link_with_direct_calls(input);
});
