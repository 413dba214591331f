//! A scene whose only cost is the one that it is told to have.

use std::time::Duration;

use frameloop::geometry::{Color, Rect};
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::{App, LayerError, LayerOptions, View, ViewContext, ViewRoot};
use frameloop::vsync::Frame;

/// Shows a small square that changes colour in every frame, and takes `draw` to do so.
pub fn show(app: &App, draw: Duration) -> Result<ViewRoot<Synthetic>, LayerError> {
    let layer = LayerOptions::new()
        .bounds(Rect::new(0, 0, 32, 32))
        .opaque(true);
    app.add_view(layer, Synthetic { draw, shade: 0 })
}

#[derive(Debug)]
pub struct Synthetic {
    draw: Duration,
    shade: u8,
}

impl View for Synthetic {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        self.shade = self.shade.wrapping_add(3);
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::rgb(self.shade, 128, u8::MAX - self.shade));
        Clock::current().work(self.draw);
    }
}
