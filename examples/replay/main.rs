//! Plays message queue scenarios on the looper, and prints their traces.
//!
//! `cargo run --release --example replay -- tests/data/scenarios.txt`
//!
//! It exits with 1 if a trace is not the expected one, and with 2 if the file cannot be read.

mod player;
mod scenario;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use scenario::Scenario;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let outcome = match &arguments[..] {
        [path] => {
            read(Path::new(path)).and_then(|all| replay(&all).map_err(|error| error.to_string()))
        }
        _ => Err("usage: replay FILE".to_owned()),
    };
    match outcome {
        Ok(all_match) => ExitCode::from(u8::from(!all_match)),
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}

fn read(path: &Path) -> Result<Vec<Scenario>, String> {
    let name = path.display();
    let text = fs::read_to_string(path).map_err(|error| format!("{name}: {error}"))?;
    scenario::parse(&text).map_err(|error| format!("{name}:{error}"))
}

fn replay(scenarios: &[Scenario]) -> io::Result<bool> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let mut all_match = true;
    for scenario in scenarios {
        let name = scenario.name.replace(char::is_control, "\u{fffd}");
        writeln!(out, "scenario {name}")?;
        let problem = match player::play(scenario) {
            Ok(trace) => {
                trace.iter().try_for_each(|line| writeln!(out, "{line}"))?;
                scenario
                    .expected
                    .as_deref()
                    .and_then(|expected| difference(expected, &trace))
            }
            Err(error) => Some(error.to_string()),
        };
        writeln!(out, "end")?;
        if let Some(problem) = problem {
            eprintln!("{name}: {problem}");
            all_match = false;
        }
    }
    out.flush()?;
    Ok(all_match)
}

fn difference(expected: &[String], trace: &[String]) -> Option<String> {
    let at = (0..expected.len().max(trace.len())).find(|&at| expected.get(at) != trace.get(at))?;
    let show = |lines: &[String]| {
        lines
            .get(at)
            .map_or("the end".to_owned(), |line| format!("{line:?}"))
    };
    Some(format!(
        "trace line {} should be {}, but is {}",
        at + 1,
        show(expected),
        show(trace)
    ))
}
