//! Private display servers, which end with the test.

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use x11rb::connection::Connection;
use x11rb::protocol::xfixes::ConnectionExt as _;
use x11rb::protocol::xproto::{ConnectionExt as _, ImageFormat};
use x11rb::rust_connection::RustConnection;

use crate::eventually;
use crate::guest::Guest;

/// A child that is ended when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program())),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // A server that is asked, rather than killed, removes its socket.
        if let Ok(None) = self.0.try_wait() {
            self.signal(Signal::TERM);
            self.signal(Signal::CONT);
        }
        let start = Instant::now();
        while matches!(self.0.try_wait(), Ok(None)) && start.elapsed() < Duration::from_secs(5) {
            thread::sleep(Duration::from_millis(10));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Xvfb {
    pub display: String,
    connection: RustConnection,
    pub process: Process,
}

impl Xvfb {
    pub fn start(arguments: &[&str]) -> Self {
        let mut command = Command::new("Xvfb");
        command.args("-screen 0 1024x768x24".split(' '));
        Self::run(command.args(arguments))
    }

    /// Xorg on its dummy driver, with a monitor of 60 Hz and one of 144 Hz to the right of that.
    pub fn with_two_monitors() -> Self {
        let folder = TempDir::new().unwrap();
        let sections = "Section \"Device\"\nIdentifier \"card\"\nDriver \"dummy\"\nVideoRam 65536\nEndSection\n\
            Section \"ServerFlags\"\nOption \"AutoAddDevices\" \"false\"\nOption \"AutoAddGPU\" \"false\"\nEndSection\n\
            Section \"Screen\"\nIdentifier \"screen\"\nDevice \"card\"\n\
            SubSection \"Display\"\nVirtual 2048 768\nEndSubSection\nEndSection\n";
        std::fs::write(folder.path().join("xorg.conf"), sections).unwrap();
        let mut command = Command::new("Xorg");
        command.arg("-config").arg(folder.path().join("xorg.conf"));
        command.arg("-logfile").arg(folder.path().join("log"));
        let server = Self::run(command.args(["-novtswitch", "-sharevts"]));
        for words in [
            "--newmode slow 57.6 1024 1100 1150 1200 768 780 790 800",
            "--newmode fast 138.24 1024 1100 1150 1200 768 780 790 800",
            "--addmode DUMMY0 slow",
            "--addmode DUMMY0 fast",
            "--addmode DUMMY1 fast",
            "--output DUMMY0 --mode slow --pos 0x0 --output DUMMY1 --mode fast --pos 1024x0",
        ] {
            server.tool("xrandr", words);
        }
        server
    }

    /// Xwayland, with all its windows in one of `weston`'s.
    pub fn under(weston: &Weston) -> Self {
        let mut command = Command::new("Xwayland");
        Self::run(
            command
                .env("XDG_RUNTIME_DIR", weston.folder.path())
                .env("WAYLAND_DISPLAY", "socket"),
        )
    }

    fn run(command: &mut Command) -> Self {
        command.args("-displayfd 1 -nolisten tcp -noreset".split(' '));
        let mut process = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::null()));
        let number = BufReader::new(process.0.stdout.take().unwrap())
            .lines()
            .next();
        let display = format!(":{}", number.expect("the X server did not start").unwrap());
        let (connection, _) = RustConnection::connect(Some(&display)).unwrap();
        Self {
            display,
            connection,
            process,
        }
    }

    pub fn guest(&self, variables: &[(&str, &str)]) -> Guest {
        Guest::spawn(&[&[("DISPLAY", &*self.display)], variables].concat())
    }

    /// Runs xdotool, with `WINDOW` standing for the guest's window. Returns what it printed.
    pub fn xdotool(&self, words: &str) -> String {
        self.tool("xdotool", words)
    }

    /// The same for any X program.
    pub fn tool(&self, program: &str, words: &str) -> String {
        let words = match words.contains("WINDOW") {
            true => words.replace("WINDOW", &self.xdotool("search --name frameloop")),
            false => words.into(),
        };
        let mut command = Command::new(program);
        let output = command
            .args(words.split(' '))
            .env("DISPLAY", &self.display)
            .output()
            .unwrap();
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    /// `color` is in the server's own format.
    #[track_caller]
    pub fn await_pixel(&self, x: i16, y: i16, color: u32) {
        let root = self.connection.setup().roots[0].root;
        eventually(&format!("the pixel at {x}, {y} is {color:06x}"), || {
            let image = self
                .connection
                .get_image(ImageFormat::Z_PIXMAP, root, x, y, 1, 1, !0);
            let image = image.unwrap().reply().unwrap();
            u32::from_le_bytes(image.data[..4].try_into().unwrap()) % (1 << image.depth) == color
        });
    }

    pub fn is_cursor_visible(&self) -> bool {
        self.connection
            .xfixes_query_version(4, 0)
            .unwrap()
            .reply()
            .unwrap();
        let cursor = self
            .connection
            .xfixes_get_cursor_image()
            .unwrap()
            .reply()
            .unwrap();
        cursor.cursor_image.iter().any(|&pixel| pixel != 0)
    }
}

pub struct Weston {
    pub process: Process,
    folder: TempDir,
}

impl Weston {
    /// With no input devices.
    pub fn headless(arguments: &[&str]) -> Self {
        Self::start(
            Command::new("weston")
                .arg("--backend=headless-backend.so")
                .args(arguments),
        )
    }

    /// Inside `xvfb`, whose input it gets, with each window filling it.
    pub fn nested(xvfb: &Xvfb) -> Self {
        let arguments = ["--backend=x11-backend.so", "--shell=kiosk-shell.so"];
        Self::start(
            Command::new("weston")
                .args(arguments)
                .env("DISPLAY", &xvfb.display),
        )
    }

    fn start(command: &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        command.args(
            "--use-pixman --width=1024 --height=768 --socket=socket --idle-time=0 --no-config"
                .split(' '),
        );
        command
            .env("XDG_RUNTIME_DIR", folder.path())
            .env_remove("WAYLAND_DISPLAY");
        let process = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
        eventually("weston listens", || {
            UnixStream::connect(folder.path().join("socket")).is_ok()
        });
        Self { process, folder }
    }

    pub fn guest(&self, variables: &[(&str, &str)]) -> Guest {
        let folder = self.folder.path().to_str().unwrap();
        let own = [("XDG_RUNTIME_DIR", folder), ("WAYLAND_DISPLAY", "socket")];
        Guest::spawn(&[&own, variables].concat())
    }
}
