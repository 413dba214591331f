//! The nine stalls: each bug in a draw, a message and a task, of a view and of a plain loop.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use frameloop::bench::Bench;
use frameloop::geometry::Color;
use frameloop::jank::{ClockKind, Report};
use frameloop::meter::{Meter, MeterOptions};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;
use futures::executor::LocalPool;
use futures::task::LocalSpawnExt;

use crate::bugs::{Bug, Program, compute};

const FRAMES: u64 = 30;
const STALLED_FRAME: u64 = 20;
const USUAL_WORK: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Draw,
    Message,
    Task,
}

pub fn all() -> impl Iterator<Item = (Bug, Place)> {
    let places = [Place::Draw, Place::Message, Place::Task];
    (Bug::ALL.into_iter()).flat_map(move |bug| places.map(|place| (bug, place)))
}

/// Whether exactly one late frame is blamed on the bug's own line.
pub fn is_blamed(bug: Bug, report: &Report) -> bool {
    let blames = report.late_frames.iter().flat_map(|it| &it.blame);
    let codes = blames.flat_map(|blame| &blame.code);
    codes.filter(|code| bug.is_named_by(code)).count() == 1
}

pub struct Feed {
    program: Arc<Program>,
    stall: (Bug, Place),
    frames: u64,
}

impl Feed {
    pub fn new(bug: Bug, place: Place) -> Self {
        Self {
            program: Program::new(),
            stall: (bug, place),
            frames: 0,
        }
    }
}

impl View for Feed {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
        self.frames += 1;
        let (local, program) = (cx.app().local(), Arc::clone(&self.program));
        match (self.frames, self.stall) {
            (STALLED_FRAME, (bug, Place::Message)) => {
                local.post(move || program.refresh(bug)).unwrap();
            }
            (STALLED_FRAME, (bug, Place::Task)) => {
                local.spawn(async move { program.refresh(bug) }).detach();
            }
            _ => {}
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        compute(USUAL_WORK);
        if let (STALLED_FRAME, (bug, Place::Draw)) = (self.frames, self.stall) {
            self.program.refresh(bug);
        }
        canvas.clear(Color::rgb(self.frames as u8, 0, 0));
    }
}

pub fn bench(clock: ClockKind) -> Bench {
    let bench = Bench::new().clock(clock).size((16, 16));
    bench
        .warmup(5)
        .frames(FRAMES)
        .stacks(Some(Default::default()))
}

pub fn in_view(bug: Bug, place: Place, clock: ClockKind) -> Report {
    let feed = Feed::new(bug, place);
    bench(clock).run(|app| app.show(feed)).unwrap()
}

/// A loop that knows nothing of frameloop but the meter, with a queue and an executor of its own.
pub fn under_meter(bug: Bug, place: Place) -> Report {
    let program = Program::new();
    let mut meter = Meter::with_options(MeterOptions::new("loop").on_frame(|_, _| {})).unwrap();
    let (post, messages) = mpsc::channel::<Box<dyn FnOnce()>>();
    let mut tasks = LocalPool::new();
    for frame in 0..FRAMES {
        let next_tick = Instant::now() + Duration::from_secs(1) / 60;
        meter.frame();
        compute(USUAL_WORK);
        let program = Arc::clone(&program);
        match (frame, place) {
            (STALLED_FRAME, Place::Draw) => program.refresh(bug),
            (STALLED_FRAME, Place::Message) => {
                post.send(Box::new(move || program.refresh(bug))).unwrap();
            }
            (STALLED_FRAME, Place::Task) => {
                let task = async move { program.refresh(bug) };
                tasks.spawner().spawn_local(task).unwrap();
            }
            _ => {}
        }
        thread::sleep(next_tick.saturating_duration_since(Instant::now()));
        messages.try_iter().for_each(|message| message());
        tasks.run_until_stalled();
    }
    meter.finish().unwrap()
}
