//! What a run of the compositor came to.

use std::io::{self, Write};
use std::time::Duration;

use frameloop::compositor::Stats;
use frameloop::jank::Report;
use serde::Serialize;

/// `frames` and `fps` are the display's. The other figures are over the frames of all apps.
#[derive(Debug, Serialize)]
pub struct Summary<'a> {
    frames: u64,
    fps: f64,
    period_ms: f64,
    display: &'static str,
    vsync_source: &'static str,
    pacing: &'static str,
    width: u32,
    height: u32,
    janky: u64,
    missed_vsyncs: u64,
    latency_ms: Latency,
    apps: Vec<AppSummary<'a>>,
}

/// From an app's wake-up to the screen.
#[derive(Debug, Serialize)]
struct Latency {
    p50: f64,
    p99: f64,
}

#[derive(Debug, Serialize)]
struct AppSummary<'a> {
    name: &'a str,
    frames: u64,
    fps: f64,
    janky: u64,
}

fn ms(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}

impl<'a> Summary<'a> {
    pub fn new(stats: Stats, report: &'a Report) -> Self {
        let apps = report.sources.iter().map(|source| AppSummary {
            name: &source.source,
            frames: source.frames,
            fps: source.fps,
            janky: source.janky,
        });
        Self {
            frames: stats.frames,
            fps: stats.fps(),
            period_ms: ms(stats.period),
            display: stats.display.name(),
            vsync_source: stats.vsync_source.name(),
            pacing: stats.pacing.name(),
            width: stats.size.width,
            height: stats.size.height,
            janky: report.janky,
            missed_vsyncs: report.missed_vsyncs,
            latency_ms: Latency {
                p50: ms(report.latency.p50),
                p99: ms(report.latency.p99),
            },
            apps: apps.collect(),
        }
    }

    pub fn print(&self, json: bool) -> anyhow::Result<()> {
        match json {
            true => crate::output::print_json(self),
            false => crate::output::print(|out| self.write(out)),
        }
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self {
            frames,
            fps,
            width,
            height,
            display,
            ..
        } = self;
        writeln!(
            out,
            "{frames} frames at {fps:.1} fps, {width}x{height}, {display}"
        )?;
        let Self {
            period_ms,
            vsync_source,
            pacing,
            ..
        } = self;
        writeln!(
            out,
            "period {period_ms:.2} ms, {vsync_source} vsync, {pacing} pacing"
        )?;
        if !self.apps.is_empty() {
            let Latency { p50, p99 } = self.latency_ms;
            writeln!(out, "wake to present: p50 {p50:.1} ms, p99 {p99:.1} ms")?;
        }
        for AppSummary {
            name,
            frames,
            fps,
            janky,
        } in &self.apps
        {
            let name = name.escape_debug().to_string();
            writeln!(
                out,
                "  {name:<8} {frames:>6} frames {fps:>6.1} fps {janky:>5} janky"
            )?;
        }
        Ok(())
    }
}
