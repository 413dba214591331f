//! An executable that has preloaded, and forks a process for each request on its standard input.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use frameloop::process::{self, Fork};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, PidfdFlags, WaitOptions, pidfd_open, setpgid, waitpid};

use crate::protocol::Id;
use crate::zygote_protocol::{Lines, Report, Spawn, Status};

struct Zygote {
    socket: File,
    children: Vec<Child>,
}

struct Child {
    process: Id,
    pid: Pid,
    /// It is readable once the child has ended.
    pidfd: OwnedFd,
}

/// Returns in each child, with its request, and in the zygote itself when the system has gone.
/// Returning closes the zygote's fds, so a child has none of them.
pub(super) fn serve() -> io::Result<Option<Spawn>> {
    let socket = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    let mut zygote = Zygote {
        socket,
        children: Vec::new(),
    };
    let mut lines = Lines::default();
    loop {
        zygote.wait_for_request()?;
        let Some(requests) = lines.read(&mut zygote.socket) else {
            return Ok(None);
        };
        for spawn in requests.iter().filter_map(|line| Spawn::parse(line)) {
            match process::fork()? {
                Fork::Parent(pid) => zygote.adopt(spawn.process, pid)?,
                Fork::Child => {
                    setpgid(None, None)?;
                    return Ok(Some(spawn));
                }
            }
        }
    }
}

impl Zygote {
    /// Reaps the children that end meanwhile.
    fn wait_for_request(&mut self) -> io::Result<()> {
        loop {
            let pidfds = self.children.iter().map(|child| &child.pidfd);
            let mut fds = Vec::from_iter(pidfds.map(|fd| PollFd::new(fd, PollFlags::IN)));
            fds.push(PollFd::new(&self.socket, PollFlags::IN));
            retry_on_intr(|| poll(&mut fds, None))?;
            let ready = fds.iter().position(|fd| !fd.revents().is_empty());
            let Some(index) = ready.filter(|&index| index < self.children.len()) else {
                return Ok(());
            };
            let child = self.children.swap_remove(index);
            let exit = waitpid(Some(child.pid), WaitOptions::empty()).unwrap_or_default();
            let exit = exit.map(|(_, status)| ExitStatus::from_raw(status.as_raw()));
            self.report(child.process, Status::of_exit(exit));
        }
    }

    fn adopt(&mut self, process: Id, raw_pid: u32) -> io::Result<()> {
        let pid = Pid::from_raw(raw_pid.cast_signed()).ok_or(io::ErrorKind::InvalidData)?;
        // The child does this too, so that its group is there whichever of the two runs first.
        let _ = setpgid(Some(pid), Some(pid));
        let pidfd = pidfd_open(pid, PidfdFlags::empty())?;
        self.children.push(Child {
            process,
            pid,
            pidfd,
        });
        self.report(process, Status::Started(raw_pid));
        Ok(())
    }

    /// If the system has gone, the next read says so.
    fn report(&mut self, process: Id, status: Status) {
        let line = format!("{}\n", Report { process, status });
        let _ = self.socket.write_all(line.as_bytes());
    }
}
