//! Hosts a program's run: its server, its script and its end.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use parking_lot::Mutex;

use super::child::{Child, SocketFolder};
use super::input_recorder::InputRecorder;
use super::options::Settings;
use super::player::Player;
use super::sampler::{self, News};
use super::source::Source;
use super::warmup::{Rule, Warmup};
use super::{Failure, Outcome, Program, ProgramError};
use crate::bench::{Progress, Script};
use crate::compositor::{CompositorHandle, DisplayKind, Screenshot};
use crate::jank::{Analysis, Run, Verdict};
use crate::record::FrameRecord;
use crate::time::{Clock, Timestamp};
use crate::wayland::{Activity, ClientId, Server, ServerOptions};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// A program that uses no CPU for this long before its first window, or draws nothing for this long
/// while frames are awaited, is not going to.
const IDLE_LIMIT: Duration = Duration::from_secs(10);
const IDLE_LIMIT_AFTER_SCRIPT: Duration = Duration::from_secs(3);
const CPU_CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// How long a program has to report its exit once it has been disconnected, and the reverse.
const EXIT_GRACE: Duration = Duration::from_millis(200);

type Listener<'a> = dyn FnMut(&Run, &FrameRecord, Option<&Verdict>) -> ControlFlow<()> + 'a;

pub(super) fn run(
    program: Program,
    compositor: &CompositorHandle,
    listener: &mut Listener,
) -> Result<Outcome, ProgramError> {
    let Program { command, settings } = program;
    let name = command.get_program().to_string_lossy().into_owned();
    let failed = |failure, outcome| ProgramError {
        program: name.clone(),
        failure,
        outcome,
    };
    let host =
        Host::start(compositor, &settings).map_err(|error| failed(Failure::System(error), None))?;
    let started = Clock::real().now();
    let child =
        Child::spawn(command, &host.folder).map_err(|error| failed(Failure::Start(error), None))?;
    let mut runner = Runner::new(&settings, compositor, child, started, listener);
    let failure = runner.run(&host.news);
    let ended = Clock::real().now();
    let is_showing = runner.sources.values().any(|it| it.has_window);
    let screenshot = is_showing.then(|| compositor.screenshot().ok()).flatten();
    let screenshot = screenshot.or_else(|| host.last_picture.lock().take());
    let outcome = runner.finish(ended, screenshot);
    match failure {
        None => Ok(outcome),
        Some(failure) => Err(failed(
            failure,
            outcome.report.run.first_frame.map(|_| Box::new(outcome)),
        )),
    }
}

/// The server, and the sampler that listens to it.
struct Host {
    news: Receiver<(ClientId, News)>,
    /// The display as it was before a client last closed its windows.
    last_picture: Arc<Mutex<Option<Screenshot>>>,
    _server: Server,
    folder: SocketFolder,
}

impl Host {
    fn start(compositor: &CompositorHandle, settings: &Settings) -> io::Result<Self> {
        if Clock::current().is_simulated() {
            return Err(io::Error::other(
                "another program cannot run on simulated time",
            ));
        }
        let ((tell_sampler, activities), (tell_runner, news)) = (mpsc::channel(), mpsc::channel());
        let takes_stacks = settings.stacks.is_some();
        let sample = move || sampler::run(&activities, &tell_runner, takes_stacks);
        // It ends with the server, whose observer is its only sender.
        Clock::real().spawn_own("frameloop-sampler", sample)?;

        let (folder, last_picture) = (SocketFolder::create()?, Arc::<Mutex<_>>::default());
        let (picture, display) = (Arc::clone(&last_picture), compositor.clone());
        let observe = move |client, activity| {
            if matches!(activity, Activity::Closing) {
                let screenshot = display.screenshot().ok();
                *picture.lock() = screenshot;
            }
            let _ = tell_sampler.send((client, activity));
        };
        let options = ServerOptions::new()
            .socket(folder.socket())
            .observer(Arc::new(observe));
        Ok(Self {
            news,
            last_picture,
            _server: Server::start(compositor, options)?,
            folder,
        })
    }
}

struct Runner<'a, 'l> {
    settings: &'a Settings,
    compositor: &'a CompositorHandle,
    listener: &'a mut Listener<'l>,
    child: Child,
    started: Timestamp,
    sources: BTreeMap<ClientId, Source>,
    names: HashSet<Arc<str>>,
    has_connected: bool,
    /// Why the server disconnected a client, and when.
    fault: Option<(String, Timestamp)>,
    exited: Option<Timestamp>,
    first_frame: Option<Timestamp>,
    /// The time of the last frame or, before the first, of the last use of a CPU.
    last_active: Timestamp,
    cpu: (u64, Timestamp),
    player: Option<Player>,
    recorder: Option<InputRecorder>,
    warmup: Warmup,
    analysis: Option<(Run, Analysis)>,
    is_over: bool,
}

