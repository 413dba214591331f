//! Frame records as a renderer of the user's own would make them.

use std::time::Duration;

use frameloop::jank::{Analysis, Format, Judge, Report, Run, Verdict, Writer};
use frameloop::record::{CallbackKind, FrameRecord, Site, Work};
use frameloop::time::Timestamp;

pub fn ms(millis: f64) -> Duration {
    Duration::from_nanos((millis * 1e6).round() as u64)
}

pub fn at(millis: f64) -> Timestamp {
    Timestamp::ZERO + ms(millis)
}

pub fn site(line: u32) -> Site {
    Site::new("src/app.rs", line, None)
}

/// The line of every frame's drawing.
pub const DRAW: u32 = 1;

/// An animation that wakes at each vsync, has 80% of a period to draw, and is shown at the next.
pub struct Animation {
    pub frames: Vec<FrameRecord>,
    period: Duration,
    /// When the next frame is due.
    due: Timestamp,
    /// When the thread is next free.
    free: Timestamp,
    requested: Option<Timestamp>,
    work: Vec<Work>,
}

impl Animation {
    pub fn new(period_ms: f64) -> Self {
        Self {
            frames: Vec::new(),
            period: ms(period_ms),
            due: at(1000.0),
            free: at(1000.0),
            requested: None,
            work: Vec::new(),
        }
    }

    /// Runs a callback as soon as the thread is free.
    pub fn run(&mut self, kind: CallbackKind, line: u32, millis: f64) -> &mut Work {
        let start = self.free;
        self.free += ms(millis);
        self.work
            .push(Work::new(kind, site(line), start, self.free));
        self.work.last_mut().unwrap()
    }

    /// Asks for no frames for a while.
    pub fn pause(&mut self, periods: u32) {
        self.due += self.period * periods;
        self.free = self.due;
        self.requested = Some(self.due - self.period / 2);
    }

    pub fn frames(&mut self, count: usize, draw_ms: f64) -> &mut Self {
        for _ in 0..count {
            self.frame(draw_ms);
        }
        self
    }

    pub fn frame(&mut self, draw_ms: f64) -> &mut FrameRecord {
        self.frame_with_commit(draw_ms, 0.0)
    }

    pub fn frame_with_commit(&mut self, draw_ms: f64, commit_ms: f64) -> &mut FrameRecord {
        let (period, due) = (self.period, self.due);
        let mut frame =
            FrameRecord::new("app", self.frames.len() as u64, period, due, due + period);
        frame.deadline = due + period * 4 / 5;
        self.free = self.free.max(due);
        frame.woke = self.free;
        frame.requested = self.requested.replace(frame.woke);
        self.run(CallbackKind::Traversal, DRAW, draw_ms);
        frame.queued = Some(self.free);
        let mut latched = frame.deadline;
        while latched < self.free {
            latched += period;
        }
        frame.latched = Some(latched);
        frame.composed = Some(latched + period / 10);
        frame.presented = Some(latched + period / 5);
        if commit_ms > 0.0 {
            self.run(CallbackKind::Commit, 2, commit_ms);
        }
        frame.ended = self.free;
        frame.work = std::mem::take(&mut self.work);
        while self.due <= self.free {
            self.due += period;
        }
        self.frames.push(frame);
        self.frames.last_mut().unwrap()
    }

    pub fn report(&self) -> Report {
        report(&Run::new("test"), &self.frames)
    }

    /// The verdict on the only late frame.
    #[track_caller]
    pub fn only_late(&self) -> Verdict {
        let mut late = self.report().late_frames;
        assert_eq!(late.len(), 1, "{late:#?}");
        late.remove(0)
    }
}

/// A 100 Hz animation with 20 light frames behind it.
pub fn steady() -> Animation {
    let mut animation = Animation::new(10.0);
    animation.frames(20, 2.0);
    animation
}

pub fn report(run: &Run, frames: &[FrameRecord]) -> Report {
    let mut analysis = Analysis::new(run.clone());
    for frame in frames {
        analysis.add(frame);
    }
    analysis.report()
}

pub fn verdicts(frames: &[FrameRecord]) -> Vec<Verdict> {
    let mut judge = Judge::new();
    frames.iter().map(|frame| judge.judge(frame)).collect()
}

pub fn write(format: Format, run: &Run, frames: &[FrameRecord]) -> Vec<u8> {
    let mut writer = Writer::new(format, Vec::new(), run).unwrap();
    for frame in frames {
        writer.add(frame).unwrap();
    }
    writer.finish().unwrap()
}
