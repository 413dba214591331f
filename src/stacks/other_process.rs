//! Looking at the threads of another process, and naming what was seen.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::StackOptions;
use super::names::{Symbolizer, Unnamed, hash_addresses};
use super::proc::{self, Blocked, Process, Status, ThreadFiles};
use super::unwind::Unwinder;
use crate::record::{StackSample, WaitKind};
use crate::sys::ptrace::Stopped;
use crate::time::{Clock, ThreadUsage, Timestamp};

/// Of the other threads this many are looked at, and this many that are running are stopped.
const MAX_THREADS: usize = 64;
const MAX_RUNNING: usize = 4;

/// What one look at a thread found.
#[derive(Clone, Debug)]
pub(crate) struct Look {
    pub(crate) time: Timestamp,
    /// It is exact in a wait and with a stack, and otherwise up to a kernel tick behind.
    pub(crate) usage: ThreadUsage,
    pub(crate) wait: Option<Wait>,
    /// The stack, if it was taken.
    pub(crate) addresses: Arc<[u64]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Wait {
    pub(crate) kind: WaitKind,
    /// The same for all waits that are reached by the same calls. Unknown if they cannot be read.
    pub(crate) place: Option<u64>,
    /// Whether its arguments are those of a contended mutex.
    pub(crate) is_like_lock: bool,
}

impl Look {
    /// Whether both found the very same wait.
    pub(crate) fn is_same_wait(&self, other: &Self) -> bool {
        let switches = |it: &Self| it.usage.voluntary_switches;
        self.wait.is_some() && self.wait == other.wait && switches(self) == switches(other)
    }
}

#[derive(Default)]
struct Thread {
    files: Option<ThreadFiles>,
    /// The last wait that was unwound.
    last_wait: Option<(Blocked, Look)>,
    /// The call that a stop interrupted. The kernel shows its resumption as `restart_syscall`.
    interrupted: Option<WaitKind>,
}

pub(crate) struct OtherProcess {
    process: Process,
    /// `None` if its memory cannot be read.
    unwinder: Option<Unwinder>,
    threads: BTreeMap<i32, Thread>,
    takes_stacks: bool,
    notes: Vec<String>,
}

impl OtherProcess {
    pub(crate) fn new(pid: i32, takes_stacks: bool) -> Self {
        let process = Process::other(pid);
        let memory = File::open(format!("{process}/mem"));
        let mut this = Self {
            process,
            unwinder: None,
            threads: BTreeMap::new(),
            takes_stacks,
            notes: Vec::new(),
        };
        match memory {
            Ok(memory) => this.unwinder = Some(Unwinder::new(process, Arc::new(memory))),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let note = "Only running time was measured: the program's waits cannot be seen, so none counts as a stall.";
                this.notes.push(note.into());
                this.refused(&error);
            }
            Err(_) => {}
        }
        if cfg!(not(target_arch = "x86_64")) {
            this.refused(&io::Error::other("only x86-64 is supported"));
        }
        this
    }

    pub(crate) fn takes_stacks(&self) -> bool {
        self.takes_stacks
    }

    pub(crate) fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    pub(crate) fn thread_ids(&self) -> impl Iterator<Item = i32> + use<> {
        proc::threads(self.process).take(MAX_THREADS)
    }

    /// Looks at a thread without disturbing it. Returns `None` if it has ended.
    pub(crate) fn look(&mut self, tid: i32) -> Option<Look> {
        let thread = self.threads.entry(tid).or_default();
        if thread.files.is_none() {
            thread.files = ThreadFiles::open(self.process, tid).ok();
        }
        let time = Clock::real().now();
        let files = thread.files.as_ref();
        let (Some(files), Some(unwinder), Some(Ok(blocked))) =
            (files, &mut self.unwinder, files.map(ThreadFiles::blocked))
        else {
            return look_at_state(self.process, tid);
        };
        let usage = files.usage().unwrap_or_default();
        let running = Look {
            time,
            usage,
            wait: None,
            addresses: Arc::default(),
        };
        let Some(blocked) = blocked else {
            return Some(running);
        };
        if let Some((last, look)) = &thread.last_wait
            && (*last, look.usage.voluntary_switches) == (blocked, usage.voluntary_switches)
        {
            return Some(Look {
                time,
                ..look.clone()
            });
        }
        // The thread is read before this time and after it, so the time is within the wait.
        let time = Clock::real().now();
        let Some(addresses) = unwinder.unwind_blocked(files, blocked) else {
            return Some(running);
        };
        let resumed = thread.interrupted.filter(|_| blocked.is_restarted);
        let wait = Some(Wait {
            kind: resumed.unwrap_or(blocked.kind),
            place: Some(hash_addresses(&addresses)),
            is_like_lock: blocked.is_like_lock,
        });
        let look = Look {
            time,
            usage,
            wait,
            addresses: addresses.into(),
        };
        Some(thread.last_wait.insert((blocked, look)).1.clone())
    }