impl<'a, 'l> Runner<'a, 'l> {
    fn new(
        settings: &'a Settings,
        compositor: &'a CompositorHandle,
        child: Child,
        started: Timestamp,
        listener: &'a mut Listener<'l>,
    ) -> Self {
        let rule = match (
            settings.script.as_ref().is_some_and(Script::has_measure),
            settings.warmup,
        ) {
            (true, more) => Rule::Mark(more.unwrap_or(0)),
            (false, Some(frames)) => Rule::Frames(frames),
            (false, None) => Rule::Automatic,
        };
        Self {
            settings,
            compositor,
            listener,
            child,
            started,
            sources: BTreeMap::new(),
            names: HashSet::new(),
            has_connected: false,
            fault: None,
            exited: None,
            first_frame: None,
            last_active: started,
            cpu: (0, started),
            player: None,
            recorder: None,
            warmup: Warmup::new(rule),
            analysis: None,
            is_over: false,
        }
    }

    /// Returns when the run is over, with what went wrong if anything did.
    fn run(&mut self, news: &Receiver<(ClientId, News)>) -> Option<Failure> {
        loop {
            Clock::real().sleep(POLL_INTERVAL);
            self.child.poll();
            let now = Clock::real().now();
            if let Err(error) = news
                .try_iter()
                .try_for_each(|(client, it)| self.hear(client, it))
            {
                return Some(Failure::System(error));
            }
            let progress = self
                .player
                .as_ref()
                .map(Player::progress)
                .unwrap_or_default();
            progress
                .measures_from
                .inspect(|&time| self.warmup.mark(time));
            if let ControlFlow::Break(failure) = self.check_end(now, progress) {
                return failure;
            }
            self.judge(now, false);
        }
    }

    fn hear(&mut self, client: ClientId, news: News) -> io::Result<()> {
        match &news {
            News::Connected(pid) => {
                self.has_connected = true;
                self.sources
                    .insert(client, Source::new(*pid, self.settings.stacks.as_ref()));
            }
            News::Activity(Activity::Input(time)) => self.warmup.input(*time),
            News::Activity(Activity::Frame(_, shown)) => {
                self.name(client);
                self.last_active = shown.presented;
                if self.first_frame.is_none() {
                    self.begin(shown.presented)?;
                }
            }
            News::Activity(Activity::Disconnected(Some(why))) => {
                self.fault.get_or_insert((why.clone(), Clock::real().now()));
            }
            _ => {}
        }
        if let Some(source) = self.sources.get_mut(&client) {
            source.hear(news);
        }
        Ok(())
    }

    /// Sources that share a report need different names.
    fn name(&mut self, client: ClientId) {
        if let Some(source) = self.sources.get_mut(&client).filter(|it| it.name.is_none()) {
            // The kernel keeps only the start of a long name.
            let name = source
                .process_name()
                .filter(|it| !self.settings.title.starts_with(it));
            let name = name.unwrap_or_else(|| self.settings.title.clone());
            let mut names = [name.clone()]
                .into_iter()
                .chain((2..).map(|number| format!("{name} {number}")));
            source.name = names
                .find(|it| !self.names.contains(it.as_str()))
                .map(Arc::from);
            self.names.extend(source.name.clone());
        }
    }

    fn begin(&mut self, first_frame: Timestamp) -> io::Result<()> {
        self.first_frame = Some(first_frame);
        self.warmup.first_frame(first_frame);
        self.recorder = self
            .settings
            .records_input
            .then(|| InputRecorder::start(self.compositor, first_frame));
        let play =
            |script: &Script| Player::start(script.clone(), self.compositor.clone(), first_frame);
        self.player = self.settings.script.as_ref().map(play).transpose()?;
        Ok(())
    }

