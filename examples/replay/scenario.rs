//! Scenario files.
//!
//! A file has one item a line; blank lines and lines that start with `#` are skipped. A scenario is
//! `scenario NAME`, its operations, optionally `expect` and a trace, and `end`. Times are whole
//! milliseconds, and the clock starts at 1000.
//!
//! | operation | meaning |
//! |---|---|
//! | `post ID DELAY`, `async ID DELAY`, `front ID` | post a message |
//! | `remove ID` | cancel every pending message with this id |
//! | `barrier ID`, `unbarrier ID` | raise or lift a barrier |
//! | `idle ID keep`, `idle ID once`, `unidle ID` | add or remove an idle handler |
//! | `quit`, `quit_safely` | quit |
//! | `advance MS` | run the looper for this long |
//! | `on ID OPERATION` | message or idle handler ID does this whenever it runs |
//! | `work MS` | after `on`: the callback takes this long |
//!
//! Trace lines are `T run ID`, `T idle ID`, `T rejected ID`, `T bad-barrier ID` and `T quit`.

use std::collections::HashMap;
use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Post(u64, Duration),
    Async(u64, Duration),
    Front(u64),
    Remove(u64),
    Barrier(u64),
    Unbarrier(u64),
    Idle { id: u64, keep: bool },
    Unidle(u64),
    Quit,
    QuitSafely,
    Work(Duration),
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Do(Op),
    Advance(Duration),
}

#[derive(Debug, Default)]
pub struct Scenario {
    pub name: String,
    pub reactions: HashMap<u64, Vec<Op>>,
    pub steps: Vec<Step>,
    pub expected: Option<Vec<String>>,
}

/// An error starts with its line's number.
pub fn parse(text: &str) -> Result<Vec<Scenario>, String> {
    let mut scenarios = Vec::new();
    let mut open: Option<(usize, Scenario)> = None;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
        let words: Vec<&str> = line.split_whitespace().collect();
        let outcome = match (&words[..], &mut open) {
            ([], _) => Ok(()),
            ([first, ..], _) if first.starts_with('#') => Ok(()),
            (["scenario", name @ ..], None) if !name.is_empty() => {
                open = Some((
                    number,
                    Scenario {
                        name: name.join(" "),
                        ..Scenario::default()
                    },
                ));
                Ok(())
            }
            (_, None) => Err("expected `scenario NAME`".to_owned()),
            (["scenario", ..], Some(_)) => Err("the scenario before this has no `end`".to_owned()),
            (["end"], Some(_)) => {
                scenarios.extend(open.take().map(|(_, scenario)| scenario));
                Ok(())
            }
            (words, Some((_, scenario))) => scenario.add(words),
        };
        outcome.map_err(|error| format!("{number}: {error}"))?;
    }
    match open {
        Some((number, _)) => Err(format!("{number}: this scenario has no `end`")),
        None if scenarios.is_empty() => Err("1: there is no scenario".to_owned()),
        None => Ok(scenarios),
    }
}

impl Scenario {
    fn add(&mut self, words: &[&str]) -> Result<(), String> {
        match (words, &mut self.expected) {
            (_, Some(trace)) => trace.push(words.join(" ")),
            (["expect"], _) => self.expected = Some(Vec::new()),
            (["advance", ms], _) => self.steps.push(Step::Advance(millis(ms)?)),
            (["work", ..], _) => return Err("`work` needs an `on ID` before it".to_owned()),
            (["on", id, rest @ ..], _) => self
                .reactions
                .entry(number(id)?)
                .or_default()
                .push(op(rest)?),
            _ => self.steps.push(Step::Do(op(words)?)),
        }
        Ok(())
    }
}

fn op(words: &[&str]) -> Result<Op, String> {
    Ok(match *words {
        ["post", id, delay] => Op::Post(number(id)?, millis(delay)?),
        ["async", id, delay] => Op::Async(number(id)?, millis(delay)?),
        ["front", id] => Op::Front(number(id)?),
        ["remove", id] => Op::Remove(number(id)?),
        ["barrier", id] => Op::Barrier(number(id)?),
        ["unbarrier", id] => Op::Unbarrier(number(id)?),
        ["idle", id, mode @ ("keep" | "once")] => Op::Idle {
            id: number(id)?,
            keep: mode == "keep",
        },
        ["unidle", id] => Op::Unidle(number(id)?),
        ["quit"] => Op::Quit,
        ["quit_safely"] => Op::QuitSafely,
        ["work", ms] => Op::Work(millis(ms)?),
        _ => return Err(format!("{:?} is not an operation", words.join(" "))),
    })
}

fn number(word: &str) -> Result<u64, String> {
    word.parse()
        .map_err(|_| format!("{word:?} is not a whole number"))
}

fn millis(word: &str) -> Result<Duration, String> {
    number(word).map(Duration::from_millis)
}
