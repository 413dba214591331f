//! A display of your own: a 320x240 panel on an SPI bus, which takes only the pixels that change.
//!
//! `cargo run --example panel > bus.bin` writes what its controller would be sent.

use std::io::{self, Write};

use frameloop::compositor::*;
use frameloop::{geometry::Color, view::LayerOptions};

struct Panel(Vec<u32>);

impl Display for Panel {
    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        let age = u32::from(frame.number() > 0);
        for rect in frame.paint(&mut self.0, 320, age)?.rects() {
            let (columns, rows) = (rect.left()..rect.right(), rect.top()..rect.bottom());
            // The usual commands set the columns, set the rows, and take pixels of 16 bits.
            let [a, b, c, d] = (columns.start << 16 | (columns.end - 1)).to_be_bytes();
            let [e, f, g, h] = (rows.start << 16 | (rows.end - 1)).to_be_bytes();
            let mut bytes = vec![0x2A, a, b, c, d, 0x2B, e, f, g, h, 0x2C];
            for index in rows.flat_map(|y| columns.clone().map(move |x| y * 320 + x)) {
                let [_, red, green, blue] = self.0[index as usize].to_be_bytes();
                bytes.extend([red & 0xF8 | green >> 5, green << 3 & 0xE0 | blue >> 3]);
            }
            io::stdout().write_all(&bytes)?;
        }
        io::stdout().flush().map(|()| PresentTime::Modelled)
    }
}

fn main() -> Result<(), CompositorError> {
    let mode = DisplayMode::new((320, 240), 30.0);
    let options = CompositorOptions::new().max_frames(1);
    let compositor = Compositor::start(Panel(vec![0; 320 * 240]), mode, options)?;
    let pink = LayerOptions::new().color(Color::hex(0xFF6482));
    compositor.spawn_app("pink", move |app| app.add_layer(pink))?;
    compositor.wait();
    compositor.join()
}
