//! A bouncing ball in a window.

use frameloop::geometry::Color;
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12::{FillRule, PathBuilder, Transform};
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::window::{self, WindowError, WindowOptions};

struct Ball {
    seconds: f64,
}

impl View for Ball {
    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        self.seconds = frame.present_time().as_nanos() as f64 / 1e9;
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let (width, height) = (canvas.size().width as f32, canvas.size().height as f32);
        let radius = height / 16.0;
        let across = (self.seconds / 3.0 % 2.0 - 1.0).abs() as f32;
        let down = (self.seconds * 2.0 % 2.0 - 1.0).powi(2) as f32;
        let x = radius + across * (width - 2.0 * radius);
        let y = radius + down * (height - 2.0 * radius);
        let ball = PathBuilder::from_circle(x, y, radius).expect("the radius is above 0");
        let paint = Color::hex(0xFF6482).into();
        canvas.clear(Color::hex(0x111423));
        canvas.fill_path(&ball, &paint, FillRule::Winding, Transform::identity());
    }
}

fn main() -> Result<(), WindowError> {
    let ball = Ball { seconds: 0.0 };
    window::run(WindowOptions::new("Ball"), |app| app.show(ball))
}
