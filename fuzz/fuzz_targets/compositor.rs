//! The packet reader with a real compositor behind it, on simulated time.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| frameloop::remote::fuzz::compositor(input));
