//! The strip along the bottom: how the other scenes' frames are doing, and the keys.

use std::time::Duration;

use frameloop::geometry::Color;
use frameloop::input::{Button, Cursor, InputEvent, PointerAction};
use frameloop::surface::Canvas;
use frameloop::time::Timestamp;
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;

use super::graph::Graph;
use super::keys::{self, Action, Switches};
use super::layout::Layout;
use super::link::{self, Link, Message, Sample};
use super::pen::Pen;
use super::text::Style;
use super::{Options, Scene, theme};

const FIGURES: [f32; 4] = [24.0, 12.0, 390.0, 72.0];
/// In the wide layout, and in the narrow one.
const BLAME: [[f32; 4]; 2] = [[24.0, 98.0, 4000.0, 26.0], [24.0, 172.0, 4000.0, 62.0]];
/// Figures that changed in every frame could not be read.
const FIGURES_PERIOD: Duration = Duration::from_millis(250);
/// On a busy machine, small verdicts would otherwise replace a large one before it could be read.
const BLAME_HOLD: Duration = Duration::from_secs(1);
const LANE_COLORS: [Color; 2] = [theme::MINT, theme::VIOLET];

pub fn start(app: &App, Options { pacing, link }: Options) -> anyhow::Result<()> {
    // With no other scene to show, it shows itself.
    let first = if link.is_alone() {
        Scene::Strip
    } else {
        Scene::List
    };
    let mut strip = Strip {
        link: link.clone(),
        switches: Switches::default(),
        layout: Layout::default(),
        lanes: [first, Scene::Card].map(|scene| (scene, Graph::default())),
        now: Timestamp::ZERO,
        period: Duration::ZERO,
        figures: None,
        figures_due: Timestamp::ZERO,
        late_frames: 0,
        blame: None,
        blame_held: (0, Timestamp::ZERO),
    };
    strip.switches.pacing = pacing;
    let root = app.add_view(LayerOptions::new().z(2).opaque(true), strip)?;
    let view = root.handle();
    link.listen(app, &view, |strip, message, cx| {
        if let Message::Frame(sample) = message {
            strip.add(sample, cx);
        }
    })?;
    if link.is_alone() {
        let report = move |sample| _ = view.update(|strip, cx| strip.add(sample, cx));
        app.keep(app.choreographer().on_record(link::sampler(first, report)));
    }
    app.keep(root);
    Ok(())
}

struct Strip {
    link: Link,
    switches: Switches,
    layout: Layout,
    lanes: [(Scene, Graph); 2],
    now: Timestamp,
    period: Duration,
    /// The first lane's frames a second and latency.
    figures: Option<(f32, Duration)>,
    figures_due: Timestamp,
    late_frames: u64,
    /// What happened to the last late frame, and why.
    blame: Option<(String, String)>,
    /// The vsyncs that it missed, and until when a frame that missed fewer does not replace it.
    blame_held: (u32, Timestamp),
}

impl Strip {
    fn add(&mut self, sample: Sample, cx: &mut ViewContext) {
        for (_, graph) in self
            .lanes
            .iter_mut()
            .filter(|(scene, _)| *scene == sample.scene)
        {
            graph.add(&sample);
        }
        if let Some((missed, why)) = sample.late {
            self.late_frames += 1;
            cx.invalidate_rect(self.layout.rect(FIGURES));
            let now = cx.app().clock().now();
            if missed < self.blame_held.0 && now < self.blame_held.1 {
                return;
            }
            let (scene, plural) = (sample.scene.name(), if missed == 1 { "" } else { "s" });
            let what = match missed {
                0 => format!("The {scene} was late:"),
                _ => format!("The {scene} missed {missed} vsync{plural}:"),
            };
            (self.blame, self.blame_held) = (Some((what, why)), (missed, now + BLAME_HOLD));
            cx.invalidate_rect(self.layout.rect(self.layout.choose(BLAME)));
        }
    }

    fn lane(&self, index: usize) -> [f32; 4] {
        let [left, top, height] = self
            .layout
            .choose([[466.0, 10.0, 31.0], [64.0, 90.0, 28.0]]);
        let width = self.layout.width() - left - self.layout.choose([90.0, 72.0]);
        [left, top + index as f32 * (height + 4.0), width, height]
    }

    fn draw_legend(&self, pen: &mut Pen) {
        let [left, top, _, height] = self.lane(1);
        let (mut x, baseline) = (self.layout.choose([left, 24.0]), top + height + 16.0);
        for (color, thickness, words) in [
            (LANE_COLORS[0], 9.0, "frame time"),
            (theme::faint(LANE_COLORS[0]), 9.0, "until on screen"),
            (theme::CORAL, 9.0, "late"),
            (theme::MUTED, 1.0, "one refresh"),
        ] {
            pen.rect([x, baseline - 4.5 - thickness / 2.0, 9.0, thickness], color);
            x = pen.text(
                (x + 15.0, baseline),
                Style::regular(12.0, theme::MUTED),
                words,
            ) + 16.0;
        }
    }

