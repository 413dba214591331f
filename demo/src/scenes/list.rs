//! A long list of colours, on the thread that the keys make trouble for.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;
use std::hint::black_box;
use std::time::Duration;

use frameloop::geometry::Color;
use frameloop::input::{Button, InputEvent, PointerAction};
use frameloop::looper::MessageId;
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12::{FillRule, PathBuilder, Pixmap, PixmapPaint, Transform};
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;

use super::Scene;
use super::layout::Layout;
use super::link::{Link, Message};
use super::palette::count_lookalikes;
use super::pen::{Pen, gradient};
use super::scroller::Scroller;
use super::text::Style;
use super::theme::{self, hsl};

const ROWS: usize = 10_000;
const ROW_HEIGHT: f32 = 64.0;
const HEADER_HEIGHT: f32 = 68.0;
const SWATCH: f32 = 40.0;
const MAX_SWATCHES: usize = 128;

const STALL: Duration = Duration::from_millis(400);
/// Each of a flood's messages works for this share of a period, and posts this many more.
const FLOOD_SHARE: f32 = 0.01;
const FLOOD_FAN_OUT: usize = 32;
/// A frame leaves this many of them queued, and there are never more than the second number.
const FLOOD_QUEUED: (usize, usize) = (8, 500);

const HUES: [&str; 18] = [
    "poppy", "copper", "amber", "citron", "lime", "fern", "clover", "jade", "mint", "lagoon",
    "azure", "cobalt", "indigo", "iris", "violet", "orchid", "fuchsia", "rose",
];
const MOODS: [&str; 13] = [
    "Morning",
    "Electric",
    "Quiet",
    "Polar",
    "Wild",
    "Velvet",
    "Distant",
    "Summer",
    "Neon",
    "Misty",
    "Burnished",
    "Tidal",
    "Evening",
];

pub fn start(app: &App, link: Link) -> anyhow::Result<()> {
    let options = LayerOptions::new().z(1).opaque(true).focusable(false);
    let root = app.add_view(options, List::default())?;
    link.listen(app, &root.handle(), List::receive)?;
    link.report_frames(app, Scene::List);
    app.keep(root);
    Ok(())
}

#[derive(Default)]
struct List {
    layout: Layout,
    scroller: Scroller,
    paused: bool,
    period: Duration,
    flooding: bool,
    /// The flood's messages that are queued, and those that have run.
    queued: VecDeque<MessageId>,
    served: u64,
    /// By row and size in pixels. Shading them in every frame was the main cost of the list.
    swatches: HashMap<(usize, u32), Option<Pixmap>>,
    label: String,
}

fn swatch(hue: f32, side: u32) -> Option<Pixmap> {
    let (mut image, radius) = (Pixmap::new(side, side)?, side as f32 / 2.0);
    let light = ((0.2 * radius, 0.1 * radius), hsl(hue - 18.0, 0.9, 0.72));
    let dark = ((1.8 * radius, 1.9 * radius), hsl(hue + 18.0, 0.78, 0.52));
    let disc = PathBuilder::from_circle(radius, radius, radius)?;
    image.fill_path(
        &disc,
        &gradient(light, dark),
        FillRule::Winding,
        Transform::identity(),
        None,
    );
    Some(image)
}

impl List {
    fn receive(&mut self, message: Message, cx: &mut ViewContext) {
        match message {
            Message::Stall => {
                let clock = cx.app().clock().clone();
                let _ = cx.app().local().post(move || {
                    let end = clock.now() + STALL;
                    black_box(count_lookalikes(STALL));
                    // Real work takes no simulated time.
                    clock.sleep_until(end);
                });
            }
            Message::Flood(on) => (self.flooding, self.served) = (on, 0),
            Message::Barriers(on) => cx.app().set_barriers(on),
            Message::Pause(paused) => {
                self.paused = paused;
                self.scroller.halt();
            }
            Message::Frame(_) => return,
        }
        cx.invalidate();
        self.flood(usize::from(self.queued.is_empty()), cx);
    }

    /// Each message works a little, shows its progress and posts more. The barrier that showing it
    /// raises keeps those behind the next frame. With none, they fill the queue ahead of that frame.
    fn flood(&mut self, messages: usize, cx: &mut ViewContext) {
        let room = if self.flooding && !self.paused {
            FLOOD_QUEUED.1 - self.queued.len()
        } else {
            0
        };
        for _ in 0..messages.min(room) {
            let posted = cx.handle(self).post(|list: &mut Self, cx| {
                cx.app().clock().work(list.period.mul_f32(FLOOD_SHARE));
                list.queued.pop_front();
                list.served += 1;
                cx.invalidate();
                list.flood(FLOOD_FAN_OUT, cx);
            });
            self.queued.extend(posted);
        }
    }

