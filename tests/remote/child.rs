//! Real child processes: this binary again, in the role of a server or of an app.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::compositor::CompositorOptions;
use frameloop::geometry::Rect;
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;
use rustix::process::{self as os, Pid, Resource, Rlimit, Signal, Uid};

use crate::mock::{COMMIT, Mock, TAKE_FOCUS, change, show};
use crate::rig::{RED, compositor, pulse};

const ROLE: &str = "FRAMELOOP_TEST_ROLE";
/// The test that plays the role, if it finds that it is a child.
const HOST_TEST: &str = "processes::an_app_is_shown_from_buffers_that_are_shared_once";
/// It only catches hangs.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never happened: {what}");
        pause();
    }
}

pub fn pause() {
    thread::sleep(Duration::from_millis(1));
}

/// It is killed when this is dropped.
pub struct Child {
    process: process::Child,
    lines: Receiver<String>,
}

impl Child {
    pub fn start(role: &str, runtime: &Path) -> Self {
        Self::start_with(role, |command| command.env("XDG_RUNTIME_DIR", runtime))
    }

    pub fn start_with(role: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([HOST_TEST, "--exact", "--nocapture"]);
        command.env(ROLE, role).process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = adjust(&mut command).spawn().unwrap();
        let (output, (sender, lines)) = (process.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            let all = BufReader::new(output).lines().map_while(Result::ok);
            let mut said = all.filter_map(|line| Some(line.split_once("> ")?.1.to_owned()));
            said.try_for_each(|line| sender.send(line))
        });
        Self { process, lines }
    }

    #[track_caller]
    pub fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).unwrap()
    }

    #[track_caller]
    pub fn expect(self, line: &str) -> Self {
        assert_eq!(self.line(), line);
        self
    }

    pub fn ask(&self, question: &str) -> String {
        writeln!(self.process.stdin.as_ref().unwrap(), "{question}").unwrap();
        self.line()
    }

    pub fn signal(&self, signal: Signal) {
        os::kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn succeeds(mut self) -> bool {
        self.process.wait().unwrap().success()
    }

    pub fn proc_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.process.id())).unwrap()
    }

    /// The inodes of the memfds that it has mapped: buffers, and the memory of links.
    pub fn buffers(&self) -> Vec<String> {
        self.mapped("/memfd:")
    }

    pub fn mapped(&self, name: &str) -> Vec<String> {
        let maps = self.proc_file("maps");
        let shared = maps.lines().filter(|line| line.contains(name));
        let mut inodes = Vec::from_iter(shared.map(|line| line.split(' ').nth(4).unwrap().into()));
        inodes.sort();
        inodes
    }

    /// How many fds and threads it has.
    pub fn holdings(&self) -> [usize; 2] {
        let list = |name| fs::read_dir(format!("/proc/{}/{name}", self.process.id()));
        ["fd", "task"].map(|name| list(name).unwrap().count())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// In a child process, plays its role and exits.
pub fn play_role() {
    let Ok(role) = env::var(ROLE) else { return };
    os::set_parent_process_death_signal(Some(Signal::KILL)).unwrap();
    let mock = || Mock::connect(&Address::default().path(), pause);
    match &*role {
        "server" => serve(),
        "good" => join(|app| pulse(app).unwrap()),
        "stuck" => join(|app| {
            let left = LayerOptions::new().bounds(Rect::new(0, 0, 16, 16));
            app.add_view(left, Stuck(0)).unwrap().detach();
        }),
        "flooder" => {
            let items = [&change(1, TAKE_FOCUS).repeat(255), COMMIT].concat();
            let mock = mock().draw();
            println!("> drawn");
            loop {
                mock.message(&items, &[]);
            }
        }
        "scribbler" => scribble(mock().draw()),
        "stranger" => {
            rustix::thread::set_thread_uid(Uid::from_raw(65534)).unwrap();
            join(|_| ());
            println!("> {:?}", mock().farewell());
        }
        _ => panic!("{role} is no role"),
    }
    process::exit(0);
}

fn serve() {
    let compositor = compositor(500.0, CompositorOptions::new());
    let _server = match Server::start(&compositor, ServerOptions::new()) {
        Ok(server) => server,
        Err(error) => return println!("> {error}"),
    };
    println!("> listening");
    let files = os::getrlimit(Resource::Nofile);
    for question in io::stdin().lines() {
        let pixel = |x| compositor.screenshot().unwrap().pixel(x, 0).unwrap();
        let limit = |current| os::setrlimit(Resource::Nofile, Rlimit { current, ..files });
        match &*question.unwrap() {
            "apps" => println!("> {}", compositor.stats().apps),
            "left" => println!("> {}", pixel(0).r),
            "right" => println!("> {}", pixel(31).g),
            "use up fds" => println!("> {:?}", limit(Some(3))),
            "free fds" => println!("> {:?}", limit(files.current)),
            _ => break,
        }
    }
    println!("> {:?}", compositor.join());
}

fn join(setup: impl FnOnce(&App)) {
    let options = ClientOptions::new("child").wait(PATIENCE);
    let ended = remote::run(options, setup).map_err(|error| error.to_string());
    println!("> {ended:?}");
}

/// Draws some red frames, and then stays in the middle of one until it is told to go on.
struct Stuck(u32);

impl View for Stuck {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(RED);
        self.0 += 1;
        if self.0 == 3 {
            println!("> drawing");
            io::stdin().lines().next();
        } else if self.0 == 6 {
            println!("> going on");
        }
    }
}

/// Writes noise, mostly not premultiplied, into the buffer on screen, and tries to shrink it.
fn scribble(mut mock: Mock) {
    let (buffer, mut random) = (mock.buffer.take().unwrap(), fastrand::Rng::with_seed(4));
    thread::spawn(move || {
        let mut noise = [0; 16 * 16 * 4];
        loop {
            random.fill(&mut noise);
            buffer.write_all_at(&noise, 0).unwrap();
            assert!(buffer.set_len(0).is_err());
            let hole =
                rustix::fs::FallocateFlags::PUNCH_HOLE | rustix::fs::FallocateFlags::KEEP_SIZE;
            rustix::fs::fallocate(&buffer, hole, 0, 4096).unwrap();
        }
    });
    println!("> drawn");
    loop {
        mock.message(&[&show(1, 1), COMMIT].concat(), &[]);
        mock.next().unwrap();
    }
}
