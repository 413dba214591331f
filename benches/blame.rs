//! How often each of the nine stalls is blamed on its bug's own line, on the real clock.
//!
//! `cargo bench --features stacks --bench blame -- [--runs N] [--busy N]` runs each 20 times, beside
//! as many busy processes as asked. It prints each wrong verdict, and fails if there is one. With `--usual` it
//! runs only the last two rows, in which a short stall hides beside longer work that is usual.

#[path = "../tests/stacks/bugs.rs"]
mod bugs;
#[path = "../tests/stacks/stalls.rs"]
mod stalls;

use std::env;
use std::hint::black_box;
use std::process::{Child, Command, ExitCode};
use std::time::Duration;

use frameloop::jank::{ClockKind, Report};
use frameloop::stacks::StackOptions;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::{Frame, Pacing};

/// A process that only uses a CPU, until this is dropped.
struct Busy(Child);

impl Drop for Busy {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A view that always lays out for 12 ms, and once also decodes for 9.
struct Gallery {
    frames: u32,
    decodes_first: bool,
}

impl View for Gallery {
    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, _: &mut Canvas) {
        // A function that is only a tail call would leave no trace of itself on the stack.
        fn lay_out() {
            bugs::compute(Duration::from_millis(12));
            black_box("laid out");
        }
        fn decode() {
            bugs::compute(Duration::from_millis(9));
            black_box("decoded");
        }
        self.frames += 1;
        (self.frames == 25 && self.decodes_first).then(decode);
        lay_out();
        (self.frames == 25 && !self.decodes_first).then(decode);
    }
}

fn beside_usual_work(decodes_first: bool) -> Report {
    let bench = stalls::bench(ClockKind::Cpu).pacing(Pacing::Fixed);
    let bench = bench.stacks(Some(StackOptions::new().not_own("bugs.rs")));
    let gallery = Gallery {
        frames: 0,
        decodes_first,
    };
    bench.run(|app| app.show(gallery)).unwrap()
}

fn names_decode(report: &Report) -> bool {
    let mut codes = report.lines.iter().flat_map(|it| &it.code);
    codes.any(|it| it.location.function().contains("decode"))
}

fn option(name: &str) -> Option<usize> {
    let value = env::args().skip_while(|arg| arg != name).nth(1)?;
    Some(value.parse().expect("an option takes a whole number"))
}

fn main() -> ExitCode {
    if let Some(parent) = option("--spin-for") {
        while std::os::unix::process::parent_id() as usize == parent {}
        return ExitCode::SUCCESS;
    }
    let spin = |_| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--spin-for", &std::process::id().to_string()]);
        Busy(command.spawn().unwrap())
    };
    let _busy = Vec::from_iter((0..option("--busy").unwrap_or(0)).map(spin));
    let (runs, mut wrong) = (option("--runs").unwrap_or(20), 0);
    println!("| bug | in a | view | meter |\n|---|---|---|---|");
    for (bug, place) in stalls::all().filter(|_| !env::args().any(|it| it == "--usual")) {
        let mut count = |run: &dyn Fn() -> Report| {
            let reports = (0..runs).map(|_| run());
            let missed = reports.filter(|report| !stalls::is_blamed(bug, report));
            let missed = missed.inspect(|report| eprintln!("{report}")).count();
            wrong += missed;
            format!("{} of {runs}", runs - missed)
        };
        let view = count(&|| stalls::in_view(bug, place, ClockKind::Real));
        let meter = count(&|| stalls::under_meter(bug, place));
        println!("| {bug:?} | {place:?} | {view} | {meter} |");
    }
    for decodes_first in [true, false] {
        let reports = (0..runs).map(|_| beside_usual_work(decodes_first));
        let missed = reports.filter(|report| !names_decode(report));
        let missed = missed.inspect(|report| eprintln!("{report}")).count();
        wrong += missed;
        let order = if decodes_first { "before" } else { "after" };
        println!(
            "| 9 ms {order} the usual 12 | Draw | {} of {runs} | |",
            runs - missed
        );
    }
    ExitCode::from(u8::from(wrong > 0))
}
