//! Starts and ends apps: on threads, by `exec`, or through a zygote.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use frameloop::looper::{Interest, Local, Mailbox, Repeat, Task, Watch};
use frameloop::view::AppHandle;
use rustix::process::{Pid, Signal, kill_process_group};

use super::boot::WAYLAND_SOCKET;
use super::driver::Parts;
use crate::app::{start_runtime, variables};
use crate::package::Run;
use crate::protocol::{Id, SystemProxy};
use crate::{Error, Manifest, Program, Result};

#[derive(Clone, Copy, Debug)]
pub(super) enum News {
    Started(Id, u32),
    /// With whether it crashed.
    Ended(Id, bool),
}

enum Running {
    Thread(AppHandle, Arc<AtomicBool>),
    Executed(Pid, Task<()>),
    /// By the zygote with this number. Until its pid is known, a kill has to wait.
    Forked(u64, Option<Pid>, bool),
}

type Table = Rc<RefCell<BTreeMap<Id, Running>>>;

pub(super) struct Launcher {
    local: Local,
    news: Mailbox<News>,
    running: Table,
    /// By their executables and arguments.
    zygotes: RefCell<BTreeMap<(PathBuf, Vec<String>), Zygote>>,
}

struct Zygote {
    socket: UnixStream,
    process: Child,
    is_dead: Rc<AtomicBool>,
    _watch: Watch,
}

/// Its children die with it.
impl Drop for Zygote {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

/// Tells of the end of an app's thread.
struct OnEnd(Mailbox<News>, Id);

impl Drop for OnEnd {
    fn drop(&mut self) {
        let _ = self.0.send(News::Ended(self.1, std::thread::panicking()));
    }
}

/// A process's proportional memory, in bytes. An app on a thread has none of its own.
pub(super) fn memory_of(pid: u32) -> u64 {
    let figures = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))
        .ok()
        .filter(|_| pid != std::process::id());
    let kibibytes = |text: String| {
        text.lines().find_map(|it| {
            it.strip_prefix("Pss:")?
                .split_whitespace()
                .next()?
                .parse::<u64>()
                .ok()
        })
    };
    figures.and_then(kibibytes).unwrap_or(0) << 10
}

/// Whatever the app has started goes too.
fn kill_group(pid: Pid) {
    let _ = kill_process_group(pid, Signal::KILL);
}

impl Launcher {
    pub(super) fn new(local: &Local, mut on_news: impl FnMut(News) + 'static) -> Self {
        Self {
            local: local.clone(),
            news: local.mailbox(move |news, _| on_news(news)),
            running: Table::default(),
            zygotes: RefCell::default(),
        }
    }

    pub(super) fn spawn(
        &self,
        id: Id,
        manifest: &Manifest,
        parts: &Parts,
        system: SystemProxy,
    ) -> Result<()> {
        let (package, data) = (&manifest.name, parts.store.data(&manifest.name));
        std::fs::create_dir_all(&data).map_err(Error::at("make", &data))?;
        let running = match (
            parts
                .options
                .built_in
                .get(package)
                .and_then(|it| it.1.clone()),
            &manifest.run,
        ) {
            (Some(program), _) => self.start_thread(id, package, program, parts, system)?,
            (None, Some(run)) if !self.local.clock().is_simulated() => {
                let program = if run.is_command {
                    run.program.clone()
                } else {
                    parts.store.folder(package).join(&run.program)
                };
                let mut command = command(&program, run, &parts.sockets);
                match manifest.wants_zygote {
                    true => self.fork(
                        id,
                        package,
                        (program.clone(), run.arguments.clone()),
                        command.current_dir(&parts.store.root),
                    ),
                    false => self.execute(
                        id,
                        command
                            .current_dir(&data)
                            .env(variables::PROCESS, format!("{} {package}", id.0)),
                    ),
                }
                .map_err(Error::at("run", &program))?
            }
            (None, _) => {
                return Err(Error::system(
                    "only an app on a thread can run on simulated time",
                ));
            }
        };
        self.running.borrow_mut().insert(id, running);
        Ok(())
    }

    fn start_thread(
        &self,
        id: Id,
        package: &str,
        program: Program,
        parts: &Parts,
        system: SystemProxy,
    ) -> Result<Running> {
        let (is_killed, binder, on_end) = (
            Arc::<AtomicBool>::default(),
            Arc::clone(&parts.binder),
            OnEnd(self.news.clone(), id),
        );
        let theirs = Arc::clone(&is_killed);
        let app = parts.compositor.spawn_app(package, move |app| {
            app.keep(on_end);
            // An app that was killed before it could attach has not failed.
            start_runtime(app, program, &system, id, binder, theirs).unwrap_or_else(|_| app.quit());
        });
        Ok(Running::Thread(app.map_err(Error::system)?, is_killed))
    }

    fn execute(&self, id: Id, command: &mut Command) -> std::io::Result<Running> {
        let (child, news) = (command.spawn()?, self.news.clone());
        let (pid, _) = (
            Pid::from_child(&child),
            news.send(News::Started(id, child.id())),
        );
        let exit = self.local.on_child_exit(child, move |status| {
            kill_group(pid);
            let is_clean =
                status.is_ok_and(|it| it.success() || it.signal() == Some(Signal::KILL.as_raw()));
            let _ = news.send(News::Ended(id, !is_clean));
        });
        Ok(Running::Executed(pid, exit))
    }