    fn draw_figures(&self, pen: &mut Pen) {
        let (fps, latency) = match self.figures {
            Some((fps, latency)) => (
                format!("{fps:.0}"),
                format!("{:.1}", latency.as_secs_f32() * 1e3),
            ),
            None => ("–".into(), "–".into()),
        };
        let late_color = if self.late_frames > 0 {
            theme::CORAL
        } else {
            theme::TEXT
        };
        for (x, figure, unit, color, caption) in [
            (24.0, fps, "fps", theme::MINT, self.lanes[0].0.name()),
            (146.0, latency, "ms", theme::TEXT, "latency"),
            (
                296.0,
                self.late_frames.to_string(),
                "",
                late_color,
                "late frames",
            ),
        ] {
            let end = pen.text((x, 54.0), Style::bold(34.0, color), &figure);
            pen.text((end + 5.0, 54.0), Style::regular(14.0, theme::SOFT), unit);
            pen.text((x + 1.0, 77.0), Style::regular(13.0, theme::MUTED), caption);
        }
    }

    fn draw_blame(&self, pen: &mut Pen) {
        let (color, what, why) = match &self.blame {
            Some((what, why)) => (theme::CORAL, what.as_str(), why.as_str()),
            None => (
                theme::MINT,
                "No late frame yet.",
                "When there is one, the line of code behind it appears here.",
            ),
        };
        let top = self.layout.choose(BLAME)[1];
        pen.disc((29.0, top + 12.0), 4.0, color);
        let mut at = (
            pen.text((42.0, top + 17.0), Style::bold(14.0, color), what) + 6.0,
            top + 17.0,
        );
        let ink = if self.blame.is_some() {
            theme::TEXT
        } else {
            theme::MUTED
        };
        let style = Style::regular(self.layout.choose([14.0, 13.0]), ink);
        for word in why.split_inclusive(' ') {
            if self.layout.is_narrow && at.0 + style.width(word) > self.layout.width() - 12.0 {
                at = (42.0, at.1 + 14.0);
            }
            if at.1 < top + 60.0 {
                at.0 = pen.text(at, style, word);
            }
        }
    }

    fn draw_lane_labels(&self, pen: &mut Pen, index: usize) {
        let [left, top, width, _] = self.lane(index);
        let name = Style::bold(12.0, LANE_COLORS[index]);
        pen.text_before((left - 12.0, top + 20.0), name, self.lanes[index].0.name());
        let budget = format!("{:.1} ms", self.period.as_secs_f32() * 1e3);
        pen.text(
            (left + width + 10.0, top + 14.0),
            Style::regular(12.0, theme::MUTED),
            &budget,
        );
    }
}

impl View for Strip {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::of(cx);
        cx.set_bounds(self.layout.strip());
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let action = match event {
            InputEvent::Key(key) => Action::for_key(key),
            InputEvent::Pointer(pointer) => {
                let unit = self.layout.unit;
                let under = Action::at(
                    self.layout,
                    pointer.position.x / unit,
                    pointer.position.y / unit,
                );
                cx.set_cursor(under.map_or(Cursor::Arrow, |_| Cursor::Hand));
                under.filter(|_| pointer.action == PointerAction::Down(Button::Primary))
            }
            _ => None,
        };
        if let Some(action) = action {
            self.switches.act(action, cx.app(), &self.link);
            cx.invalidate_rect(self.layout.rect(self.layout.choose(keys::AREA)));
        }
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        if self.switches.paused {
            return;
        }
        self.now = frame.present_time();
        // The model's period wavers a little, and the label should not.
        if self.period.abs_diff(frame.period()) > frame.period() / 50 {
            self.period = frame.period();
            cx.invalidate();
        }
        if self.now >= self.figures_due {
            self.figures = self.lanes[0].1.figures(self.now, frame.period());
            self.figures_due = self.now + FIGURES_PERIOD;
            cx.invalidate_rect(self.layout.rect(FIGURES));
        }
        (0..2).for_each(|index| cx.invalidate_rect(self.layout.rect(self.lane(index))));
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(theme::NIGHT);
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let whole = pen.touches([0.0, 0.0, 1.0, 1.0]);
        pen.rect([0.0, 0.0, pen.size().0, 1.0], theme::LINE);
        for (index, (_, graph)) in self.lanes.iter().enumerate() {
            graph.draw(
                pen,
                self.lane(index),
                LANE_COLORS[index],
                self.now,
                self.period,
            );
            if whole {
                self.draw_lane_labels(pen, index);
            }
        }
        if whole {
            self.draw_legend(pen);
        }
        if pen.touches(FIGURES) {
            self.draw_figures(pen);
        }
        if pen.touches(self.layout.choose(BLAME)) {
            self.draw_blame(pen);
        }
        if pen.touches(self.layout.choose(keys::AREA)) {
            self.switches.draw(pen);
        }
    }
}
