//! The title and the glow behind everything. It is drawn once for each size.

use frameloop::geometry::Color;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};

use super::layout::Layout;
use super::pen::Pen;
use super::text::Style;
use super::theme;

/// The centre and the radius of each, as shares of the width and the height, and its colour.
const GLOWS: [([f32; 2], [f32; 2], Color); 3] = [
    ([0.95, 0.0], [0.45, 0.75], Color::hex(0x3B2490)),
    ([0.15, 0.85], [0.38, 0.55], Color::hex(0x0A4460)),
    ([0.62, 0.62], [0.28, 0.45], Color::hex(0x300A30)),
];

const STAGES: [(&str, Color); 5] = [
    ("vsync", theme::MINT),
    ("Looper", theme::SKY),
    ("Choreographer", theme::VIOLET),
    ("BufferQueue", theme::CORAL),
    ("compositor", theme::AMBER),
];

#[derive(Default)]
pub struct Backdrop {
    layout: Layout,
}

/// Writes the pixels directly, with noise, since a dark gradient in 8 bits would show bands.
pub fn glow(canvas: &mut Canvas) {
    let (size, stride) = (canvas.size(), canvas.stride());
    let falloff = |axis: usize, at: usize, side: u32| {
        GLOWS.map(|(centre, radius, _)| {
            let away = (at as f32 / side as f32 - centre[axis]) / radius[axis];
            (256.0 * (-away * away).exp()) as u64
        })
    };
    // Red, green and blue side by side in one word, with 8 bits of fraction each.
    let wide = |Color { r, g, b, .. }| u64::from(r) | u64::from(g) << 16 | u64::from(b) << 32;
    let (night, [first, second, third]) = (wide(theme::NIGHT) << 8, GLOWS.map(|glow| wide(glow.2)));
    let columns: Vec<_> = (0..size.width as usize)
        .map(|x| falloff(0, x, size.width))
        .collect();
    let mut noise = fastrand::Rng::with_seed(0);
    for (y, row) in canvas.data_mut().chunks_exact_mut(stride).enumerate() {
        let down = falloff(1, y, size.height);
        for (pixel, across) in row.as_chunks_mut().0.iter_mut().zip(&columns) {
            let weight = |glow: usize| (across[glow] * down[glow]) >> 8;
            let sum = night + first * weight(0) + second * weight(1) + third * weight(2);
            let [_, r, _, g, _, b, ..] = (sum + (noise.u64(..) & 0x00FF_00FF_00FF)).to_le_bytes();
            *pixel = [r, g, b, 255];
        }
    }
}

impl View for Backdrop {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        cx.set_bounds(self.layout.backdrop());
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        glow(canvas);
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        pen.text((44.0, 76.0), Style::bold(42.0, theme::TEXT), "frameloop");
        let body = Style::regular(16.0, theme::SOFT);
        pen.text(
            (46.0, 110.0),
            body,
            "Four apps, each on its own looper, blended in software at every vsync.",
        );
        pen.text(
            (46.0, 133.0),
            body,
            "Press S to stall the list: the card glides on, and the line of code is named below.",
        );

        let (mut x, name) = (46.0, Style::bold(12.0, theme::TEXT));
        for (index, (stage, color)) in STAGES.into_iter().enumerate() {
            if index > 0 {
                x = pen.text((x + 8.0, 174.0), Style::regular(13.0, theme::MUTED), "→") + 8.0;
            }
            let width = name.width(stage) + 38.0;
            pen.rounded([x, 156.0, width, 28.0], 14.0, Color::WHITE.with_alpha(18));
            pen.disc((x + 15.0, 170.0), 3.0, color);
            pen.text((x + 25.0, 174.0), name, stage);
            x += width;
        }
    }
}
