//! An egui program under the meter. The keys 1, 2 and 3 each set off a bug, and the meter prints its line.
//!
//! Run `cargo run --release` in this folder.

#[path = "../../ratatui/src/feed.rs"]
mod feed;

use std::error::Error;

use eframe::egui::{CentralPanel, Key};
use frameloop::meter::Meter;

use self::feed::{Feed, HELP};

fn main() -> Result<(), Box<dyn Error>> {
    let mut feed = Feed::new();
    let mut meter = Meter::new("egui")?;
    eframe::run_ui_native("Feed", Default::default(), move |ui, _| {
        meter.frame();
        CentralPanel::default().show(ui, |ui| {
            for (key, digit) in [(Key::Num1, '1'), (Key::Num2, '2'), (Key::Num3, '3')] {
                if ui.input(|input| input.key_pressed(key)) {
                    feed.press(digit);
                }
            }
            ui.label(HELP);
            ui.label(feed.status());
        });
    })?;
    Ok(())
}
