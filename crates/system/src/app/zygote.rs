//! An executable that has preloaded, and forks a process for each line on its standard input.
//!
//! A request is `NUMBER PACKAGE`. It answers on the same socket with `NUMBER started PID`, and later
//! with `NUMBER ended` or `NUMBER crashed`. It has one thread, so it uses neither Binder nor a looper.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};

use frameloop::process::{self, Fork};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, PidfdFlags, Signal, WaitOptions, kill_process_group, pidfd_open, setpgid, waitpid,
};

use crate::{Error, Result};

struct Child {
    number: String,
    pid: Pid,
    exit: OwnedFd,
}

/// Returns in each child, with its request, and in the zygote itself when the system has gone.
pub(super) fn serve() -> Result<Option<String>> {
    let mut socket = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(File::open("/dev/null")?).map_err(Error::system)?;
    let (mut children, mut unread) = (Vec::<Child>::new(), String::new());
    loop {
        let fds = children
            .iter()
            .map(|it| it.exit.as_fd())
            .chain([socket.as_fd()]);
        let mut fds = Vec::from_iter(fds.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)));
        retry_on_intr(|| poll(&mut fds, None)).map_err(Error::system)?;
        let mut ready = Vec::from_iter(fds.iter().map(|it| !it.revents().is_empty())).into_iter();
        for child in children.extract_if(.., |_| ready.next() == Some(true)) {
            // Before it is reaped, while its number can be no other's.
            let _ = kill_process_group(child.pid, Signal::KILL);
            let status = waitpid(Some(child.pid), WaitOptions::empty())
                .ok()
                .flatten()
                .map(|it| it.1);
            let is_clean = status.is_some_and(|it| {
                it.exit_status() == Some(0)
                    || it.terminating_signal() == Some(Signal::KILL.as_raw())
            });
            let _ = socket.write_all(
                format!(
                    "{} {}\n",
                    child.number,
                    if is_clean { "ended" } else { "crashed" }
                )
                .as_bytes(),
            );
        }
        if ready.next() == Some(true) {
            let mut bytes = [0; 1024];
            let len = socket.read(&mut bytes).unwrap_or(0);
            if len == 0 {
                children
                    .iter()
                    .for_each(|it| _ = kill_process_group(it.pid, Signal::KILL));
                return Ok(None);
            }
            unread += &String::from_utf8_lossy(&bytes[..len]);
        }
        while let Some((request, rest)) = unread
            .split_once('\n')
            .map(|(request, rest)| (request.to_owned(), rest.to_owned()))
        {
            unread = rest;
            let pid = match process::fork()
                .map_err(|error| Error::System(format!("the zygote cannot fork: {error}")))?
            {
                Fork::Child => {
                    return setpgid(None, None)
                        .map(|()| Some(request))
                        .map_err(Error::system);
                }
                Fork::Parent(pid) => Pid::from_raw(pid.cast_signed())
                    .ok_or_else(|| Error::system("a child has no pid"))?,
            };
            // Both do it, so that the group is there whichever runs first.
            let _ = setpgid(Some(pid), Some(pid));
            let number = request.split(' ').next().unwrap_or_default().to_owned();
            let _ =
                socket.write_all(format!("{number} started {}\n", pid.as_raw_nonzero()).as_bytes());
            children.push(Child {
                number,
                pid,
                exit: pidfd_open(pid, PidfdFlags::empty()).map_err(Error::system)?,
            });
        }
    }
}
