//! The machine's CPU use, as the ticker's child reports it.

use std::collections::VecDeque;

use frameloop::geometry::Rect;
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12::{FillRule, PathBuilder, Stroke};
use frameloop::view::{View, ViewContext};

use super::layout::Layout;
use super::pen::{Pen, gradient};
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

    /// A smooth line through the readings, from edge to edge.
    fn curve(&self, width: f32, height: f32) -> PathBuilder {
        let step = width / (self.readings.len().max(2) - 1) as f32;
        let level = |cpu: f32| height - 10.0 - cpu * (height - CAPTION - 10.0);
        let mut path = PathBuilder::new();
        let mut last = level(self.readings[0]);
        path.move_to(-4.0, last);
        for (index, &cpu) in self.readings.iter().enumerate().skip(1) {
            let (x, y) = (index as f32 * step, level(cpu));
            path.cubic_to(x - step / 2.0, last, x - step / 2.0, y, x, y);
            last = y;
        }
        path.line_to(width + 4.0, last);
        path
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
        let ((width, height), transform) = (pen.size(), pen.transform());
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

        let line = self.curve(width, height);
        let mut area = line.clone();
        area.line_to(width + 4.0, height);
        area.line_to(-4.0, height);
        if let Some((line, area)) = line.finish().zip(area.finish()) {
            let sky = |y, alpha| ((0.0, y), theme::SKY.with_alpha(alpha));
            let fade = gradient(sky(area.bounds().top(), 70), sky(height, 6));
            pen.canvas
                .fill_path(&area, &fade, FillRule::Winding, transform);
            let stroke = Stroke {
                width: 2.0,
                ..Stroke::default()
            };
            pen.canvas
                .stroke_path(&line, &theme::SKY.into(), &stroke, transform);
        }
    }
}
