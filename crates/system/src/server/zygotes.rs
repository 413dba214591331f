//! The system's end of a zygote.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::rc::Rc;

use frameloop::looper::{Interest, Local, Mailbox, Repeat, Watch};
use frameloop::process::GroupGuard;
use rustix::io::Errno;

use crate::protocol::Id;
use crate::zygote_protocol::{Lines, Report, Spawn, Status};

/// Dropping it kills the zygote and its children.
pub(super) struct Zygote {
    socket: UnixStream,
    children: Rc<RefCell<Children>>,
    _watch: Watch,
    _process: (OwnedChild, GroupGuard),
}

/// A child that is killed and reaped when this is dropped.
pub(super) struct OwnedChild(pub Child);

impl OwnedChild {
    /// The command must give the child a process group of its own.
    pub fn spawn(mut command: Command) -> io::Result<(Self, GroupGuard)> {
        let child = Self(command.spawn()?);
        let group = GroupGuard::new(child.0.id())?;
        Ok((child, group))
    }
}

impl Drop for OwnedChild {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[derive(Default)]
struct Children {
    /// Those that are wanted. Each has its guard from when its pid is known.
    wanted: BTreeMap<Id, Option<GroupGuard>>,
    is_zygote_dead: bool,
}

impl Children {
    /// Returns what the system should hear of it.
    fn hear(&mut self, mut report: Report) -> Option<Report> {
        if let Status::Started(pid) = report.status {
            // If the child is no longer wanted, dropping this kills it.
            let guard = GroupGuard::new(pid);
            let slot = self.wanted.get_mut(&report.process)?;
            match guard {
                Ok(guard) => *slot = Some(guard),
                // It has ended already, and the zygote is about to say so.
                Err(error) if Errno::from_io_error(&error) == Some(Errno::SRCH) => {}
                // The system does not wait for it any more, so it ends when it tries to attach.
                Err(_) => report.status = Status::Crashed,
            }
        }
        if !matches!(report.status, Status::Started(_)) {
            self.wanted.remove(&report.process)?;
        }
        Some(report)
    }

    /// The children die with their zygote. One that it never forked counts as a crash, so that a
    /// zygote that cannot start is not tried for ever.
    fn lose_zygote(&mut self) -> impl Iterator<Item = Report> {
        self.is_zygote_dead = true;
        let wanted = std::mem::take(&mut self.wanted);
        wanted.into_iter().map(|(process, guard)| Report {
            process,
            status: guard.map_or(Status::Crashed, |_| Status::Ended),
        })
    }
}

impl Zygote {
    pub fn start(
        local: &Local,
        mut command: Command,
        reports: Mailbox<Report>,
    ) -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;
        command.stdin(OwnedFd::from(theirs));
        let process = OwnedChild::spawn(command)?;

        let children = Rc::<RefCell<Children>>::default();
        let shared = Rc::clone(&children);
        let mut lines = Lines::default();
        let watch = local.watch(socket.try_clone()?, Interest::Read, move |socket, _| {
            let mut children = shared.borrow_mut();
            let Some(lines) = lines.read(socket) else {
                for report in children.lose_zygote() {
                    let _ = reports.send(report);
                }
                return Repeat::Stop;
            };
            for report in lines.iter().filter_map(|line| Report::parse(line)) {
                if let Some(report) = children.hear(report) {
                    let _ = reports.send(report);
                }
            }
            Repeat::Again
        })?;
        Ok(Self {
            socket,
            children,
            _watch: watch,
            _process: process,
        })
    }

    pub fn is_dead(&self) -> bool {
        self.children.borrow().is_zygote_dead
    }

    pub fn fork(&self, spawn: &Spawn) {
        let wanted = &mut self.children.borrow_mut().wanted;
        wanted.insert(spawn.process, None);
        // If the zygote has just died, the end of its socket says so.
        let _ = (&self.socket).write_all(format!("{spawn}\n").as_bytes());
    }

    /// It does nothing if the process is not this zygote's.
    pub fn kill(&self, process: Id) {
        self.children.borrow_mut().wanted.remove(&process);
    }
}
