//! A child process that reports on the machine, a line at a time.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::process::{Child, Command, Stdio};

use frameloop::looper::{Interest, Repeat};
use frameloop::view::App;
use rustix::event::{PollFd, PollFlags, Timespec};

/// It answers each line that it is sent, so it sleeps while the demo is paused, and it ends with
/// its pipe however the demo does. It uses only the shell's own commands.
const SCRIPT: &str = r#"
while read -r _; do
    read -r _ user nice system idle wait irq soft _ < /proc/stat
    read -r load _ _ tasks _ < /proc/loadavg
    read -r uptime _ < /proc/uptime
    { read -r _ total _; read -r _; read -r _ free _; } < /proc/meminfo
    echo $((user + nice + system + irq + soft)) $((idle + wait)) \
        $load ${tasks%/*} ${tasks#*/} $uptime $total $free
done
"#;

/// One line from the child.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    /// The share of all the CPUs' time that was used since the line before, from 0 to 1.
    pub cpu: f64,
    pub load: f64,
    pub running: f64,
    pub threads: f64,
    /// In seconds.
    pub uptime: f64,
    /// In KiB.
    pub memory_used: f64,
    pub memory_free: f64,
}

/// Turns the child's output, in pieces of any size, into readings.
#[derive(Default)]
struct Parser {
    line: Vec<u8>,
    busy: f64,
    idle: f64,
}

impl Parser {
    fn push(&mut self, byte: u8) -> Option<Reading> {
        if byte != b'\n' {
            self.line.push(byte);
            return None;
        }
        let line = String::from_utf8(std::mem::take(&mut self.line)).ok()?;
        let numbers: Vec<f64> = line
            .split(' ')
            .map_while(|word| word.parse().ok())
            .collect();
        let [busy, idle, load, running, threads, uptime, total, free] = numbers.try_into().ok()?;
        let (used, unused) = (busy - self.busy, idle - self.idle);
        (self.busy, self.idle) = (busy, idle);
        Some(Reading {
            cpu: (used / (used + unused).max(1.0)).clamp(0.0, 1.0),
            load,
            running,
            threads,
            uptime,
            memory_used: total - free,
            memory_free: free,
        })
    }
}

pub struct Feed {
    child: Child,
    requests: PipeWriter,
    /// In a simulation, where the child's answer must be there before time moves on.
    awaited: Option<PipeReader>,
}

impl Feed {
    /// Starts the child, and calls `receive` on the app's looper with each of its answers.
    pub fn start(app: &App, mut receive: impl FnMut(Reading) + 'static) -> io::Result<Self> {
        let ((stdin, requests), (answers, stdout)) = (io::pipe()?, io::pipe()?);
        // A child that has been stopped must not stop the app, once its pipe is full.
        rustix::io::ioctl_fionbio(&requests, true)?;
        let awaited = app
            .clock()
            .is_simulated()
            .then(|| answers.try_clone())
            .transpose()?;
        let mut parser = Parser::default();
        app.keep(app.local().watch(answers, Interest::Read, move |pipe, _| {
            let mut bytes = [0; 512];
            let Ok(len @ 1..) = pipe.read(&mut bytes) else {
                return Repeat::Stop;
            };
            (bytes[..len].iter().filter_map(|&byte| parser.push(byte))).for_each(&mut receive);
            Repeat::Again
        })?);
        let mut shell = Command::new("/bin/sh");
        shell
            .args(["-c", SCRIPT])
            .stdin(stdin)
            .stdout(stdout)
            .stderr(Stdio::null());
        Ok(Self {
            child: shell.spawn()?,
            requests,
            awaited,
        })
    }

    /// Asks for a reading.
    pub fn ask(&self) {
        if (&self.requests).write(b"\n").is_ok()
            && let Some(answers) = &self.awaited
        {
            let limit = Timespec {
                tv_sec: 1,
                tv_nsec: 0,
            };
            let _ = rustix::event::poll(&mut [PollFd::new(answers, PollFlags::IN)], Some(&limit));
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_use_is_measured_between_lines_and_broken_lines_are_skipped() {
        let mut parser = Parser::default();
        let output = b"100 900 0.5 1 80 60 1000 250\n0 0\n\xFF\n130 910 0.5 1 80 61 1000 250\n140";
        let readings = output.iter().filter_map(|&byte| parser.push(byte));
        let seen: Vec<_> = readings
            .map(|reading| (reading.cpu, reading.memory_used))
            .collect();
        assert_eq!(seen, [(0.1, 750.0), (0.75, 750.0)]);
    }
}
