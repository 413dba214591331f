//! What the window manager costs, on the real clock. Arguments choose rows.

use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, thread};

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{Key, KeyEvent, Modifiers};
use frameloop::jank::Judge;
use frameloop::looper::LooperThread;
use frameloop::record::FrameRecord;
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::{LayerOptions, View};
use frameloop::wm::{
    Edge, Mode, Pose, Shell, ShellEvent, TaskId, Transaction, Transition, WindowManager,
    WindowManagerOptions,
};
use rustix::process::{Pid, Signal, kill_process};
use rustix::time::{ClockId, clock_gettime};

struct Stripes(u8);

impl View for Stripes {
    fn draw(&mut self, canvas: &mut Canvas) {
        for y in 0..canvas.size().height {
            canvas.fill_rect(
                Rect::new(0, y as i32, canvas.size().width, 1),
                Color::rgb(self.0, y as u8, 99),
            );
        }
    }
}

/// A display of 1920x1080, whose shell hides the last task to be added when Home is pressed.
struct Desk {
    shell: LooperThread<Shell>,
    events: Receiver<ShellEvent>,
    records: Receiver<FrameRecord>,
    compositor: Compositor,
}

impl Desk {
    fn new() -> Self {
        let options = HeadlessOptions::new()
            .size((1920, 1080))
            .compositor(CompositorOptions::new().keep_alive(true));
        let (compositor, (record, records), (event, events)) = (
            Compositor::headless(options).unwrap(),
            mpsc::channel(),
            mpsc::channel(),
        );
        let options = WindowManagerOptions::new()
            .sync_timeout(Duration::from_secs(5))
            .on_record(move |it| _ = record.send(it.clone()));
        let (manager, mut last) = (
            WindowManager::start_with(&compositor, options).unwrap(),
            None,
        );
        let hear = move |shell: &Shell, heard: ShellEvent| {
            match (&heard, last) {
                (ShellEvent::WindowAdded(window), _) => last = window.task,
                (ShellEvent::Key(..), Some(task)) => {
                    _ = shell.apply(Transaction::new().hide(task).transition(Transition::rise()))
                }
                _ => {}
            }
            let _ = event.send(heard);
        };
        let shell = LooperThread::spawn("shell", move |local| {
            let shell = Shell::connect(&manager, local, hear)?;
            shell.grab(&[(Key::Home, Modifiers::default())], &[])?;
            Ok(shell)
        });
        Self {
            shell: shell.unwrap(),
            events,
            records,
            compositor,
        }
    }

    fn next_task(&self) -> TaskId {
        let drawn = |event| match event {
            ShellEvent::WindowAdded(window) | ShellEvent::WindowChanged(window)
                if window.has_drawn =>
            {
                window.task
            }
            _ => None,
        };
        self.events.iter().find_map(drawn).unwrap()
    }

    fn open(&self, shade: u8) -> TaskId {
        self.compositor
            .spawn_app("app", move |app| {
                app.add_view(LayerOptions::new().opaque(true), Stripes(shade))
            })
            .unwrap();
        self.next_task()
    }

    fn finish(&self, transaction: &Transaction) {
        let transaction = transaction.clone();
        let id = self
            .shell
            .call(Duration::MAX, move |shell| shell.apply(&transaction))
            .unwrap()
            .unwrap();
        self.events
            .iter()
            .find(|it| *it == ShellEvent::Finished(id));
    }

    /// How many frames have moved windows since this was last asked, and how many vsyncs they missed.
    fn frames(&self) -> (Vec<FrameRecord>, u32) {
        thread::sleep(Duration::from_millis(50));
        let (records, mut judge) = (Vec::from_iter(self.records.try_iter()), Judge::new());
        let missed = records.iter().map(|it| judge.judge(it).missed_vsyncs).sum();
        (records, missed)
    }
}

/// The whole process's, in seconds.
fn cpu() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