    /// Stops a thread that was just seen running, and takes its stack.
    pub(crate) fn sample(&mut self, tid: i32) -> Option<Look> {
        let stopped = match self.takes_stacks.then(|| Stopped::new(tid))? {
            Ok(stopped) => stopped?,
            // A thread that is ending cannot be traced either.
            Err(error) => {
                return look_at_state(self.process, tid).and_then(|_| self.refused(&error));
            }
        };
        let (unwinder, thread) = (
            self.unwinder.as_mut()?,
            self.threads.entry(tid).or_default(),
        );
        let (time, (registers, call)) = (Clock::real().now(), stopped.registers().ok()?);
        let usage = thread
            .files
            .as_ref()
            .and_then(ThreadFiles::usage)
            .unwrap_or_default();
        if call != Some(libc::SYS_restart_syscall) {
            thread.interrupted = call.map(proc::wait_kind);
        }
        let addresses = unwinder.unwind_stopped(registers, || drop(stopped)).into();
        Some(Look {
            time,
            usage,
            wait: None,
            addresses,
        })
    }

    /// One look at each thread but `tid`, with the thread's name.
    pub(crate) fn look_at_others(&mut self, tid: i32) -> Vec<(Arc<str>, Look)> {
        let (mut found, mut stops) = (Vec::new(), 0..MAX_RUNNING);
        for other in self.thread_ids().filter(|&it| it != tid) {
            let is_known = self.threads.contains_key(&other);
            let look = match self.look(other) {
                Some(Look { wait: None, .. }) => stops.next().and_then(|_| self.sample(other)),
                look => look,
            };
            found.extend(self.thread_name(other).zip(look));
            if !is_known {
                self.forget(other);
            }
        }
        found
    }

    pub(crate) fn thread_name(&self, tid: i32) -> Option<Arc<str>> {
        Status::read(self.process, tid).map(|it| it.name.into())
    }

    /// A count that rises each time that a thread runs. It is cheaper than a look.
    pub(crate) fn turns(&self, tid: i32) -> Option<(u64, Duration)> {
        let line = fs::read(format!("{}/task/{tid}/schedstat", self.process)).ok()?;
        proc::parse_usage(&line).map(|it| (it.voluntary_switches, it.cpu))
    }

    pub(crate) fn forget(&mut self, tid: i32) {
        self.threads.remove(&tid);
    }

    fn refused(&mut self, error: &io::Error) -> Option<Look> {
        if std::mem::take(&mut self.takes_stacks) {
            let scope =
                fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
            let cause = match scope.trim() {
                scope @ ("2" | "3") => format!("kernel.yama.ptrace_scope is {scope}"),
                _ => "a sandbox may forbid it, a debugger be attached, or the program be setuid"
                    .into(),
            };
            self.notes.push(format!(
                "Stacks were not sampled: ptrace was refused ({error}): {cause}."
            ));
        }
        None
    }
}

/// What anybody may read of a thread: whether it sleeps, and its usage.
fn look_at_state(process: Process, tid: i32) -> Option<Look> {
    let read = |name| fs::read(format!("{process}/task/{tid}/{name}")).ok();
    let (time, stat) = (Clock::real().now(), read("stat")?);
    let kind = match crate::sys::proc_stat::fields(&stat)?.next()? {
        "R" => None,
        "D" => Some(WaitKind::Disk),
        "Z" | "X" => return None,
        _ => Some(WaitKind::Other),
    };
    Some(Look {
        time,
        usage: read("schedstat")
            .and_then(|it| proc::parse_usage(&it))
            .unwrap_or_default(),
        wait: kind.map(|kind| Wait {
            kind,
            place: None,
            is_like_lock: false,
        }),
        addresses: Arc::default(),
    })
}

/// Names the stacks of another process. The first in each library is slow.
pub(crate) struct Names(Symbolizer);

impl Names {
    pub(crate) fn new(pid: i32, options: &StackOptions) -> Self {
        Self(Symbolizer::of_process(Process::other(pid), options))
    }

    /// Notes which files the process has now, since that cannot be read once it has ended.
    pub(crate) fn read_maps(&mut self) {
        self.0.read_maps();
    }

    /// A look as a sample that stands for `time`. Another `thread` that is merely idle gives none.
    pub(crate) fn sample(
        &mut self,
        look: &Look,
        time: Duration,
        thread: Option<Arc<str>>,
    ) -> Option<StackSample> {
        let unnamed = Unnamed {
            wait: look.wait.map(|it| it.kind),
            is_like_lock: look.wait.is_some_and(|it| it.is_like_lock),
            thread,
            ..Unnamed::new(look.addresses.to_vec(), look.time, time)
        };
        self.0
            .name(unnamed)
            .map(|it| it.sample)
            .filter(|_| !look.addresses.is_empty())
    }

    /// How to get better names, if the program has poor ones.
    pub(crate) fn advice(&self) -> Option<&'static str> {
        self.0.advice
    }
}
