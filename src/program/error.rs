//! Why a program's run failed.

use std::error::Error;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;
use std::{fmt, io};

use super::Outcome;

/// A program could not be run, or its run went wrong.
#[derive(Debug)]
#[non_exhaustive]
pub struct ProgramError {
    /// The program's name.
    pub program: String,
    /// What went wrong.
    pub failure: Failure,
    /// What was measured until then, if the program drew anything.
    pub outcome: Option<Box<Outcome>>,
}

/// What went wrong with a program's run.
#[derive(Debug)]
#[non_exhaustive]
pub enum Failure {
    /// It could not be started.
    Start(io::Error),
    /// It opened no Wayland window.
    #[non_exhaustive]
    NoWindow {
        /// Whether it had at least connected to the server.
        connected: bool,
        /// How it ended, if it did so by itself.
        status: Option<ExitStatus>,
        /// How long it had.
        waited: Duration,
    },
    /// It exited with an error, or crashed.
    Exit(ExitStatus),
    /// It broke the protocol or a limit, for which the server disconnected it.
    Disconnected(String),
    /// The compositor, the server or a thread could not be started.
    System(io::Error),
}

struct Status(ExitStatus);

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.code(), self.0.signal()) {
            (Some(code), _) => write!(f, "exited with status {code}"),
            (
                _,
                Some(
                    libc::SIGSEGV
                    | libc::SIGABRT
                    | libc::SIGBUS
                    | libc::SIGILL
                    | libc::SIGFPE
                    | libc::SIGTRAP,
                ),
            ) => {
                write!(
                    f,
                    "crashed with {}",
                    self.0.to_string().replace("signal:", "signal")
                )
            }
            _ => write!(
                f,
                "was ended by {}",
                self.0.to_string().replace("signal:", "signal")
            ),
        }
    }
}

impl fmt::Display for ProgramError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let program = &self.program;
        match &self.failure {
            Failure::Start(error) => write!(f, "cannot start {program:?}: {error}"),
            Failure::Exit(status) => write!(f, "{program:?} {}", Status(*status)),
            Failure::Disconnected(why) => {
                write!(f, "{program:?} was disconnected: {}", why.escape_debug())
            }
            Failure::System(error) => write!(f, "cannot measure {program:?}: {error}"),
            Failure::NoWindow {
                connected,
                status,
                waited,
            } => {
                match status {
                    Some(status) => write!(
                        f,
                        "{program:?} {} and never opened a Wayland window",
                        Status(*status)
                    )?,
                    None => write!(
                        f,
                        "{program:?} never opened a Wayland window in {waited:.1?}"
                    )?,
                }
                match connected {
                    true => Ok(()),
                    false => f.write_str(": it did not connect to the server, as a program that is only for X11 would not"),
                }
            }
        }
    }
}

impl Error for ProgramError {}
