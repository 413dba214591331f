//! A ratatui program under the meter. The keys 1, 2 and 3 each set off a bug, and Q quits and
//! prints the report.
//!
//! Run `cargo run --release` in this folder.

mod feed;

use std::io;

use frameloop::meter::{Meter, MeterOptions};
use ratatui::crossterm::event::{self, KeyCode};

use self::feed::{Feed, HELP};

fn main() -> io::Result<()> {
    let mut feed = Feed::new();
    // The screen is ratatui's, so nothing is printed until the end.
    let mut meter = Meter::with_options(MeterOptions::new("ratatui").on_frame(|_, _| {}))?;
    ratatui::run(|terminal| {
        loop {
            meter.frame();
            let text = format!("{HELP}, Q quits\n{}", feed.status());
            terminal.draw(|frame| frame.render_widget(text, frame.area()))?;
            match event::read()?.as_key_press_event().map(|key| key.code) {
                Some(KeyCode::Char('q' | 'Q')) => return io::Result::Ok(()),
                Some(KeyCode::Char(key)) => feed.press(key),
                _ => {}
            }
        }
    })?;
    println!("{}", meter.finish()?);
    Ok(())
}
