//! A translucent card, whose app goes on whatever happens to the list's.

use std::f64::consts::TAU;

use frameloop::geometry::Color;
use frameloop::input::{Button, Cursor, InputEvent, PointerAction};
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;

use super::Scene;
use super::layout::Layout;
use super::link::{Link, Message};
use super::pen::Pen;
use super::scroller::{Stopwatch, Trail, coast};
use super::text::Style;
use super::theme::{self, hsl};

/// These are for the wide layout, and for the narrow one.
const SIZE: [[f32; 2]; 2] = [[400.0, 236.0], [260.0, 170.0]];
const HOME: [[f32; 2]; 2] = [[378.0, 222.0], [204.0, 222.0]];
const RIM: Color = Color::rgba(190, 180, 255, 64);
const GLASS: Color = Color::rgba(20, 16, 56, 158);
/// `GLASS` over `RIM`, which is all that lies behind the wave.
const BODY: Color = Color::rgba(42, 38, 83, 182);
const PENDULUMS: u8 = 24;
/// Seconds until the pendulums all line up again.
const CYCLE: f64 = 60.0;

pub fn start(app: &App, link: Link) -> anyhow::Result<()> {
    let card = Card {
        seconds: 2.2,
        ..Card::default()
    };
    let root = app.add_view(LayerOptions::new().z(3).focusable(false), card)?;
    link.listen(app, &root.handle(), |card, message, cx| {
        if let Message::Pause(paused) = message {
            (card.paused, card.velocity) = (paused, [0.0; 2]);
            cx.request_frame();
        }
    })?;
    link.report_frames(app, Scene::Card);
    app.keep(root);
    Ok(())
}

#[derive(Default)]
struct Card {
    layout: Layout,
    /// Where it has been put. A window that is too small for that shows it elsewhere for the while.
    position: Option<[f32; 2]>,
    velocity: [f32; 2],
    drag: Option<[Trail; 2]>,
    paused: bool,
    stopwatch: Stopwatch,
    seconds: f64,
}

impl Card {
    /// The nearest place to `wanted` at which it is on the stage.
    fn on_stage(&self, wanted: [f32; 2]) -> [f32; 2] {
        let (stage, size) = (self.layout.stage(), self.layout.choose(SIZE));
        let room = [stage.width(), stage.height()].map(|it| self.layout.units(it));
        [0, 1].map(|axis| wanted[axis].min(room[axis] - size[axis]).max(0.0))
    }

    fn shown_at(&self) -> [f32; 2] {
        self.on_stage(self.position.unwrap_or(self.layout.choose(HOME)))
    }

    fn place(&self, cx: &mut ViewContext) {
        let ([x, y], [width, height]) = (self.shown_at(), self.layout.choose(SIZE));
        cx.set_bounds(self.layout.rect([x, y, width, height]));
    }

    /// Moves the layer, which needs no drawing. The card bounces off the edges of the stage.
    fn shift(&mut self, by: [f32; 2], cx: &mut ViewContext) {
        let wanted = [0, 1].map(|axis| self.shown_at()[axis] + by[axis]);
        let position = self.on_stage(wanted);
        for axis in (0..2).filter(|&axis| position[axis] != wanted[axis]) {
            self.velocity[axis] *= -0.6;
        }
        self.position = Some(position);
        self.place(cx);
    }

    /// The only part that is repainted from frame to frame.
    fn wave(&self) -> [f32; 4] {
        let [width, height] = self.layout.choose(SIZE);
        [23.0, 80.0, width - 46.0, height - 96.0]
    }