    fn draw_row(&mut self, pen: &mut Pen, index: usize, top: f32) {
        let (width, _) = pen.size();
        let hue = (index as f32 * 17.0 + 165.0) % 360.0;
        let color = hsl(hue, 0.82, 0.62);
        let at = pen.layout.rect([24.0, top + 12.0, SWATCH, SWATCH]);
        if self.swatches.len() > MAX_SWATCHES {
            self.swatches.clear();
        }
        let image = self
            .swatches
            .entry((index, at.width()))
            .or_insert_with(|| swatch(hue, at.width()));
        if let Some(image) = image {
            pen.canvas.draw_pixmap(
                at.origin(),
                image.as_ref(),
                &PixmapPaint::default(),
                Transform::identity(),
            );
        }

        let (mood, name) = (
            MOODS[index * 5 % MOODS.len()],
            HUES[((hue + 10.0) / 20.0) as usize % HUES.len()],
        );
        let title = Style::bold(15.0, theme::TEXT);
        pen.text(
            (80.0, top + 29.0),
            title,
            self.format(format_args!("{mood} {name}")),
        );
        let Color { r, g, b, .. } = color;
        let detail = Style::regular(13.0, theme::MUTED);
        let code = self.format(format_args!("#{r:02X}{g:02X}{b:02X} · hue {hue:.0}°"));
        pen.text((80.0, top + 48.0), detail, code);

        for (line, level) in [r, g, b].into_iter().enumerate() {
            let (x, y) = (width - 156.0, top + 22.0 + line as f32 * 8.0);
            pen.rounded([x, y, 72.0, 4.0], 2.0, theme::RAISED);
            pen.rounded([x, y, f32::from(level) * 72.0 / 255.0, 4.0], 2.0, color);
        }
        pen.text_before(
            (width - 24.0, top + 37.0),
            detail,
            self.format(format_args!("{}", index + 1)),
        );
        pen.rect([80.0, top + ROW_HEIGHT - 1.0, width, 1.0], theme::RAISED);
    }

    fn draw_header(&mut self, pen: &mut Pen) {
        let (width, _) = pen.size();
        pen.rect([0.0, 0.0, width, HEADER_HEIGHT], theme::PANEL);
        pen.rect([0.0, HEADER_HEIGHT - 1.0, width, 1.0], theme::LINE);
        pen.text(
            (24.0, 42.0),
            Style::bold(20.0, theme::TEXT),
            "10,000 colours",
        );
        let served = self.served;
        let (color, note) = match self.flooding {
            true => (
                theme::AMBER,
                self.format(format_args!("flooded: {served} messages")),
            ),
            false => (theme::MUTED, "scroll, drag or fling"),
        };
        pen.text_before((width - 24.0, 41.0), Style::regular(13.0, color), note);
    }

    fn format(&mut self, text: std::fmt::Arguments<'_>) -> &str {
        self.label.clear();
        let _ = self.label.write_fmt(text);
        &self.label
    }
}

impl View for List {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        cx.set_bounds(self.layout.list());
        let room = self.layout.units(cx.size().height) - HEADER_HEIGHT;
        self.scroller.limit = f64::from(ROWS as f32 * ROW_HEIGHT - room);
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let (scroller, unit) = (&mut self.scroller, self.layout.unit);
        match event {
            InputEvent::Wheel(wheel) => {
                let (_, down) = wheel.delta.pixels(ROW_HEIGHT * unit);
                scroller.wheel(wheel.time, down / unit);
            }
            InputEvent::Pointer(pointer)
                if pointer.action == PointerAction::Down(Button::Primary) =>
            {
                scroller.grab(pointer.time, pointer.position.y / unit);
            }
            InputEvent::Pointer(pointer) if scroller.is_held() => {
                for sample in &pointer.history {
                    scroller.drag(sample.time, sample.position.y / unit);
                }
                match pointer.action {
                    PointerAction::Cancel => scroller.release(pointer.time),
                    action => {
                        scroller.drag(pointer.time, pointer.position.y / unit);
                        if action == PointerAction::Up(Button::Primary) {
                            scroller.release(pointer.time);
                        }
                    }
                }
            }
            _ => return,
        }
        cx.invalidate();
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        self.period = frame.period();
        for message in self.queued.drain(self.queued.len().min(FLOOD_QUEUED.0)..) {
            cx.app().local().cancel(message);
        }
        if self.scroller.advance(frame.present_time(), !self.paused) {
            cx.invalidate();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(theme::PANEL);
        let layout = self.layout;
        let pen = &mut Pen { canvas, layout };
        let (width, height) = pen.size();
        let first = (self.scroller.offset / f64::from(ROW_HEIGHT)) as usize;
        let hidden = (self.scroller.offset % f64::from(ROW_HEIGHT)) as f32;
        for index in first..ROWS {
            let top = HEADER_HEIGHT - hidden + (index - first) as f32 * ROW_HEIGHT;
            if top >= height {
                break;
            }
            // On a whole pixel, so that the parts of a row move together.
            self.draw_row(pen, index, layout.px(top) as f32 / layout.unit + 0.01);
        }
        self.draw_header(pen);
        pen.rect([width - 1.0, 0.0, 2.0, height], theme::LINE);
    }
}
