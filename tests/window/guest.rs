//! A child process with a window. It prints a line for each event, and takes a command on each.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::compositor::{CompositorError, CompositorHandle};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{Cursor, InputEvent, PointerAction};
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerError, View, ViewContext, ViewHandle};
use frameloop::vsync::Frame;
use frameloop::window::{self, WindowOptions};

use crate::servers::Process;
use crate::{PATIENCE, eventually};

const IS_GUEST: &str = "FRAMELOOP_TEST_GUEST";
/// The window's colour at first, and after a click.
pub const RED: u32 = 0xcc_22_11;
pub const GREEN: u32 = 0x11_cc_22;

/// In the child process, runs `guest` and exits.
pub fn if_guest(guest: fn()) {
    if env::var_os(IS_GUEST).is_some() {
        println!();
        guest();
        process::exit(0);
    }
}

/// The usual guest: a view that fills a window of 400 by 300.
pub fn paint() {
    let mut options = WindowOptions::new("frameloop test").size((400, 300));
    options = options.app_id("org.example.Paint");
    if let Ok(hertz) = env::var("REFRESH") {
        options = options.refresh(hertz.parse().unwrap());
    }
    let result = window::run_with(options, |compositor| {
        let own = compositor.clone();
        compositor.spawn_app("paint", move |app| start(app, own))?;
        Ok::<_, CompositorError>(())
    });
    match result {
        Ok(()) => println!("ended cleanly"),
        Err(error) => println!("ended with: {error}"),
    }
}

fn start(app: &App, compositor: CompositorHandle) -> Result<(), LayerError> {
    let root = app.show(Paint {
        color: RED,
        frames: 0,
        measured: 0,
        animating: false,
    })?;
    let (view, counted) = (root.handle(), root.handle());
    root.detach();
    app.on_event(|event| println!("{event:?}")).detach();
    let count = move |record: &frameloop::record::FrameRecord| {
        let measured = u32::from(record.present_measured);
        counted.update(|view, _| view.measured += measured).unwrap();
    };
    app.choreographer().on_record(count).detach();
    thread::spawn(move || take_commands(&view, &compositor));
    Ok(())
}

fn take_commands(view: &ViewHandle<Paint>, compositor: &CompositorHandle) {
    for command in io::stdin().lines().map_while(Result::ok) {
        let compositor = compositor.clone();
        let _ = view.post(move |view, cx| view.obey(&command, cx, &compositor));
    }
}

struct Paint {
    color: u32,
    frames: u32,
    measured: u32,
    animating: bool,
}

impl Paint {
    fn obey(&mut self, command: &str, cx: &mut ViewContext, compositor: &CompositorHandle) {
        match command {
            "animate" | "rest" => {
                self.animating = command == "animate";
                cx.request_frame();
            }
            "cursor" => cx.set_cursor(Cursor::Hidden),
            "fullscreen" => cx.app().set_fullscreen(true),
            "ime" => cx.set_text_input(Some(Rect::new(10, 10, 2, 20))),
            "title" => cx
                .app()
                .set_title(&format!("re\0named{}", "!".repeat(10_000))),
            "focus" => println!("has the keyboard: {}", cx.is_focused()),
            "close" => cx.app().request_close(),
            "status" => {
                let stats = compositor.stats();
                let (kind, hertz) = (stats.display.name(), stats.period.as_secs_f64().recip());
                let Self {
                    frames, measured, ..
                } = self;
                println!(
                    "status {kind} {} {hertz} {frames} {measured}",
                    stats.vsync_source
                );
            }
            _ => panic!("{command:?} is no command"),
        }
    }
}

