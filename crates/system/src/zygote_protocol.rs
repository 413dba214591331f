//! The lines of text that the system and a zygote exchange on a socket. A zygote has one thread and
//! no looper, so it cannot use Binder.

use std::io::{ErrorKind, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::{fmt, mem};

use rustix::process::Signal;

use crate::protocol::Id;

/// Asks for a process: `NUMBER PACKAGE`. An executed program gets the same text in a variable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Spawn {
    pub process: Id,
    pub package: String,
}

impl Spawn {
    pub fn parse(line: &str) -> Option<Self> {
        let (number, package) = line.split_once(' ')?;
        Some(Self {
            process: Id(number.parse().ok()?),
            package: package.into(),
        })
    }
}

impl fmt::Display for Spawn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.process.0, self.package)
    }
}

/// What has become of a process: `NUMBER started PID`, `NUMBER ended` or `NUMBER crashed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    pub process: Id,
    pub status: Status,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Started(u32),
    Ended,
    Crashed,
}

impl Status {
    /// `SIGKILL` is no crash, since that is how the kernel and the system take memory back.
    pub fn of_exit(exit: Option<ExitStatus>) -> Self {
        match exit {
            Some(exit) if exit.success() || exit.signal() == Some(Signal::KILL.as_raw()) => {
                Self::Ended
            }
            _ => Self::Crashed,
        }
    }
}

impl Report {
    pub fn parse(line: &str) -> Option<Self> {
        let (number, rest) = line.split_once(' ')?;
        let status = match rest {
            "ended" => Status::Ended,
            "crashed" => Status::Crashed,
            _ => Status::Started(rest.strip_prefix("started ")?.parse().ok()?),
        };
        let process = Id(number.parse().ok()?);
        Some(Self { process, status })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.process.0;
        match self.status {
            Status::Started(pid) => write!(f, "{number} started {pid}"),
            Status::Ended => write!(f, "{number} ended"),
            Status::Crashed => write!(f, "{number} crashed"),
        }
    }
}

/// Cuts what a socket gives into whole lines.
#[derive(Debug, Default)]
pub(crate) struct Lines {
    unfinished: String,
}

impl Lines {
    /// Reads once. Returns `None` when the other side has gone.
    pub fn read(&mut self, socket: &mut impl Read) -> Option<Vec<String>> {
        let mut bytes = [0; 1024];
        let len = match socket.read(&mut bytes).map_err(|error| error.kind()) {
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => 0,
            Ok(0) | Err(_) => return None,
            Ok(len) => len,
        };
        let text = mem::take(&mut self.unfinished) + &String::from_utf8_lossy(&bytes[..len]);
        let (whole, rest) = text.rsplit_once('\n').unwrap_or(("", &text));
        // No true line is so long.
        if rest.len() < bytes.len() {
            self.unfinished = rest.into();
        }
        Some(whole.lines().map(str::to_owned).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A package keeps its executable when the system is updated, so these lines cannot change.
    #[test]
    fn the_lines_of_version_1_are_read_and_written_even_in_pieces() {
        let mut lines = Lines::default();
        assert_eq!(lines.read(&mut &b"7 sta"[..]), Some(vec![]));
        let rest = &mut &b"rted 1234\n7 ended\n8 crashed\n"[..];
        let read = lines.read(rest).unwrap();
        assert_eq!(lines.read(rest), None);
        let expected = [
            (7, Status::Started(1234)),
            (7, Status::Ended),
            (8, Status::Crashed),
        ];
        assert_eq!(read.len(), expected.len());
        for (line, (number, status)) in read.iter().zip(expected) {
            let process = Id(number);
            assert_eq!(Report::parse(line), Some(Report { process, status }));
            assert_eq!(Report { process, status }.to_string(), *line);
        }
        let spawn = Spawn::parse("9 org.example").unwrap();
        assert_eq!((spawn.process, &*spawn.package), (Id(9), "org.example"));
        assert_eq!(spawn.to_string(), "9 org.example");
    }
}