    fn fork(
        &self,
        id: Id,
        package: &str,
        key: (PathBuf, Vec<String>),
        command: &mut Command,
    ) -> std::io::Result<Running> {
        let mut zygotes = self.zygotes.borrow_mut();
        let zygote = zygotes
            .remove(&key)
            .filter(|it| !it.is_dead.load(SeqCst))
            .map_or_else(|| self.start_zygote(command), Ok)?;
        // If it has just died, its end is the new process's.
        let _ = (&zygote.socket).write_all(format!("{} {package}\n", id.0).as_bytes());
        Ok(Running::Forked(
            zygotes.entry(key).or_insert(zygote).process.id().into(),
            None,
            false,
        ))
    }

    fn start_zygote(&self, command: &mut Command) -> std::io::Result<Zygote> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;
        let (reader, is_dead) = (socket.try_clone()?, Rc::<AtomicBool>::default());
        let process = command.stdin(OwnedFd::from(theirs)).spawn();
        command.stdin(Stdio::null());
        let (process, running, news, has_died, mut unread) = (
            process?,
            Rc::clone(&self.running),
            self.news.clone(),
            Rc::clone(&is_dead),
            String::new(),
        );
        let number = u64::from(process.id());
        let read = move |socket: &mut UnixStream, _| {
            let mut bytes = [0; 1024];
            let len = match socket.read(&mut bytes) {
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                    return Repeat::Again;
                }
                read => read.unwrap_or(0),
            };
            unread += &String::from_utf8_lossy(&bytes[..len]);
            let lines =
                String::from_iter(unread.drain(..unread.rfind('\n').map_or(0, |it| it + 1)));
            lines
                .lines()
                .filter_map(|line| hear(line, &mut running.borrow_mut()))
                .for_each(|it| _ = news.send(it));
            if len > 0 {
                return Repeat::Again;
            }
            has_died.store(true, SeqCst);
            for (&id, child) in running.borrow().iter() {
                if let Running::Forked(zygote, pid, _) = *child
                    && zygote == number
                {
                    pid.into_iter().for_each(kill_group);
                    let _ = news.send(News::Ended(id, pid.is_none()));
                }
            }
            Repeat::Stop
        };
        let mut process = process;
        match self.local.watch(reader, Interest::Read, read) {
            Ok(_watch) => Ok(Zygote {
                socket,
                process,
                is_dead,
                _watch,
            }),
            Err(error) => Err((process.kill(), process.wait(), error).2),
        }
    }

    pub(super) fn kill(&self, id: Id) {
        match self.running.borrow_mut().get_mut(&id) {
            Some(Running::Thread(app, is_killed)) => {
                is_killed.store(true, SeqCst);
                app.handler().quit();
            }
            Some(Running::Executed(pid, _) | Running::Forked(_, Some(pid), _)) => kill_group(*pid),
            Some(Running::Forked(_, None, is_doomed)) => *is_doomed = true,
            None => {}
        }
    }

    pub(super) fn forget(&self, id: Id) {
        let _ended = self.running.borrow_mut().remove(&id);
    }

    /// Ends the zygotes of the executables in a folder, which has been replaced or removed.
    pub(super) fn retire_zygotes(&self, folder: &Path) {
        for (_, zygote) in self
            .zygotes
            .borrow_mut()
            .extract_if(.., |key, _| key.0.starts_with(folder))
        {
            let is_its = |child: &Running| matches!(child, Running::Forked(number, ..) if *number == u64::from(zygote.process.id()));
            let children = Vec::from_iter(
                self.running
                    .borrow()
                    .iter()
                    .filter(|it| is_its(it.1))
                    .map(|it| *it.0),
            );
            children
                .into_iter()
                .for_each(|id| (self.kill(id), self.forget(id)).0);
        }
    }
}

/// Reads a line from a zygote.
fn hear(line: &str, running: &mut BTreeMap<Id, Running>) -> Option<News> {
    let (id, what) = line
        .split_once(' ')
        .and_then(|(id, what)| Some((Id(id.parse().ok()?), what)))?;
    let Running::Forked(_, pid, is_doomed) = running.get_mut(&id)? else {
        return None;
    };
    let Some(started) = what.strip_prefix("started ") else {
        running.remove(&id);
        return Some(News::Ended(id, what != "ended"));
    };
    *pid = Pid::from_raw(started.parse().ok().filter(|&it: &i32| it > 1)?);
    pid.filter(|_| *is_doomed).into_iter().for_each(kill_group);
    Some(News::Started(id, started.parse().ok()?))
}

fn command(program: &Path, run: &Run, sockets: &Path) -> Command {
    let mut command = Command::new(program);
    command
        .args(&run.arguments)
        .stdin(Stdio::null())
        .process_group(0)
        .env(variables::SOCKETS, sockets)
        .env_remove(variables::PROCESS);
    command
        .env("WAYLAND_DISPLAY", sockets.join(WAYLAND_SOCKET))
        .env_remove("WAYLAND_SOCKET")
        .env_remove("DISPLAY");
    frameloop::process::die_with_this_thread(&mut command);
    command
}

impl Drop for Launcher {
    fn drop(&mut self) {
        let all = Vec::from_iter(self.running.borrow().keys().copied());
        all.into_iter().for_each(|id| self.kill(id));
        for running in self.running.take().into_values() {
            if let Running::Executed(pid, _exit) = running {
                let _ = rustix::process::waitpid(Some(pid), rustix::process::WaitOptions::empty());
            }
        }
    }
}