fn transitions() {
    let desk = Desk::new();
    let tasks = [desk.open(0), desk.open(200)];
    let zoom = Transition::new(Pose {
        scale: 0.8,
        alpha: 0.0,
        ..Pose::REST
    });
    for (name, transition) in [
        ("slide", Transition::slide(Edge::Right)),
        ("fade", Transition::fade()),
        ("rise", Transition::rise()),
        ("zoom", zoom),
    ] {
        desk.finish(Transaction::new().show(tasks[1]));
        desk.frames();
        let (start, before) = (Instant::now(), cpu());
        (0..10).for_each(|turn| {
            desk.finish(
                Transaction::new()
                    .show(tasks[turn % 2])
                    .transition(transition),
            )
        });
        let (share, (frames, missed)) = (
            (cpu() - before) / start.elapsed().as_secs_f64(),
            desk.frames(),
        );
        println!(
            "{name} {share:.2}  of one core, for {} frames that missed {missed} vsyncs",
            frames.len()
        );
    }
}

/// Each window is an app of its own, and all of them move at once.
fn many() {
    let [few, many] = [20, 200].map(|count| {
        let (desk, mut tasks) = (Desk::new(), Vec::new());
        let place = |index: usize, shift| {
            Mode::Floating(Rect::new(
                index as i32 % 20 * 90 + shift,
                index as i32 / 20 * 100,
                64,
                64,
            ))
        };
        for index in 0..count {
            tasks.push(desk.open(index as u8));
            desk.finish(
                Transaction::new()
                    .set_mode(tasks[index], place(index, 0))
                    .show(tasks[index]),
            );
        }
        let before = cpu();
        for shift in [80, 0].repeat(3) {
            let mut transaction = Transaction::new();
            tasks
                .iter()
                .enumerate()
                .for_each(|(index, &task)| _ = transaction.set_mode(task, place(index, shift)));
            desk.finish(transaction.transition(Transition::fade()));
        }
        (cpu() - before) * 1e6 / (count * desk.frames().0.len()) as f64
    });
    println!(
        "many {:.2}  µs for a moving window's frame: {few:.1} among 20, {many:.1} among 200",
        few / many
    );
}

fn stopped() {
    let (desk, temporary) = (Desk::new(), tempfile::tempdir().unwrap());
    let folder = temporary.path().join("sockets");
    let _server = Server::start(
        &desk.compositor,
        ServerOptions::new().address(Address::new("wm").folder(&folder)),
    )
    .unwrap();
    desk.finish(Transaction::new().show(desk.open(0)));
    let mut command = Command::new(env::current_exe().unwrap());
    let mut app = command
        .arg("--app")
        .arg(&folder)
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let (task, mut delays, mut missed) = (desk.next_task(), Vec::new(), 0);
    kill_process(Pid::from_child(&app), Signal::STOP).unwrap();
    for round in 0..15 {
        desk.finish(Transaction::new().show(task));
        desk.frames();
        thread::sleep(Duration::from_millis(round));
        let pressed = Clock::current().now();
        desk.compositor.inject(KeyEvent::press(Key::Home));
        desk.compositor.inject(KeyEvent::release(Key::Home));
        desk.events
            .iter()
            .find(|it| matches!(it, ShellEvent::Finished(_)));
        let (records, lost) = desk.frames();
        delays.push(
            (records[0].presented.unwrap() - pressed).as_secs_f64()
                / records[0].period.as_secs_f64(),
        );
        missed += lost;
    }
    let _ = (app.kill(), app.wait());
    delays.sort_by(f64::total_cmp);
    println!(
        "stopped {:.2}  frames from Home to the first movement on screen, at most {:.2}; {missed} vsyncs missed in 15 runs",
        delays[7], delays[14]
    );
}

fn main() {
    let arguments = Vec::from_iter(env::args().skip(1));
    if let [flag, folder] = &arguments[..]
        && flag == "--app"
    {
        let options = ClientOptions::new("stopped").address(Address::new("wm").folder(folder));
        return remote::run(options, |app| {
            app.add_view(LayerOptions::new().opaque(true), Stripes(200))
        })
        .unwrap();
    }
    // `cargo test --all-targets` runs this too, without the flag.
    let is_chosen = |name: &str| {
        arguments.iter().any(|it| it == "--bench")
            && (arguments.len() == 1 || arguments.iter().any(|it| it == name))
    };
    let rows = [
        ("transitions", transitions as fn()),
        ("many", many),
        ("stopped", stopped),
    ];
    rows.iter()
        .filter(|row| is_chosen(row.0))
        .for_each(|row| row.1());
}
