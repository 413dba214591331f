//! What each pacing achieves through the real compositor, on simulated time.
//!
//! Work and latency are in periods. Latency runs from the app's wake-up to the present. Run with
//! `--nocapture` to see the figures.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::bench::Bench;
use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::geometry::{Color, Rect};
use frameloop::jank::ClockKind;
use frameloop::record::FrameRecord;
use frameloop::surface::Canvas;
use frameloop::time::{Clock, Simulation};
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::vsync::Pacing::{self, Adaptive, Fixed, LowLatency};

const RATES: [f64; 3] = [60.0, 120.0, 144.0];
const LIGHT_DRAW: f64 = 0.12;
const LIGHT_COMPOSE: f64 = 0.06;

/// Draws in every frame, and takes `periods(frame number)` over it.
struct Busy<F> {
    periods: F,
    hertz: f64,
    frames: u32,
}

impl<F: FnMut(u32) -> f64 + 'static> View for Busy<F> {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        Clock::current().work(Duration::from_secs_f64(
            (self.periods)(self.frames) / self.hertz,
        ));
        canvas.clear(Color::hex(self.frames));
        self.frames += 1;
    }
}

fn busy<F: FnMut(u32) -> f64>(hertz: f64, periods: F) -> Busy<F> {
    Busy {
        periods,
        hertz,
        frames: 0,
    }
}

/// Judged from the records' times alone.
struct Frames(Vec<FrameRecord>);

impl Frames {
    fn measure(
        hertz: f64,
        pacing: Pacing,
        count: u64,
        compose: f64,
        draw: impl FnMut(u32) -> f64 + Send + 'static,
    ) -> Self {
        let bench = Bench::new()
            .clock(ClockKind::Simulated)
            .size((8, 8))
            .warmup(0)
            .frames(count);
        let bench = bench.refresh(hertz).pacing(pacing);
        let mut records = Vec::new();
        let keep = |record: &FrameRecord, _: Option<&_>| {
            records.push(record.clone());
            ControlFlow::Continue(())
        };
        let work = Duration::from_secs_f64(compose / hertz);
        bench
            .composition_work(work)
            .run_with(move |app| app.show(busy(hertz, draw)), keep)
            .unwrap();
        assert_eq!(records.len() as u64, count);
        Self(records)
    }

    fn latency(&self, frame: usize) -> f64 {
        let record = &self.0[frame];
        (record.presented.unwrap() - record.woke).div_duration_f64(record.period)
    }

    fn median_latency(&self) -> f64 {
        let mut latencies: Vec<_> = (0..self.0.len()).map(|frame| self.latency(frame)).collect();
        latencies.sort_by(f64::total_cmp);
        latencies[latencies.len() / 2]
    }

    /// The frames that did not come exactly one vsync after the one before.
    fn misses(&self) -> Vec<u64> {
        let missed = self.0.windows(2).filter(|pair| {
            let interval = pair[1].presented.unwrap() - pair[0].presented.unwrap();
            interval.div_duration_f64(pair[1].period).round() != 1.0
        });
        missed.map(|pair| pair[1].number).collect()
    }
}

#[test]
fn light_work_is_on_screen_in_half_the_time_or_less() {
    for hertz in RATES {
        let [fixed, adaptive, low] = [Fixed, Adaptive, LowLatency].map(|pacing| {
            let frames = Frames::measure(hertz, pacing, 120, LIGHT_COMPOSE, |_| LIGHT_DRAW);
            assert_eq!(frames.misses(), [0; 0], "{pacing} at {hertz} Hz");
            frames.median_latency()
        });
        println!(
            "light, {hertz} Hz: fixed {fixed:.2}, adaptive {adaptive:.2}, low-latency {low:.2}"
        );
        assert!((fixed - (2.0 - hertz / 1000.0)).abs() < 1e-6);
        assert!(adaptive <= 1.0 && low <= 0.5);
    }
}

#[test]
fn heavy_work_keeps_the_full_rate_by_overlapping() {
    for hertz in RATES {
        for pacing in [Fixed, Adaptive, LowLatency] {
            let frames = Frames::measure(hertz, pacing, 300, 0.35, |_| 0.85);
            println!(
                "heavy, {hertz} Hz, {pacing}: {:.2}",
                frames.median_latency()
            );
            assert_eq!(frames.misses(), [0; 0], "{pacing} at {hertz} Hz");
        }
    }
}

#[test]
fn no_composition_ends_before_the_vsync_ahead_of_its_own() {
    for pacing in [Fixed, Adaptive, LowLatency] {
        for record in Frames::measure(60.0, pacing, 30, 0.0, |_| LIGHT_DRAW).0 {
            assert!(record.composed.unwrap() > record.expected_present - record.period);
        }
    }
}

