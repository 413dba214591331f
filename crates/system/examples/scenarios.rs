//! Runs a file of intent and life-cycle scenarios on a real system, on simulated time, and prints
//! what each says. `tests/data/scenarios.txt` shows the form of the file.

#[path = "scenarios/mod.rs"]
mod scenarios;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1).map(PathBuf::from) else {
        eprintln!("usage: scenarios FILE");
        return ExitCode::FAILURE;
    };
    run_file(&path).unwrap_or_else(|error| {
        eprintln!("{}: {error}", path.display());
        ExitCode::FAILURE
    })
}

/// A scenario that fails is reported, and the others still run.
fn run_file(path: &Path) -> scenarios::Result<ExitCode> {
    let mut code = ExitCode::SUCCESS;
    for scenario in scenarios::parse(&std::fs::read_to_string(path)?)? {
        println!("scenario {}", scenario.name);
        match scenario.run() {
            Ok(output) => {
                for line in output {
                    println!("{line}");
                }
            }
            Err(error) => {
                eprintln!("{}: {error}", path.display());
                code = ExitCode::FAILURE;
            }
        }
        println!("end");
    }
    Ok(code)
}
