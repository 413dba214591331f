//! Reads scenarios, and plays each on a system of its own.

mod components;
mod packages;
mod player;
mod script;

use std::error::Error;
use std::fmt::Display;

use self::player::Player;
use self::script::Script;

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Debug)]
pub struct Scenario {
    pub name: String,
    /// The number of its first line.
    start: usize,
    lines: Vec<Line>,
    #[allow(dead_code, reason = "only the tests compare")]
    pub expected: Vec<String>,
}

#[derive(Debug)]
struct Line {
    number: usize,
    text: String,
}

fn at_line(number: usize, error: impl Display) -> Box<dyn Error> {
    format!("line {number}: {error}").into()
}

/// Splits a file into its scenarios. Their declarations and ops are checked when they run.
pub fn parse(text: &str) -> Result<Vec<Scenario>> {
    let mut scenarios = Vec::new();
    let mut current: Option<Scenario> = None;
    let mut is_expecting = false;
    for (number, line) in (1..).zip(text.trim_start_matches('\u{FEFF}').lines()) {
        let words: Vec<&str> = line.split_whitespace().collect();
        match (words.as_slice(), &mut current) {
            ([], _) => {}
            ([first, ..], _) if first.starts_with('#') => {}
            (["scenario"], _) => return Err(at_line(number, "a scenario needs a name")),
            (["scenario", name @ ..], _) => {
                is_expecting = false;
                scenarios.extend(current.replace(Scenario {
                    name: name.join(" "),
                    start: number,
                    lines: Vec::new(),
                    expected: Vec::new(),
                }));
            }
            (_, None) => return Err(at_line(number, format!("{line:?} is in no scenario"))),
            (["source", ..], _) => {}
            (["expect"], _) => is_expecting = true,
            (["end"], _) => scenarios.extend(current.take()),
            (_, Some(scenario)) if is_expecting => scenario.expected.push(words.join(" ")),
            (_, Some(scenario)) => scenario.lines.push(Line {
                number,
                text: words.join(" "),
            }),
        }
    }
    scenarios.extend(current);
    Ok(scenarios)
}

impl Scenario {
    /// Returns the lines that it prints.
    pub fn run(&self) -> Result<Vec<String>> {
        let script = Script::read(&self.lines)?;
        let mut player = Player::start(&script).map_err(|error| at_line(self.start, error))?;
        let mut output = Vec::new();
        for (number, op) in script.ops {
            output.extend(player.play(op).map_err(|error| at_line(number, error))?);
        }
        Ok(output)
    }
}
