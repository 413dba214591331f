//! The Wayland server beside `weston --use-pixman`, with the same clients: the server's CPU time for
//! each frame shown, and the time from a commit to its present.
//!
//! Run `cargo bench --features wayland-server --bench wayland`. It needs weston.

#[path = "../tests/wayland/client.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod client;

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::wayland::{Server, ServerOptions};
use rustix::time::{ClockId, clock_gettime};

use self::client::{Client, XRGB, presented_at};

const SIZE: (u32, u32) = (1280, 720);
const ROUNDS: usize = 5;
const WARMUP: usize = 40;
const FRAMES: usize = 120;
/// Weston has no panel or animation to draw, and repaints soon enough to come near 60 Hz.
const WESTON_SETTINGS: &str =
    "[core]\nrepaint-window=15\n[shell]\npanel-position=none\nstartup-animation=none\n";
const WESTON: [&str; 6] = [
    "--backend=headless-backend.so",
    "--use-pixman",
    "--width=1280",
    "--height=720",
    "--idle-time=0",
    "--socket=wayland-0",
];

struct Process(Child);

impl Process {
    fn cpu(&self) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.0.id()))
            .unwrap()
            .flatten();
        let lines = threads.flat_map(|it| fs::read_to_string(it.path().join("schedstat")));
        lines
            .map(|it| it.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e6)
            .sum()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn start_server(is_weston: bool, folder: &Path) -> Process {
    let (socket, settings) = (folder.join("wayland-0"), folder.join("weston.ini"));
    fs::write(&settings, WESTON_SETTINGS).unwrap();
    let mut command = Command::new(if is_weston {
        "weston".into()
    } else {
        env::current_exe().unwrap()
    });
    match is_weston {
        true => command
            .args(WESTON)
            .arg(format!("--config={}", settings.display())),
        false => command.arg("--serve").arg(&socket),
    };
    let command = command.env("XDG_RUNTIME_DIR", folder).stderr(Stdio::null());
    let server = Process(command.spawn().expect("this needs weston"));
    while UnixStream::connect(&socket).is_err() {
        thread::sleep(Duration::from_millis(20));
    }
    server
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// `next` waits for a frame, and gives its time from commit to present. Both results are in ms.
fn measure(server: &Process, mut next: impl FnMut() -> f64) -> [f64; 2] {
    (0..WARMUP).for_each(|_| _ = next());
    let before = server.cpu();
    let latencies = Vec::from_iter((0..FRAMES).map(|_| next()));
    [(server.cpu() - before) / FRAMES as f64, median(latencies)]
}

/// Commits a window of the display's size at each frame callback.
fn animate(server: &Process, socket: &Path, damage: (u32, u32), is_sealed: bool) -> [f64; 2] {
    let mut client = Client::new(UnixStream::connect(socket).unwrap());
    let presentation = client.global("wp_presentation");
    let clock = match client.next(presentation, 0).words[0] as i32 {
        libc::CLOCK_MONOTONIC_RAW => ClockId::MonotonicRaw,
        _ => ClockId::Monotonic,
    };
    let surface = client.window().surface;
    let buffers = [0x20_40_60, 0x60_40_20].map(|pixel| {
        let buffer = client.buffer(SIZE, XRGB, is_sealed);
        buffer.fill(&vec![pixel; (SIZE.0 * SIZE.1) as usize]);
        buffer
    });
    let (mut buffers, mut previous) = (buffers.iter().cycle(), None);
    measure(server, || {
        let (callback, feedback) = (client.frame_callback(surface), client.feedback(surface));
        client.attach(surface, buffers.next().unwrap(), [0, 0, damage.0, damage.1]);
        let committed = Duration::try_from(clock_gettime(clock)).unwrap();
        client.commit(surface);
        client.next(callback, 0);
        let shown = previous
            .replace((feedback, committed))
            .map(|it| (client.next(it.0, None), it.1));
        client.events.retain(|it| it.object == feedback);
        let shown = shown.filter(|it| it.0.opcode == 1);
        shown.map_or(f64::INFINITY, |it| {
            presented_at(&it.0).saturating_sub(it.1).as_secs_f64() * 1e3
        })
    })
}

/// Weston's own client prints each frame's time from commit to present, in whole ms.
fn westons_client(server: &Process, socket: &Path) -> [f64; 2] {
    let mut command = Command::new("stdbuf");
    command
        .args(["-oL", "weston-presentation-shm"])
        .env("WAYLAND_DISPLAY", socket);
    let mut client = Process(command.stdout(Stdio::piped()).spawn().unwrap());
    let lines = BufReader::new(client.0.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let mut latencies = lines.filter_map(|it| {
        it.split_once("c2p")?
            .1
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    });
    measure(server, || latencies.next().unwrap())
}

fn serve(socket: String) {
    let options = CompositorOptions::new().keep_alive(true);
    let compositor =
        Compositor::headless(HeadlessOptions::new().size(SIZE).compositor(options)).unwrap();
    let _server = Server::start(&compositor, ServerOptions::new().socket(socket)).unwrap();
    compositor.wait();
}

fn main() {
    if let Some(socket) = env::args().skip_while(|it| it != "--serve").nth(1) {
        return serve(socket);
    }
    type Row = (&'static str, fn(&Process, &Path) -> [f64; 2]);
    let rows: [Row; 4] = [
        ("1280x720, all of it changing", |server, socket| {
            animate(server, socket, SIZE, true)
        }),
        (
            "the same, in a pool that is not sealed",
            |server, socket| animate(server, socket, SIZE, false),
        ),
        ("1280x720, 64x64 of it changing", |server, socket| {
            animate(server, socket, (64, 64), true)
        }),
        ("`weston-presentation-shm`", westons_client),
    ];
    println!(
        "| client | CPU | weston's | ratio | commit to present | weston's | ratio |\n|---|---|---|---|---|---|---|"
    );
    for (name, client) in rows {
        let run = |is_weston| {
            let folder = tempfile::tempdir().unwrap();
            client(
                &start_server(is_weston, folder.path()),
                &folder.path().join("wayland-0"),
            )
        };
        let rounds = Vec::from_iter((0..ROUNDS).map(|_| [false, true].map(run)));
        print!("| {name} |");
        for figure in 0..2 {
            let of = |pick: fn([f64; 2]) -> f64| {
                median(
                    rounds
                        .iter()
                        .map(|it| pick(it.map(|one| one[figure])))
                        .collect(),
                )
            };
            print!(
                " {:.2} ms | {:.2} ms | {:.2} |",
                of(|it| it[0]),
                of(|it| it[1]),
                of(|it| it[1] / it[0])
            );
        }
        println!();
    }
}