impl View for Paint {
    fn layout(&mut self, cx: &mut ViewContext) {
        println!(
            "layout {}x{} at {}",
            cx.size().width,
            cx.size().height,
            cx.scale()
        );
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        match event {
            InputEvent::Pointer(event) => {
                println!(
                    "{:?} {} {}",
                    event.action, event.position.x, event.position.y
                );
                if let PointerAction::Down(_) = event.action {
                    self.color = GREEN;
                    cx.invalidate();
                }
            }
            InputEvent::Wheel(event) => println!("wheel {:?}", event.delta.pixels(1.0).1.signum()),
            InputEvent::Key(event) if event.pressed => {
                let control = if event.modifiers.control { "ctrl-" } else { "" };
                let repeat = if event.repeat { " again" } else { "" };
                println!(
                    "key {control}{:?} {}{repeat} as {:?} {:?}",
                    event.key,
                    event.code,
                    event.shortcut(),
                    event.media()
                );
            }
            InputEvent::Text(event) => println!("{:?} {}", event.action, event.text),
            _ => {}
        }
    }

    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        if self.animating {
            self.frames += 1;
            cx.invalidate_rect(Rect::new(0, 0, 8, 8));
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::hex(self.color));
        canvas.fill_rect(Rect::new(0, 0, 8, 8), Color::hex(self.frames));
    }
}

/// What a guest says of itself.
#[derive(Debug)]
pub struct Status {
    pub display: String,
    pub source: String,
    pub hertz: f64,
    pub frames: u32,
    /// The frames whose present time came from the display.
    pub measured: u32,
}

/// The test's hold on its guest.
pub struct Guest {
    process: Process,
    lines: Receiver<String>,
}

impl Guest {
    /// Runs the calling test again, with no display but what `variables` name.
    pub fn spawn<V: AsRef<OsStr>>(variables: &[(&str, V)]) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([
            "--exact",
            thread::current().name().unwrap(),
            "--include-ignored",
            "--nocapture",
        ]);
        for variable in ["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET", "REFRESH"] {
            command.env_remove(variable);
        }
        command.env(IS_GUEST, "1").env("LC_ALL", "C.UTF-8");
        command.envs(variables.iter().map(|(name, value)| (name, value)));
        let mut process = Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let output = BufReader::new(process.0.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Self { process, lines }
    }

    pub fn tell(&self, command: &str) {
        writeln!(self.process.0.stdin.as_ref().unwrap(), "{command}").unwrap();
    }

    /// Passes over lines until one has `text` in it, and returns that one.
    #[track_caller]
    pub fn expect(&self, text: &str) -> String {
        let (start, mut passed) = (Instant::now(), Vec::new());
        while let Ok(line) = self
            .lines
            .recv_timeout(PATIENCE.saturating_sub(start.elapsed()))
        {
            if line.contains(text) {
                return line;
            }
            passed.push(line);
        }
        panic!("no line has {text:?}: {passed:#?}");
    }

    #[track_caller]
    pub fn status(&self) -> Status {
        self.tell("status");
        let line = self.expect("status ");
        let words: Vec<_> = line.split(' ').collect();
        Status {
            display: words[1].into(),
            source: words[2].into(),
            hertz: words[3].parse().unwrap(),
            frames: words[4].parse().unwrap(),
            measured: words[5].parse().unwrap(),
        }
    }

    /// Waits until `count` more frames have been drawn.
    #[track_caller]
    pub fn await_frames(&self, count: u32) {
        let start = self.status().frames;
        eventually("frames are drawn", || self.status().frames >= start + count);
    }

    /// Waits for a whole second in which none of its threads runs.
    #[track_caller]
    pub fn await_sleep(&self) {
        let switches = || {
            let threads = fs::read_dir(format!("/proc/{}/task", self.process.0.id())).unwrap();
            let states = threads
                .map(|thread| fs::read_to_string(thread.unwrap().path().join("status")).unwrap());
            let states = states.collect::<String>();
            let telling =
                |line: &&str| line.contains("ctxt_switches") || line.starts_with("State:");
            states.lines().filter(telling).collect::<String>()
        };
        eventually("no thread wakes", || {
            let before = switches();
            thread::sleep(Duration::from_secs(1));
            switches() == before && !before.contains("running")
        });
    }

    /// Waits for the window to end as `ending` says, and for the process to exit in good order.
    #[track_caller]
    pub fn await_end(mut self, ending: &str) {
        let line = self.expect("ended ");
        assert!(line.contains(ending), "{line}");
        eventually("the guest exits", || {
            self.process.0.try_wait().unwrap().is_some()
        });
        assert!(self.process.0.wait().unwrap().success());
    }
}
