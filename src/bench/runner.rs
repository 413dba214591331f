//! Hosts a benchmark's app, and collects its frames.

use std::collections::HashMap;
use std::mem;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::stall::Stalls;
use super::{Bench, BenchError, Progress, Script};
use crate::compositor::{Compositor, CompositorError, CompositorHandle};
use crate::jank::{Analysis, ClockKind, Report, Verdict};
use crate::record::FrameRecord;
use crate::time::{Clock, Signal, Simulation, Timestamp, Wait};
use crate::view::{App, AppHandle, Setup};

/// Frames are collected this often, so that the app need wake nobody for each.
const COLLECTION_INTERVAL: Duration = Duration::from_millis(100);
/// A simulated thread may keep the others waiting this long in real time, besides planted work.
const STUCK: Duration = Duration::from_secs(10);

type Listener<'a> = dyn FnMut(&FrameRecord, Option<&Verdict>) -> ControlFlow<()> + 'a;

/// What the app's thread, the script's and the caller's share.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Signal,
}

#[derive(Default)]
struct State {
    frames: Vec<FrameRecord>,
    first_shown: Option<Timestamp>,
    /// If the script says when measuring begins: when it did, and each source's first number since.
    measuring: Option<(Timestamp, HashMap<Arc<str>, u64>)>,
    over: bool,
}

impl Shared {
    fn add(&self, frame: &FrameRecord, last_number: u64, clock: &Clock) {
        let mut frame = frame.clone();
        let mut state = self.state.lock();
        if state.over {
            return;
        }
        let mut is_news = state.first_shown.is_none();
        state.first_shown.get_or_insert_with(|| clock.now());
        if state
            .measuring
            .as_ref()
            .is_none_or(|it| frame.ended >= it.0)
        {
            if let Some((_, first_numbers)) = &mut state.measuring {
                frame.number -= *first_numbers
                    .entry(Arc::clone(&frame.source))
                    .or_insert(frame.number);
            }
            state.over = frame.number >= last_number;
            is_news |= state.over;
            state.frames.push(frame);
        }
        drop(state);
        if is_news {
            self.changed.notify_all();
        }
    }

    fn end(&self) {
        self.state.lock().over = true;
        self.changed.notify_all();
    }

    /// Waits until `deadline`, for as long as that says to. Returns whether the run goes on.
    fn wait(&self, deadline: impl Fn(&State) -> Timestamp, clock: &Clock) -> bool {
        let mut state = self.state.lock();
        while !state.over && clock.now() < deadline(&state) {
            let deadline = deadline(&state);
            if self.changed.wait(&mut state, deadline) == Wait::Abandoned {
                return false;
            }
        }
        !state.over
    }
}

/// Ends the run when its holder ends, however that happens.
struct EndOnDrop(Arc<Shared>);

impl Drop for EndOnDrop {
    fn drop(&mut self) {
        self.0.end();
    }
}

pub(super) fn run<R: Setup>(
    bench: &Bench,
    setup: impl FnOnce(&App) -> R + Send + 'static,
    listener: &mut Listener,
) -> Result<Report, BenchError> {
    let _simulation = simulation(bench)?;
    let clock = Clock::current();
    let compositor = Compositor::headless(bench.display.clone())?;
    let [in_app, in_compositor] = Stalls::divide(&bench.stalls, bench.run.warmup);
    in_compositor.plant_in_compositor(&compositor, bench.composition_work);

    let shared = Arc::<Shared>::default();
    shared.state.lock().measuring = bench
        .script
        .has_measure()
        .then(|| (Timestamp::MAX, HashMap::new()));
    let ending = EndOnDrop(Arc::clone(&shared));
    let apps_end = EndOnDrop(Arc::clone(&shared));
    let last_number = bench.run.warmup.saturating_add(bench.frames - 1);
    #[cfg(feature = "stacks")]
    let stacks = bench.stacks.clone();
    let app = compositor.spawn_app(&bench.run.title, move |app| {
        let clock = app.clock().clone();
        let collect = move |frame: &FrameRecord| apps_end.0.add(frame, last_number, &clock);
        app.keep(app.choreographer().on_record(collect));
        #[cfg(feature = "stacks")]
        if let Some(options) = stacks {
            app.sample_stacks(options);
        }
        in_app.plant_in_app(app);
        setup(app)
    })?;
    let (script, theirs, handle) = (
        bench.script.clone(),
        Arc::clone(&shared),
        compositor.handle(),
    );
    let player = clock.spawn_own("bench input", move || play(&script, &theirs, &handle));
    let player = player.map_err(CompositorError::System)?;

    let report = collect(bench, &shared, &app, listener);
    drop(ending);
    let played = player.join().map_err(CompositorError::system);
    let ended = compositor.join();
    match clock.failure() {
        Some(error) => Err(BenchError::Simulation(error)),
        None => Ok(ended.and(played).map(|()| report)?),
    }
}

fn simulation(bench: &Bench) -> Result<Option<Simulation>, BenchError> {
    let planted = bench.stalls.iter().map(|stall| stall.work);
    let limit = planted
        .chain([bench.composition_work])
        .fold(STUCK, Duration::saturating_add);
    let builder = Simulation::builder().stall_limit(limit);
    match bench.run.clock {
        ClockKind::Simulated => Ok(Some(builder.build())),
        ClockKind::Cpu => Ok(Some(builder.cpu_time(bench.run.slowdown).build())),
        ClockKind::Real if Clock::current().is_simulated() => Err(BenchError::Options(
            "a thread in a simulation cannot use the real clock".into(),
        )),
        ClockKind::Real => Ok(None),
    }
}

fn play(script: &Script, shared: &Shared, compositor: &CompositorHandle) {
    let clock = Clock::current();
    let wait_until = |time| {
        shared.wait(
            |state| state.first_shown.unwrap_or(Timestamp::MAX) + time,
            &clock,
        )
    };
    script.play(compositor, wait_until, |progress: Progress| {
        if let (Some(measuring), Some(time)) =
            (&mut shared.state.lock().measuring, progress.measures_from)
        {
            measuring.0 = time;
        }
        if progress.has_quit {
            shared.end();
        }
    });
}

fn collect(bench: &Bench, shared: &Shared, app: &AppHandle, listener: &mut Listener) -> Report {
    let clock = Clock::current();
    let mut analysis = Analysis::new(bench.run.clone());
    let mut frames = Vec::new();
    // A slow composition holds frames back while the app has nothing to do.
    let planted = bench
        .stalls
        .iter()
        .map(|stall| stall.work)
        .max()
        .unwrap_or_default();
    let patience = [planted, bench.composition_work, bench.script.length()];
    let patience = patience
        .into_iter()
        .fold(bench.idle_limit, Duration::saturating_add);
    let (mut active, mut busy) = (clock.now(), false);
    loop {
        let next = clock.now() + COLLECTION_INTERVAL;
        let goes_on = shared.wait(|_| next, &clock);
        mem::swap(&mut shared.state.lock().frames, &mut frames);
        // Seen once, a callback may be a mere tick; a stall is seen at every look.
        let was_busy = mem::replace(&mut busy, app.handler().running().is_some());
        if !frames.is_empty() || busy && was_busy {
            active = clock.now();
        }
        let heard = frames
            .drain(..)
            .try_for_each(|frame| listener(&frame, analysis.add(&frame).as_ref()));
        if !goes_on || heard.is_break() || clock.now() - active > patience {
            return analysis.report();
        }
    }
}
