//! The packet reader, as each side of a link runs it.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    frameloop::remote::fuzz::packets(input);
});
