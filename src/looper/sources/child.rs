//! A child process's exit, as a future and as a callback.

use std::io;
use std::process::{Child, ExitStatus};

use rustix::process::{Pid, PidfdFlags, pidfd_open};

use crate::looper::{Interest, Local, Signal, Task};

impl Local {
    /// Ends when `child` has, and reaps it. No other child is touched. If the future is dropped, the
    /// child runs on, and can be killed or awaited again.
    ///
    /// It waits on a pidfd. Before Linux 5.3 it catches `SIGCHLD` instead.
    ///
    /// # Errors
    /// If the child was reaped by other means, or the process is out of fds.
    pub async fn child_exit(&self, child: &mut Child) -> io::Result<ExitStatus> {
        // Once it has been reaped, its pid may be another's.
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if let Ok(pidfd) = pidfd_open(Pid::from_child(child), PidfdFlags::empty()) {
            self.ready(&pidfd, Interest::Read).await?;
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
        }
        let mut changes = self.signals(&[Signal::CHLD])?;
        loop {
            match child.try_wait()? {
                Some(status) => return Ok(status),
                None => changes.recv().await,
            };
        }
    }

    /// Calls `f` with the result of [`child_exit`](Self::child_exit).
    ///
    /// ```
    /// # let looper = frameloop::looper::Looper::new()?;
    /// let (child, handler) = (std::process::Command::new("true").spawn()?, looper.handler());
    /// let _exit = looper.local().on_child_exit(child, move |status| {
    ///     assert!(status.unwrap().success());
    ///     handler.quit();
    /// });
    /// looper.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn on_child_exit(
        &self,
        mut child: Child,
        f: impl FnOnce(io::Result<ExitStatus>) + 'static,
    ) -> Task<()> {
        let local = self.clone();
        self.spawn(async move { f(local.child_exit(&mut child).await) })
    }
}