    fn check_end(&mut self, now: Timestamp, progress: Progress) -> ControlFlow<Option<Failure>> {
        if self.is_over
            || progress.has_quit
            || self.settings.stop.load(Relaxed)
            || self.compositor.has_quit()
        {
            return ControlFlow::Break(self.fault.take().map(|it| Failure::Disconnected(it.0)));
        }
        let has_clients = self.sources.values().any(|it| it.is_connected);
        let status = self.child.status;
        let exited = status.map(|_| *self.exited.get_or_insert(now));
        let is_settled = |since: Timestamp| now - since >= EXIT_GRACE;
        if let Some((why, _)) = self
            .fault
            .take_if(|it| !has_clients && (exited.is_some() || is_settled(it.1)))
        {
            return ControlFlow::Break(Some(Failure::Disconnected(why)));
        }
        let has_failed = status.is_some_and(|it| !it.success())
            && (!has_clients || exited.is_some_and(is_settled));
        let Some(first_frame) = self.first_frame else {
            // A script may start the program in the background, and exit.
            let is_over =
                has_failed || self.child.is_gone && !has_clients || self.has_start_timed_out(now);
            let (connected, waited) = (self.has_connected, now - self.started);
            return match is_over {
                true => ControlFlow::Break(Some(Failure::NoWindow {
                    connected,
                    status,
                    waited,
                })),
                false => ControlFlow::Continue(()),
            };
        };
        if has_failed {
            return ControlFlow::Break(status.map(Failure::Exit));
        }
        let is_due = self
            .settings
            .duration
            .is_some_and(|it| now - first_frame >= it);
        // What the program leaves behind with no window, such as a clipboard's owner, is not waited for.
        let has_window = self.sources.values().any(|it| it.has_window);
        self.is_over = is_due
            || (status.is_some() || self.child.is_gone) && !has_window
            || self.has_gone_still(now, progress);
        ControlFlow::Continue(())
    }

    fn has_start_timed_out(&mut self, now: Timestamp) -> bool {
        if now - self.cpu.1 >= CPU_CHECK_INTERVAL {
            let (before, _) = std::mem::replace(&mut self.cpu, (self.child.cpu_ticks(), now));
            // A tick or two is a timer, and no sign of a start.
            if self.cpu.0 > before + 2 {
                self.last_active = now;
            }
        }
        let patience = self
            .settings
            .duration
            .unwrap_or(IDLE_LIMIT)
            .clamp(CPU_CHECK_INTERVAL * 4, IDLE_LIMIT);
        now - self.last_active >= patience || now - self.started >= self.settings.start_timeout
    }

    /// With no window, nobody but the script can give the program more to draw.
    fn has_gone_still(&self, now: Timestamp, progress: Progress) -> bool {
        let Settings {
            script,
            frames,
            duration,
            ..
        } = self.settings;
        let is_headless = self.compositor.stats().display == DisplayKind::Headless;
        let since = match (script, progress.ended) {
            (None, _) => self.last_active,
            (Some(_), ended) => ended.unwrap_or(now).max(self.last_active),
        };
        let limit = frames
            .map(|_| IDLE_LIMIT)
            .or(script.as_ref().map(|_| IDLE_LIMIT_AFTER_SCRIPT));
        is_headless && duration.is_none() && limit.is_some_and(|it| now - since >= it)
    }

    /// Passes on the frames that are complete.
    fn judge(&mut self, now: Timestamp, is_last: bool) {
        for source in self.sources.values_mut() {
            std::iter::from_fn(|| source.pop(now, is_last))
                .for_each(|frame| self.warmup.push(frame));
            let unfinished = is_last.then(|| source.unfinished(now)).flatten();
            unfinished
                .into_iter()
                .for_each(|frame| self.warmup.push(frame));
        }
        self.sources.retain(|_, it| it.is_connected);
        if is_last {
            self.warmup.finish();
        }
        while let Some(frame) = self.warmup.pop() {
            let end = self
                .settings
                .frames
                .zip(self.warmup.count())
                .map(|(frames, warmup)| frames.saturating_add(warmup));
            if end.is_some_and(|end| frame.number >= end) {
                continue;
            }
            if self.analysis.is_none() {
                let run = self.description();
                self.analysis = Some((run.clone(), Analysis::new(run)));
            }
            if let Some((run, analysis)) = &mut self.analysis {
                let heard = (self.listener)(run, &frame, analysis.add(&frame).as_ref());
                self.is_over |= heard.is_break() || Some(frame.number + 1) == end;
            }
        }
    }

    fn description(&self) -> Run {
        let mut run = Run::new(&self.settings.title).warmup(self.warmup.count().unwrap_or(0));
        run.first_frame = self.first_frame.map(|time| time - self.started);
        run
    }

    fn finish(mut self, ended: Timestamp, screenshot: Option<Screenshot>) -> Outcome {
        self.player = None;
        let input = self
            .recorder
            .take()
            .map(|it| it.finish(ended))
            .unwrap_or_default();
        self.judge(ended, true);
        let analysis = self
            .analysis
            .take()
            .map_or_else(|| Analysis::new(self.description()), |it| it.1);
        let report = analysis.report();
        Outcome {
            report,
            screenshot,
            input,
        }
    }
}