    fn draw_wave(&self, pen: &mut Pen) {
        let [left, top, width, height] = self.wave();
        let middle = top + height / 2.0;
        for index in 0..PENDULUMS {
            let along = f32::from(index) / f32::from(PENDULUMS - 1);
            let phase = TAU * self.seconds / CYCLE * f64::from(20 + index);
            let (swing, depth) = (phase.sin() as f32, phase.cos() as f32);
            let (x, y) = (
                left + 9.0 + along * (width - 18.0),
                middle + swing * (height / 2.0 - 9.0),
            );
            let color = hsl(165.0 + along * 175.0, 0.9, 0.7 + depth * 0.05);
            pen.rect(
                [x - 1.0, y.min(middle), 2.0, (y - middle).abs()],
                color.with_alpha(60),
            );
            pen.disc(
                (x, y),
                (5.2 + depth * 1.3) * self.layout.choose([1.0, 0.7]),
                color,
            );
        }
    }
}

impl View for Card {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        self.place(cx);
        cx.set_cursor(Cursor::Grab);
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let InputEvent::Pointer(pointer) = event else {
            return;
        };
        if pointer.action == PointerAction::Down(Button::Primary) {
            (self.drag, self.velocity) = (Some(Default::default()), [0.0; 2]);
            cx.set_cursor(Cursor::Grabbing);
        }
        let Some(trails) = &mut self.drag else { return };
        // The card moves under the pointer, so its own coordinates would not do.
        let at = [pointer.display_position.x, pointer.display_position.y];
        let moved = match pointer.action {
            PointerAction::Cancel => [0.0; 2],
            _ => [0, 1].map(|axis| trails[axis].push(pointer.time, at[axis] / self.layout.unit)),
        };
        if matches!(
            pointer.action,
            PointerAction::Up(Button::Primary) | PointerAction::Cancel
        ) {
            self.velocity = trails.each_ref().map(Trail::velocity);
            self.drag = None;
            cx.set_cursor(Cursor::Grab);
        }
        self.shift(moved, cx);
        cx.request_frame();
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        let seconds = self.stopwatch.lap(frame.present_time());
        let gliding = self.velocity.iter().any(|speed| speed.abs() > 8.0);
        if gliding {
            let moved = self
                .velocity
                .each_mut()
                .map(|speed| coast(speed, 0.0, 0.25, seconds));
            self.shift(moved, cx);
            cx.request_frame();
        }
        if !self.paused {
            self.seconds += f64::from(seconds);
            cx.invalidate_rect(self.layout.rect(self.wave()));
        } else if !gliding {
            self.stopwatch.stop();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        if pen.canvas.dirty().bounds() == self.layout.rect(self.wave()) {
            pen.canvas.clear(BODY);
            return self.draw_wave(pen);
        }
        let [width, height] = self.layout.choose(SIZE);
        pen.rounded([0.0, 0.0, width, height], 22.0, RIM);
        pen.rounded([1.0, 1.0, width - 2.0, height - 2.0], 21.0, GLASS);
        pen.text((26.0, 40.0), Style::bold(18.0, theme::TEXT), "A second app");
        let note = self.layout.choose([
            "Its own looper, its own layer. Drag it, or throw it.",
            "Drag it, or throw it.",
        ]);
        pen.text((26.0, 62.0), Style::regular(13.0, theme::SOFT), note);
        for dot in 0..6_u8 {
            let at = (
                width - 44.0 + f32::from(dot % 3) * 7.0,
                30.0 + f32::from(dot / 3) * 7.0,
            );
            pen.disc(at, 1.6, theme::MUTED);
        }
        self.draw_wave(pen);
    }
}

#[cfg(test)]
mod tests {
    use frameloop::bufferqueue::BufferQueue;
    use frameloop::surface::Surface;

    use super::*;

    #[test]
    fn the_body_is_the_glass_over_the_rim() {
        let (producer, _consumer) = BufferQueue::new((1, 1)).build().unwrap();
        let mut surface = Surface::new(producer);
        let mut canvas = surface.try_lock(None).unwrap();
        canvas.clear(RIM);
        canvas.fill_rect(canvas.size().into(), GLASS);
        assert_eq!(canvas.data_mut(), BODY.premultiplied());
    }
}
