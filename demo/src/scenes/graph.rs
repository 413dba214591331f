//! The recent frames of one scene: a bar for each vsync, and the figures that they add up to.

use std::collections::VecDeque;
use std::time::Duration;

use frameloop::geometry::{Color, Rect};
use frameloop::time::Timestamp;

use super::link::Sample;
use super::pen::Pen;
use super::theme;

const MAX_BARS: usize = 1024;
/// The right edge is this many periods old, since a frame is heard of only once it is shown.
const LAG: u32 = 2;

struct Bar {
    presented: Timestamp,
    frame_time: Duration,
    latency: Duration,
    /// The vsyncs that it missed, if it was late.
    missed: Option<u32>,
}

#[derive(Default)]
pub struct Graph {
    /// Newest first.
    bars: VecDeque<Bar>,
}

impl Graph {
    pub fn add(&mut self, sample: &Sample) {
        self.bars.truncate(MAX_BARS - 1);
        self.bars.push_front(Bar {
            presented: Timestamp::from_nanos(sample.presented),
            frame_time: sample.frame_time,
            latency: sample.latency,
            missed: sample.late.as_ref().map(|&(missed, _)| missed),
        });
    }

    /// Frames a second and mean latency over the last second, if there were frames in it.
    pub fn figures(&self, now: Timestamp, period: Duration) -> Option<(f32, Duration)> {
        let recent =
            (self.bars.iter()).take_while(|bar| now - bar.presented < Duration::from_secs(1));
        let count = recent.clone().count() as u32;
        let (newest, oldest) = (self.bars.front()?, recent.clone().last()?);
        // A stall that is still going on counts too.
        let span = newest.presented.max(now - period * (LAG + 2)) - oldest.presented;
        let latency = recent.map(|bar| bar.latency).sum::<Duration>() / count;
        (count > 1).then(|| ((count - 1) as f32 / span.max(period).as_secs_f32(), latency))
    }

    /// Draws frame times over fainter latencies. Heights go by the square root, so that half a
    /// millisecond can be seen beside two periods, which fill the area.
    pub fn draw(
        &self,
        pen: &mut Pen,
        area: [f32; 4],
        color: Color,
        now: Timestamp,
        period: Duration,
    ) {
        let rect = pen.layout.rect(area);
        let (pitch, gap) = (pen.layout.px(4.0).max(2), pen.layout.px(1.0).max(1));
        let periods = |time: Duration| time.as_secs_f32() / period.as_secs_f32();
        let top = |time| {
            rect.bottom()
                - ((periods(time) / 2.0).sqrt().min(1.0) * rect.height() as f32).ceil() as i32
        };
        let [on_time, late] = [color, theme::CORAL].map(|color| (color, theme::faint(color)));
        pen.canvas.clipped(rect, |canvas| {
            canvas.clear(theme::PANEL);
            // Gaps are rounded one by one, so that a small error in the period does not add up.
            let (mut right, mut later) = (rect.right(), now - period * LAG);
            for bar in &self.bars {
                right -= periods(later - bar.presented).round().min(1e6) as i32 * pitch;
                later = later.min(bar.presented);
                if right <= rect.left() {
                    break;
                }
                let column = |left, top, bottom| Rect::from_edges(left, top, right - gap, bottom);
                let (strong, faint) = bar.missed.map_or(on_time, |_| late);
                if let Some(missed) = bar.missed {
                    let left = right - pitch * (missed.min(MAX_BARS as u32) as i32 + 1);
                    canvas.fill_rect(column(left, rect.top(), rect.bottom()), faint);
                }
                let (left, middle) = (right - pitch, top(bar.frame_time));
                canvas.fill_rect(column(left, top(bar.latency), middle), faint);
                canvas.fill_rect(column(left, middle, rect.bottom()), strong);
            }
            let budget = Rect::new(rect.left(), top(period), rect.width(), 1);
            canvas.fill_rect(budget, theme::MUTED.with_alpha(80));
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenes::Scene;

    #[test]
    fn the_rate_falls_during_a_stall() {
        let period = Duration::from_millis(10);
        let mut graph = Graph::default();
        for frame in 0..=200 {
            graph.add(&Sample {
                scene: Scene::List,
                presented: frame * 10_000_000,
                frame_time: period / 5,
                latency: period / 2,
                late: None,
            });
        }
        let at = |ms: u64| graph.figures(Timestamp::from_nanos(ms * 1_000_000), period);
        assert_eq!(
            at(2020).map(|(fps, latency)| (fps.round(), latency)),
            Some((100.0, period / 2))
        );
        assert!((50.0..53.0).contains(&at(2500).unwrap().0));
        assert_eq!(at(3100), None);
    }
}
