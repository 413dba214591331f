//! The machine's CPU use, as the ticker's child reports it.

use std::collections::VecDeque;

use frameloop::geometry::Rect;
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12::{LineJoin, PathBuilder, Stroke, Transform};
use frameloop::view::{View, ViewContext};

use super::layout::Layout;
use super::pen::Pen;
use super::text::Style;
use super::theme;

const HEIGHT: f32 = 230.0;
/// The room above the curve, for the figure.
const CAPTION: f32 = 84.0;
const MAX_READINGS: usize = 48;

#[derive(Default)]
pub struct Chart {
    layout: Layout,
    readings: VecDeque<f32>,
}

impl Chart {
    pub fn add(&mut self, cpu: f32, cx: &mut ViewContext) {
        if self.readings.len() == MAX_READINGS {
            self.readings.pop_front();
        }
        self.readings.push_back(cpu);
        cx.invalidate();
    }

    /// The height of a smooth line through the readings, from 0 to 1, at `along` from 0 to 1.
    fn level(&self, along: f32) -> f32 {
        let last = self.readings.len() - 1;
        let at = along.clamp(0.0, 1.0) * last as f32;
        let [before, after] = [at as usize, last.min(at as usize + 1)].map(|i| self.readings[i]);
        before + (after - before) * at.fract().powi(2) * (3.0 - 2.0 * at.fract())
    }
}

impl View for Chart {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        let under = self.layout.backdrop();
        let top = under.bottom() - self.layout.px(HEIGHT);
        cx.set_bounds(Rect::from_edges(
            under.left(),
            top,
            under.right(),
            under.bottom(),
        ));
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let Some(latest) = self.readings.back() else {
            return;
        };
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let (width, height) = pen.size();
        let figure = format!("{:.0}%", latest * 100.0);
        pen.text_before(
            (width - 40.0, 40.0),
            Style::bold(34.0, theme::TEXT),
            &figure,
        );
        let caption = "of this machine’s CPU, says a child process through a pipe";
        pen.text_before(
            (width - 40.0, 62.0),
            Style::regular(13.0, theme::SOFT),
            caption,
        );

        let size = pen.canvas.size();
        let (floor, span) = (height - 10.0, height - CAPTION - 10.0);
        let curve: Vec<_> = (0..=size.width)
            .map(|x| (floor - self.level(x as f32 / size.width as f32) * span) * self.layout.unit)
            .collect();

        // Row by row through a mask: a gradient this large would make the frame late.
        let (peak, bottom) = (
            curve.iter().copied().fold(f32::MAX, f32::min),
            size.height as f32,
        );
        let mut mask = Vec::new();
        for y in peak as i32..size.height as i32 {
            mask.clear();
            mask.extend(curve.iter().map(|&top| u8::from(y as f32 > top) * 255));
            let alpha = 8.0 + 64.0 * (bottom - y as f32) / (bottom - peak);
            let row = Rect::new(0, y, size.width, 1);
            pen.canvas
                .fill_mask(row, &mask, theme::SKY.with_alpha(alpha as u8));
        }

        let mut line = PathBuilder::new();
        line.move_to(-2.0, curve[0]);
        for (x, &y) in curve.iter().enumerate().step_by(3) {
            line.line_to(x as f32, y);
        }
        line.line_to(size.width as f32 + 2.0, curve[size.width as usize]);
        if let Some(line) = line.finish() {
            let stroke = Stroke {
                width: 2.0 * self.layout.unit,
                line_join: LineJoin::Bevel,
                ..Stroke::default()
            };
            pen.canvas
                .stroke_path(&line, &theme::SKY.into(), &stroke, Transform::identity());
        }
    }
}
