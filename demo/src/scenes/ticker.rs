//! A tape of readings that come from a child process through a watched pipe.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use frameloop::geometry::Color;
use frameloop::looper::{Repeat, Timer};
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;

use super::backdrop::Backdrop;
use super::chart::Chart;
use super::feed::{Feed, Reading};
use super::layout::Layout;
use super::link::{Link, Message};
use super::pen::Pen;
use super::scroller::Stopwatch;
use super::text::Style;
use super::theme;

const READING_PERIOD: Duration = Duration::from_millis(400);
/// Units a second.
const SPEED: f32 = 60.0;
const LABEL: Style = Style::regular(13.0, theme::MUTED);
const VALUE: Style = Style::bold(13.0, theme::TEXT);

pub fn start(app: &App, link: Link) -> anyhow::Result<()> {
    let layer = |z, opaque| LayerOptions::new().z(z).opaque(opaque).focusable(false);
    let backdrop = app.add_view(layer(-1, true), Backdrop::default())?;
    let chart = app.add_view(layer(0, false), Chart::default())?;
    let tape = app.add_view(layer(1, true), Tape::default())?;

    let (to_chart, to_tape) = (chart.handle(), tape.handle());
    let feed = Feed::start(app, move |reading| {
        // The first reading is an average since the machine started.
        if let Ok(Some(_)) = to_tape.update(|tape, _| tape.latest.replace(reading)) {
            let _ = to_chart.update(|chart, cx| chart.add(reading.cpu as f32, cx));
        }
    });
    let feed = Rc::new(feed.context("cannot start /bin/sh for the ticker")?);
    tape.handle().update(|tape, cx| {
        tape.feed = Some(feed);
        tape.set_paused(false, cx);
    })?;
    link.listen(app, &tape.handle(), |tape, message, cx| {
        if let Message::Pause(paused) = message {
            tape.set_paused(paused, cx);
        }
    })?;
    app.keep((backdrop, chart, tape));
    Ok(())
}

struct Item {
    color: Color,
    label: &'static str,
    value: String,
}

impl Item {
    fn new(number: usize, reading: &Reading) -> Self {
        let gib = |kib: f64| format!("{:.2} GiB", kib / f64::from(1 << 20));
        let up = reading.uptime as u64;
        // The chart has the CPU. An item keeps its value as it crosses, and would soon disagree.
        let (color, label, value) = match number % 6 {
            0 => (theme::MINT, "load", format!("{:.2}", reading.load)),
            1 => (theme::VIOLET, "memory in use", gib(reading.memory_used)),
            2 => (theme::AMBER, "threads", reading.threads.to_string()),
            3 => (theme::CORAL, "running", reading.running.to_string()),
            4 => (theme::SKY, "memory free", gib(reading.memory_free)),
            _ => (
                theme::VIOLET,
                "up",
                format!("{}:{:02}:{:02}", up / 3600, up / 60 % 60, up % 60),
            ),
        };
        Self {
            color,
            label,
            value,
        }
    }

    fn width(&self) -> f32 {
        LABEL.width(self.label) + VALUE.width(&self.value) + 60.0
    }
}

#[derive(Default)]
struct Tape {
    layout: Layout,
    feed: Option<Rc<Feed>>,
    /// `None` while paused.
    asking: Option<Timer>,
    latest: Option<Reading>,
    /// Each with its width.
    items: VecDeque<(Item, f32)>,
    added: usize,
    /// How far the first item has gone past the left edge.
    gone: f32,
    stopwatch: Stopwatch,
}

impl Tape {
    fn set_paused(&mut self, paused: bool, cx: &mut ViewContext) {
        self.stopwatch.stop();
        self.asking = self.feed.clone().filter(|_| !paused).map(|feed| {
            feed.ask();
            cx.app().local().every(READING_PERIOD, move || {
                feed.ask();
                Repeat::Again
            })
        });
        cx.request_frame();
    }
}

impl View for Tape {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        cx.set_bounds(self.layout.tape());
        cx.invalidate();
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        if self.asking.is_none() {
            return;
        }
        cx.invalidate();
        let Some(reading) = &self.latest else { return };
        self.gone += self.stopwatch.lap(frame.present_time()).min(1.0) * SPEED;
        while let Some((_, width)) = self.items.pop_front_if(|(_, width)| *width <= self.gone) {
            self.gone -= width;
        }
        let mut end = self.items.iter().map(|(_, width)| width).sum::<f32>() - self.gone;
        while end < self.layout.units(self.layout.tape().width()) {
            let item = Item::new(self.added, reading);
            let width = item.width();
            self.items.push_back((item, width));
            (self.added, end) = (self.added + 1, end + width);
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(theme::PANEL);
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        pen.rect([0.0, 0.0, pen.size().0, 1.0], theme::LINE);
        let mut x = -self.gone;
        for (item, width) in &self.items {
            pen.disc((x + 27.0, 20.5), 3.0, item.color);
            let end = pen.text((x + 38.0, 25.0), LABEL, item.label);
            pen.text((end + 8.0, 25.0), VALUE, &item.value);
            x += width;
        }
    }
}