#[test]
fn after_a_stall_latency_is_back_at_once() {
    for hertz in RATES {
        for pacing in [Fixed, Adaptive, LowLatency] {
            // Each length ends the stall at another point of the period.
            for millis in [100.0, 101.5, 103.0, 104.5, 106.0, 109.0, 112.0, 115.0] {
                let draw = move |frame| {
                    if frame == 40 {
                        millis * hertz / 1000.0
                    } else {
                        LIGHT_DRAW
                    }
                };
                let frames = Frames::measure(hertz, pacing, 60, LIGHT_COMPOSE, draw);
                let case = format!("{millis} ms, {pacing} at {hertz} Hz");
                assert_eq!(frames.misses(), [40], "{case}");
                for frame in 41..60 {
                    assert!(
                        (frames.latency(frame) - frames.latency(39)).abs() < 0.01,
                        "{case}"
                    );
                }
            }
        }
    }
}

#[test]
fn uneven_work_misses_hardly_more_than_fixed_at_lower_latency() {
    const COUNT: u64 = 600;
    for (hertz, seed) in RATES.into_iter().zip(1..) {
        let [fixed, adaptive, low] = [Fixed, Adaptive, LowLatency].map(|pacing| {
            let mut random = fastrand::Rng::with_seed(seed);
            let draw = move |_| 0.1 + 0.6 * random.f64();
            let frames = Frames::measure(hertz, pacing, COUNT, LIGHT_COMPOSE, draw);
            (
                frames.misses().len() as f64 * 100.0 / COUNT as f64,
                frames.median_latency(),
            )
        });
        println!("uneven, {hertz} Hz (% missed, latency): {fixed:.2?}, {adaptive:.2?}, {low:.2?}");
        for (missed, latency) in [adaptive, low] {
            assert!(missed <= fixed.0 + 1.0 && latency < fixed.1);
        }
    }
}

#[test]
fn work_that_grows_costs_two_frames_and_its_end_restores_the_latency() {
    for hertz in RATES {
        let draw = |frame| {
            if (50..100).contains(&frame) {
                0.85
            } else {
                LIGHT_DRAW
            }
        };
        let frames = Frames::measure(hertz, Adaptive, 260, LIGHT_COMPOSE, draw);
        assert_eq!(frames.misses(), [50, 51], "{hertz} Hz");
        assert!((frames.latency(259) - frames.latency(49)).abs() < 0.01);
    }
}

#[test]
fn work_longer_than_a_period_settles_at_half_the_rate() {
    for pacing in [Fixed, Adaptive, LowLatency] {
        let frames = Frames::measure(60.0, pacing, 80, LIGHT_COMPOSE, |_| 1.4);
        for pair in frames.0[20..].windows(2) {
            let interval = pair[1].presented.unwrap() - pair[0].presented.unwrap();
            assert_eq!(interval, pair[1].period * 2, "{pacing}");
        }
    }
}

#[test]
fn an_app_that_is_stuck_or_erratic_costs_the_others_nothing() {
    for hertz in RATES {
        for pacing in [Fixed, Adaptive, LowLatency] {
            let simulation = Simulation::new();
            let options = HeadlessOptions::new().size((32, 8)).refresh(hertz);
            let compositor =
                Compositor::headless(options.compositor(CompositorOptions::new().pacing(pacing)))
                    .unwrap();
            let mut random = fastrand::Rng::with_seed(5);
            spawn(
                &compositor,
                0,
                busy(hertz, |frame| if frame == 20 { 1e6 } else { LIGHT_DRAW }),
            );
            spawn(
                &compositor,
                8,
                busy(hertz, move |_| 3.0 * random.f64().powi(4)),
            );
            let steady = [(16, LIGHT_DRAW), (24, 0.8)]
                .map(|(x, work)| spawn(&compositor, x, busy(hertz, move |_| work)));
            simulation
                .advance(Duration::from_secs_f64(200.0 / hertz))
                .unwrap();
            for records in steady {
                let frames = Frames(records.lock().unwrap().clone());
                assert!(frames.0.len() >= 197);
                assert_eq!(frames.misses(), [0; 0], "{pacing} at {hertz} Hz");
            }
            // The stuck app must come back for its thread to be joined.
            compositor.quit();
            simulation
                .advance(Duration::from_secs_f64(1e6 / hertz))
                .unwrap();
            compositor.join().unwrap();
        }
    }
}

/// Shows `view` at `x` in an app of its own, and collects its records.
fn spawn(compositor: &Compositor, x: i32, view: impl View + Send) -> Arc<Mutex<Vec<FrameRecord>>> {
    let records = Arc::<Mutex<Vec<_>>>::default();
    let kept = Arc::clone(&records);
    let setup = move |app: &App| {
        let keep = move |record: &FrameRecord| kept.lock().unwrap().push(record.clone());
        app.choreographer().on_record(keep).detach();
        app.add_view(LayerOptions::new().bounds(Rect::new(x, 0, 8, 8)), view)
    };
    compositor.spawn_app(&format!("app at {x}"), setup).unwrap();
    records
}
