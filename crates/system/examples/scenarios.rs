//! Runs a file of intent and life-cycle scenarios on a real system, on simulated time, and prints
//! what each says. `docs/system.md` has the form of the file.

#[path = "scenarios/mod.rs"]
mod scenarios;

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os()
        .nth(1)
        .ok_or("give the file of scenarios")?;
    for scenario in scenarios::parse(&std::fs::read_to_string(path)?)? {
        println!("scenario {}", scenario.name);
        scenario.run()?.iter().for_each(|line| println!("{line}"));
        println!("end");
    }
    Ok(())
}
