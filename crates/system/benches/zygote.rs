//! Launches through a zygote against launches by `exec`. The program preloads for 100 ms, into 24 MB.

use std::process::ExitCode;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, fs, hint, thread};

use frameloop::compositor::HeadlessOptions;
use frameloop::geometry::Color;
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::View;
use frameloop_system::{Activity, ActivityContext, Bundle, Intent, Program, System, SystemOptions};

struct Page;

impl View for Page {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::WHITE);
    }
}

impl Activity for Page {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        cx.show(Self).unwrap();
    }
}

fn figure(pid: u32, file: &str, name: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
    text.lines()
        .find_map(|it| {
            it.strip_prefix(name)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
        .unwrap()
}

/// The median milliseconds from a launch to its first frame on screen, and the MB of ten apps and any zygote.
fn measure(uses_zygote: bool) -> [f64; 2] {
    let (sender, records) = mpsc::channel();
    let mut options = SystemOptions::temporary()
        .max_cached(20)
        .on_record(move |it| _ = sender.send((it.source.to_string(), it.presented)));
    let names = Vec::from_iter((0..10).map(|it| format!("app{it}")));
    for name in &names {
        let manifest =
            format!("name = '{name}'\nzygote = {uses_zygote}\nactivity = [{{ name = 'Main' }}]");
        options = options.built_in(
            manifest.parse().unwrap(),
            env::current_exe().unwrap(),
            &["--app"],
        );
    }
    let system = System::headless(options, HeadlessOptions::new().size((640, 400))).unwrap();
    let mut times = Vec::from_iter(names.iter().map(|name| {
        let start = Clock::current().now();
        system
            .context()
            .start_activity(&Intent::to(name, "Main"))
            .unwrap();
        let shown = records
            .iter()
            .find_map(|(source, presented)| presented.filter(|_| source == *name))
            .unwrap();
        thread::sleep(Duration::from_millis(400));
        (shown - start).as_secs_f64() * 1000.0
    }));
    times.sort_by(f64::total_cmp);
    let mut pids = Vec::from_iter(
        system
            .context()
            .dump()
            .unwrap()
            .processes
            .iter()
            .map(|it| it.pid),
    );
    pids.extend(uses_zygote.then(|| figure(pids[0], "status", "PPid:") as u32));
    [
        times[5],
        pids.iter()
            .map(|&it| figure(it, "smaps_rollup", "Pss:"))
            .sum::<u64>() as f64
            / 1000.0,
    ]
}

fn main() -> ExitCode {
    if env::args().any(|it| it == "--app") {
        let (start, table) = (Instant::now(), Vec::from_iter(0..3_000_000_u64));
        while start.elapsed() < Duration::from_millis(100) {
            hint::black_box(&table);
        }
        return Program::new().activity("Main", || Page).run();
    } else if env::args().any(|it| it == "--bench") {
        let [forked, executed] = [true, false].map(measure);
        for (index, (name, unit)) in [("launch", "ms"), ("memory", "MB")].into_iter().enumerate() {
            println!(
                "{name} {:.2}  zygote {:.1}, exec {:.1} {unit}",
                executed[index] / forked[index],
                forked[index],
                executed[index]
            );
        }
    }
    ExitCode::SUCCESS
}
