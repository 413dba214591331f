//! The readers of recordings and of other meters' files, and what is made of their frames.

#![no_main]

use std::io;

use frameloop::jank::{Analysis, Comparison, ReadOptions};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let options = match input.len() % 2 {
        0 => ReadOptions::new(),
        _ => ReadOptions::new().refresh(60.0),
    };
    let Ok(reader) = options.read(input) else {
        return;
    };
    let mut analysis = Analysis::new(reader.run().clone());
    for frame in reader.map_while(Result::ok) {
        analysis.add(&frame);
    }
    let report = analysis.report();
    report.write_json(io::sink()).unwrap();
    let text = format!("{report}{}", Comparison::new(&report, &report));
    assert!(!text.contains('\x1b'), "{text:?}");
});
