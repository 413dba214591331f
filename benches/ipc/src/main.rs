//! Calls between real processes. Each row is `NAME RATIO`, the best peer's cost over ours, and then
//! the costs. This program is the client, and runs itself again for each server.

mod bare;
mod iceoryx;
mod ipc_channel;
mod ours;
mod process;
#[allow(dead_code)]
#[path = "../../peers/race.rs"]
mod race;
mod tarpc;
mod zbus;

use std::path::Path;
use std::time::{Duration, Instant};

use process::{Process, cpu_nanos, wake_ups};
use race::{Race, median, nanos_each, time};

const BULK_BYTES: usize = 8_000_000;

/// A server that keeps a total.
trait Client {
    /// Adds to the total, and returns it.
    fn call(&mut self, amount: u64) -> u64;
    fn server(&self) -> &Process;
}

trait Stream: Client {
    /// Adds 1 to the total so many times, without waiting for each.
    fn stream(&mut self, count: usize);
}

fn checksum(bytes: &[u8]) -> u64 {
    let words = bytes
        .as_chunks()
        .0
        .iter()
        .map(|word| u64::from_ne_bytes(*word));
    words.fold(0, u64::wrapping_add)
}

/// The nanoseconds of a call, over a tenth of a second.
fn back_to_back(client: &mut impl Client) -> f64 {
    let (before, start, mut count) = (client.call(0), Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(100) {
        (0..100).for_each(|_| _ = client.call(1));
        count += 100;
    }
    let elapsed = start.elapsed();
    assert_eq!(client.call(0) - before, count as u64);
    nanos_each(elapsed, count)
}

/// A call's median time, and the CPU time of both processes without that of the pauses, in µs.
fn cold(client: &mut impl Client) -> [f64; 2] {
    const CALLS: usize = 500;
    let pause = || std::thread::sleep(Duration::from_millis(1));
    let pids = [std::process::id(), client.server().pid()];
    let cpu = || pids.map(cpu_nanos).iter().sum::<u64>() as f64;
    let before = cpu();
    (0..CALLS).for_each(|_| pause());
    let between = cpu();
    let times = (0..CALLS).map(|_| {
        pause();
        nanos_each(time(|| _ = client.call(1)), 1000)
    });
    let time = median(times);
    [
        time,
        ((cpu() - between) - (between - before)) / 1000.0 / CALLS as f64,
    ]
}

fn one_way(client: &mut impl Stream, count: usize) -> f64 {
    let before = client.call(0);
    let elapsed = time(|| {
        client.stream(count);
        assert_eq!(client.call(0) - before, count as u64);
    });
    nanos_each(elapsed, count)
}

fn calls(folder: &Path) {
    let (mut ours, mut tarpc, mut zbus) = (
        ours::Client::start(folder),
        tarpc::Client::start(folder),
        zbus::Client::start(folder),
    );
    let (mut sleeping, mut spinning) = (
        ipc_channel::Client::start(false),
        ipc_channel::Client::start(true),
    );
    let race = Race::run([
        &mut || back_to_back(&mut ours),
        &mut || back_to_back(&mut spinning),
        &mut || back_to_back(&mut sleeping),
        &mut || back_to_back(&mut tarpc),
        &mut || back_to_back(&mut zbus),
    ]);
    race.print(
        "call",
        [
            "frameloop",
            "ipc-channel spinning",
            "ipc-channel",
            "tarpc",
            "zbus",
        ],
        "ns",
    );
    let sleeping = (2..5)
        .map(|peer| race.ratio(peer, 0))
        .fold(f64::MAX, f64::min);
    println!("call-sleeping {sleeping:.2}  against the best of those that do not spin");

    // Its server polls for as long as it lives, so it lives only for its turn.
    let race = Race::run([&mut || back_to_back(&mut ours), &mut || {
        back_to_back(&mut iceoryx::Client::start(folder))
    }]);
    race.print("call-polling", ["frameloop", "iceoryx2 polling"], "ns");
}

fn cold_calls(folder: &Path) {
    let (mut ours, mut bare) = (ours::Client::start(folder), bare::Client::start());
    for (index, row) in ["call-cold", "call-cold-cpu"].into_iter().enumerate() {
        let race = Race::run([&mut || cold(&mut ours)[index], &mut || {
            cold(&mut bare)[index]
        }]);
        race.print(row, ["frameloop", "socket"], "µs");
    }
}

fn streams(folder: &Path) {
    let (mut ours, mut tarpc, mut zbus) = (
        ours::Client::start(folder),
        tarpc::Client::start(folder),
        zbus::Client::start(folder),
    );
    let (mut sleeping, mut spinning) = (
        ipc_channel::Client::start(false),
        ipc_channel::Client::start(true),
    );
    let race = Race::run([
        &mut || one_way(&mut ours, 200_000),
        &mut || one_way(&mut spinning, 50_000),
        &mut || one_way(&mut sleeping, 50_000),
        &mut || one_way(&mut tarpc, 10_000),
        &mut || one_way(&mut zbus, 10_000),
    ]);
    race.print(
        "one-way",
        [
            "frameloop",
            "ipc-channel spinning",
            "ipc-channel",
            "tarpc",
            "zbus",
        ],
        "ns",
    );
}

fn bulk(folder: &Path) {
    let (mut ours, mut theirs) = (
        ours::Client::start(folder),
        ipc_channel::Client::start(false),
    );
    let bytes = Vec::from_iter((0..BULK_BYTES).map(|index| (index % 251) as u8));
    let expected = checksum(&bytes);
    let micros = |hand_over: &mut dyn FnMut() -> u64| {
        nanos_each(
            time(|| (0..10).for_each(|_| assert_eq!(hand_over(), expected))),
            10_000,
        )
    };
    let race = Race::run([&mut || micros(&mut || ours.hand_over(&bytes)), &mut || {
        micros(&mut || theirs.hand_over(&bytes))
    }]);
    race.print("bulk", ["frameloop", "ipc-channel"], "µs");
}

fn idle(folder: &Path) {
    let mut ours = ours::Client::start(folder);
    back_to_back(&mut ours);
    std::thread::sleep(Duration::from_millis(100));
    let count =
        || wake_ups(std::process::id(), "frameloop-link") + wake_ups(ours.server().pid(), "");
    let before = count();
    std::thread::sleep(Duration::from_secs(6));
    println!(
        "idle {}  wake-ups in 6 s, on both sides of a link",
        count() - before
    );
}

/// The ratios are of the cost with 10 clients, each a process, to that with 1,000.
fn clients(folder: &Path) {
    let [mut many, mut few] = [1000, 10].map(|count| {
        let ours = ours::Client::start(folder);
        let others = Vec::from_iter((0..count).map(|_| ours.start_another()));
        (ours, others)
    });
    let race = Race::run([&mut || back_to_back(&mut many.0), &mut || {
        back_to_back(&mut few.0)
    }]);
    race.print("clients-idle", ["among 1000", "among 10"], "ns");
    let in_turn = |(ours, others): &mut (ours::Client, Vec<Process>)| {
        let (before, count) = (cpu_nanos(ours.server().pid()), others.len());
        (0..2000).for_each(|turn| _ = others[turn % count].ask("call"));
        (cpu_nanos(ours.server().pid()) - before) as f64 / 2000.0 / 1000.0
    };
    let race = Race::run([&mut || in_turn(&mut many), &mut || in_turn(&mut few)]);
    race.print(
        "clients-in-turn",
        ["among 1000", "among 10"],
        "µs of the server's CPU",
    );
}

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["--role", "ours", folder] => ours::serve(Path::new(folder)),
        ["--role", "our-client", folder] => ours::call_when_told(Path::new(folder)),
        ["--role", "bare"] => bare::serve(),
        ["--role", "iceoryx", folder] => iceoryx::serve(Path::new(folder)),
        ["--role", "ipc-channel", name, spins] => ipc_channel::serve(name, spins.parse().unwrap()),
        ["--role", "tarpc", socket] => tarpc::serve(Path::new(socket)),
        ["--role", "zbus", socket] => zbus::serve(Path::new(socket)),
        chosen => {
            process::raise_fd_limit();
            let rows = [
                ("call", calls as fn(&Path)),
                ("call-cold", cold_calls),
                ("one-way", streams),
                ("bulk", bulk),
                ("idle", idle),
                ("clients", clients),
            ];
            for (_, run) in rows
                .iter()
                .filter(|row| chosen.is_empty() || chosen.contains(&row.0))
            {
                run(tempfile::tempdir().unwrap().path());
            }
        }
    }
}
