//! The thread that looks at each client's threads, and passes that on with the server's news.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::Duration;

use super::frame_threads::{FrameThreads, RECENT};
use super::idle_probe::{Action, IdleProbe};
use crate::stacks::{Look, OtherProcess};
use crate::sys::ptrace::process_cpu;
use crate::time::{Clock, Timestamp};
use crate::wayland::{Activity, ClientId, Pinger};

pub(super) const LOOK_INTERVAL: Duration = Duration::from_millis(2);
/// A running thread is stopped no more often than this, until it has been busy for `AT_RISK`.
const SPARSE: Duration = Duration::from_millis(5);
const AT_RISK: Duration = Duration::from_millis(8);
/// However long a stall lasts, it gets about this many samples for each doubling of its length.
const SAMPLES_PER_STALL: u32 = 100;
/// The other threads are looked at when a wait has lasted `AT_RISK`, and this seldom for one place.
const OTHERS_INTERVAL: Duration = Duration::from_millis(250);

/// What the run is told of a client.
#[derive(Debug)]
pub(super) enum News {
    Activity(Activity),
    Connected(i32),
    /// A look at a thread, with the CPU time of its whole process.
    Look(i32, Look, Duration),
    /// The other threads, during this one's wait.
    Others(i32, Vec<(Arc<str>, Look)>),
    Unwatched(i32),
    IdlePlace(u64),
    /// No stack can be taken, so those of waits are not to be used either.
    NoStacks,
    Note(String),
}

#[derive(Debug, Default)]
struct Watched {
    probe: IdleProbe,
    last_idle: Timestamp,
    last_ran: Timestamp,
    last_sample: Timestamp,
    others_seen: HashMap<u64, Timestamp>,
}

struct Client {
    pid: i32,
    pinger: Pinger,
    /// It is opened at the client's first frame.
    process: Option<OtherProcess>,
    threads: BTreeMap<i32, Watched>,
    frame_threads: FrameThreads,
    commits: Vec<Timestamp>,
}

/// Runs until the server and all its clients have gone.
pub(super) fn run(
    activities: &Receiver<(ClientId, Activity)>,
    news: &Sender<(ClientId, News)>,
    takes_stacks: bool,
) {
    let mut clients = BTreeMap::<ClientId, Client>::new();
    loop {
        let is_sampling = clients.values().any(|it| it.process.is_some());
        let next = match is_sampling {
            true => activities.try_recv(),
            false => activities.recv().map_err(|_| TryRecvError::Disconnected),
        };
        let tell = |id, it| _ = news.send((id, it));
        match next {
            Ok((id, Activity::Connected { pid, pinger })) => {
                clients.insert(id, Client::new(pid, pinger));
                tell(id, News::Connected(pid));
            }
            Ok((id, activity)) => {
                match (&activity, clients.get_mut(&id)) {
                    (Activity::Disconnected(_), _) => _ = clients.remove(&id),
                    (_, Some(client)) => client.hear(&activity, takes_stacks),
                    (_, None) => {}
                }
                tell(id, News::Activity(activity));
            }
            Err(TryRecvError::Empty) => {
                clients
                    .iter_mut()
                    .for_each(|(&id, it)| it.look(&|news| tell(id, news)));
                Clock::real().sleep(LOOK_INTERVAL);
            }
            Err(TryRecvError::Disconnected) => return,
        }
    }
}

impl Client {
    fn new(pid: i32, pinger: Pinger) -> Self {
        Self {
            pid,
            pinger,
            process: None,
            threads: [(pid, Watched::default())].into(),
            frame_threads: FrameThreads::default(),
            commits: Vec::new(),
        }
    }

    fn hear(&mut self, activity: &Activity, takes_stacks: bool) {
        match activity {
            Activity::Commit(time) => {
                self.process
                    .get_or_insert_with(|| OtherProcess::new(self.pid, takes_stacks));
                self.threads.values_mut().for_each(|it| it.probe.commit());
                self.commits.push(*time);
            }
            Activity::Pong => self.threads.values_mut().for_each(|it| it.probe.pong()),
            _ => {}
        }
    }

    fn look(&mut self, tell: &dyn Fn(News)) {
        let Some(process) = &mut self.process else {
            return;
        };
        for (&tid, thread) in &mut self.threads {
            if thread.look(process, (self.pid, tid), tell) == Some(Action::Ping) {
                self.pinger.ping();
            }
        }
        for note in process.take_notes() {
            tell(News::Note(note));
            tell(News::NoStacks);
        }
        let now = Clock::real().now();
        if self.frame_threads.is_searching(now) {
            let turns = process
                .thread_ids()
                .filter_map(|tid| Some((tid, process.turns(tid)?)));
            turns.for_each(|(tid, turns)| self.frame_threads.seen(tid, turns, now));
        }
        for time in self.commits.drain(..) {
            let has_run = self.threads.values().any(|it| time - it.last_ran < RECENT);
            let Some(mut tids) = self.frame_threads.commit(time, has_run) else {
                continue;
            };
            // Mesa's threads draw only while another waits for them, and that one has the user's code.
            tids.retain(|&tid| {
                !process
                    .thread_name(tid)
                    .is_some_and(|it| it.starts_with("llvmpipe"))
            });
            for (tid, _) in self
                .threads
                .extract_if(.., |it, _| *it != self.pid && !tids.contains(it))
            {
                process.forget(tid);
                tell(News::Unwatched(tid));
            }
            tids.into_iter()
                .for_each(|tid| _ = self.threads.entry(tid).or_default());
        }
    }
}

impl Watched {
    fn look(
        &mut self,
        process: &mut OtherProcess,
        (pid, tid): (i32, i32),
        tell: &dyn Fn(News),
    ) -> Option<Action> {
        let mut look = process.look(tid)?;
        let (action, waited) = (self.probe.look(&look), self.probe.waited(&look));
        let place = look.wait.and_then(|it| it.place);
        let is_idle = place.is_some_and(|it| self.probe.is_idle(it));
        if waited.is_zero() {
            self.last_ran = look.time;
        }
        // A loop that sleeps for its pace has no idle wait that is known here.
        if is_idle || waited >= AT_RISK {
            self.last_idle = look.time;
        }
        let busy_for = look.time - self.last_idle;
        let interval = if busy_for < AT_RISK {
            SPARSE
        } else {
            (busy_for / SAMPLES_PER_STALL).min(SPARSE * 2)
        };
        if look.wait.is_none() && look.time - self.last_sample >= interval {
            self.last_sample = look.time;
            look = process.sample(tid).unwrap_or(look);
        }
        let now = look.time;
        tell(News::Look(tid, look, process_cpu(pid).unwrap_or_default()));
        if let Some(Action::Confirm(place)) = action {
            tell(News::IdlePlace(place));
        }
        self.others_seen
            .retain(|_, seen| now - *seen < OTHERS_INTERVAL.max(waited));
        if let Some(place) =
            place.filter(|_| !is_idle && waited >= AT_RISK && process.takes_stacks())
            && !self.others_seen.contains_key(&place)
        {
            self.others_seen.insert(place, now);
            tell(News::Others(tid, process.look_at_others(tid)));
        }
        action
    }
}
