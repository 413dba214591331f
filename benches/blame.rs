//! How often each of the nine stalls is blamed on its bug's own line, on the real clock.
//!
//! `cargo bench --features stacks --bench blame -- [--runs N] [--busy N]` runs each 20 times, beside
//! as many busy processes as asked. It prints each wrong verdict, and fails if there is one.

#[path = "../tests/stacks/bugs.rs"]
mod bugs;
#[path = "../tests/stacks/stalls.rs"]
mod stalls;

use std::env;
use std::process::{Child, Command, ExitCode};

use frameloop::jank::{ClockKind, Report};

/// A process that only uses a CPU, until this is dropped.
struct Busy(Child);

impl Drop for Busy {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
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
    for (bug, place) in stalls::all() {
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
    ExitCode::from(u8::from(wrong > 0))
}
