//! Android's recorded traces, and random scenarios against a naive model.

use std::time::Duration;

use proptest::collection::{hash_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::player::play;
use crate::scenario::{Op, Scenario, Step, parse};

fn recorded() -> Vec<Scenario> {
    let scenarios = parse(include_str!("../data/scenarios.txt")).unwrap();
    assert_eq!(scenarios.len(), 220);
    scenarios
}

#[test]
fn the_looper_gives_androids_traces() {
    for scenario in recorded() {
        assert_eq!(
            Some(play(&scenario).unwrap()),
            scenario.expected,
            "{}",
            scenario.name
        );
    }
}

#[test]
fn the_model_gives_androids_traces() {
    for scenario in recorded() {
        assert_eq!(
            Model::play(&scenario),
            scenario.expected,
            "{}",
            scenario.name
        );
    }
}

#[test]
fn a_bad_scenario_file_is_refused_with_its_line() {
    for (text, error) in [
        ("", "1: there is no scenario"),
        ("post 1 2", "1: expected `scenario NAME`"),
        (
            "scenario a\npost 1 -2\nend",
            "2: \"-2\" is not a whole number",
        ),
        (
            "scenario a\non 1 advance 2\nend",
            "2: \"advance 2\" is not an operation",
        ),
        ("\nscenario a\nadvance 1", "2: this scenario has no `end`"),
    ] {
        assert_eq!(parse(text).unwrap_err(), error);
    }
    assert_eq!(
        parse("\u{feff}scenario a\r\nadvance 1\r\nend\r\n").unwrap()[0].expected,
        None
    );
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Ordinary,
    Async,
    Barrier,
}

#[derive(Clone, Copy)]
struct IdleHandler {
    id: u64,
    serial: usize,
    keep: bool,
    fresh: bool,
}

/// One sorted list, searched from the start for everything.
#[derive(Default)]
struct Model {
    now: u64,
    entries: Vec<(u64, Kind, u64)>,
    idle: Vec<IdleHandler>,
    serial: usize,
    owed: bool,
    in_pass: bool,
    closing: bool,
    ended: bool,
    lifted_by_quit: Vec<u64>,
    trace: Vec<String>,
}

impl Model {
    /// Gives `None` for a scenario that runs away.
    fn play(scenario: &Scenario) -> Option<Vec<String>> {
        let mut model = Self {
            now: 1000,
            ..Self::default()
        };
        for step in &scenario.steps {
            match *step {
                Step::Do(op) => model.apply(op),
                Step::Advance(duration) => model.advance(scenario, model.after(duration))?,
            }
        }
        Some(model.trace)
    }

    fn after(&self, duration: Duration) -> u64 {
        self.now + duration.as_millis() as u64
    }

    fn log(&mut self, event: &str, id: u64) {
        self.trace.push(format!("{} {event} {id}", self.now));
    }

    fn insert(&mut self, when: u64, kind: Kind, id: u64) {
        let place = self
            .entries
            .partition_point(|entry| when > 0 && entry.0 <= when);
        match (self.closing, kind) {
            (true, Kind::Barrier) => {}
            (true, _) => self.log("rejected", id),
            _ => self.entries.insert(place, (when, kind, id)),
        }
    }

    fn remove(&mut self, barrier: bool, id: u64) -> bool {
        let before = self.entries.len();
        self.entries
            .retain(|entry| (entry.1 == Kind::Barrier, entry.2) != (barrier, id));
        self.entries.len() < before
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Post(id, delay) => self.insert(self.after(delay), Kind::Ordinary, id),
            Op::Async(id, delay) => self.insert(self.after(delay), Kind::Async, id),
            Op::Front(id) => self.insert(0, Kind::Ordinary, id),
            Op::Remove(id) => drop(self.remove(false, id)),
            Op::Barrier(id) => {
                self.remove(true, id);
                self.insert(self.now, Kind::Barrier, id);
            }
            Op::Unbarrier(id) => {
                let held = self
                    .lifted_by_quit
                    .extract_if(.., |other| *other == id)
                    .count()
                    > 0;
                if !self.remove(true, id) && !held {
                    self.log("bad-barrier", id);
                }
            }
            Op::Idle { id, keep } => {
                self.apply(Op::Unidle(id));
                self.serial += 1;
                self.idle.push(IdleHandler {
                    id,
                    serial: self.serial,
                    keep,
                    fresh: !self.in_pass,
                });
            }
            Op::Unidle(id) => self.idle.retain(|handler| handler.id != id),
            Op::Quit | Op::QuitSafely => {
                let barriers = self
                    .entries
                    .extract_if(.., |entry| entry.1 == Kind::Barrier);
                self.lifted_by_quit.extend(barriers.map(|entry| entry.2));
                self.entries
                    .retain(|entry| matches!(op, Op::QuitSafely) && entry.0 <= self.now);
                self.closing = true;
            }
            Op::Work(duration) => self.now = self.after(duration),
        }
    }

    fn run(&mut self, scenario: &Scenario, event: &str, id: u64) {
        self.log(event, id);
        scenario
            .reactions
            .get(&id)
            .into_iter()
            .flatten()
            .for_each(|&op| self.apply(op));
    }

    fn advance(&mut self, scenario: &Scenario, target: u64) -> Option<()> {
        while !self.ended {
            if self.trace.len() > 1000 {
                return None;
            }
            let stalled = self
                .entries
                .first()
                .is_some_and(|entry| entry.1 == Kind::Barrier);
            let candidate = self
                .entries
                .iter()
                .position(|entry| !stalled || entry.1 == Kind::Async);
            let when = candidate.map_or(u64::MAX, |place| self.entries[place].0);
            if let Some(place) = candidate.filter(|_| when <= self.now) {
                let id = self.entries.remove(place).2;
                self.run(scenario, "run", id);
                self.owed = true;
            } else if self.closing {
                self.trace.push(format!("{} quit", self.now));
                self.ended = true;
            } else if !stalled && (self.owed || self.idle.iter().any(|handler| handler.fresh)) {
                self.idle_pass(scenario);
            } else if when <= target {
                self.now = when;
            } else {
                break;
            }
        }
        self.now = self.now.max(target);
        Some(())
    }

    fn idle_pass(&mut self, scenario: &Scenario) {
        let owed = std::mem::take(&mut self.owed);
        let chosen: Vec<_> = self
            .idle
            .iter()
            .copied()
            .filter(|it| owed || it.fresh)
            .collect();
        self.idle
            .iter_mut()
            .for_each(|handler| handler.fresh = false);
        self.in_pass = true;
        for handler in chosen {
            if !self.closing && self.idle.iter().any(|other| other.serial == handler.serial) {
                self.run(scenario, "idle", handler.id);
                self.idle
                    .retain(|other| handler.keep || other.serial != handler.serial);
            }
        }
        self.in_pass = false;
    }
}

fn millis(most: u64) -> impl Strategy<Value = Duration> {
    prop_oneof![Just(0), 0..=most].prop_map(Duration::from_millis)
}

fn op() -> impl Strategy<Value = Op> {
    let (message, barrier, idle) = (0..8u64, 0..3u64, 8..11u64);
    prop_oneof![
        40 => (message.clone(), millis(20)).prop_map(|(id, delay)| Op::Post(id, delay)),
        15 => (message.clone(), millis(20)).prop_map(|(id, delay)| Op::Async(id, delay)),
        8 => message.clone().prop_map(Op::Front),
        12 => message.prop_map(Op::Remove),
        8 => barrier.clone().prop_map(Op::Barrier),
        16 => barrier.prop_map(Op::Unbarrier),
        10 => (idle.clone(), any::<bool>()).prop_map(|(id, keep)| Op::Idle { id, keep }),
        4 => idle.prop_map(Op::Unidle),
        1 => prop_oneof![Just(Op::Quit), Just(Op::QuitSafely)],
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn random_scenarios_match_the_model(
        reactions in hash_map(0..11u64, vec(prop_oneof![3 => op(), 1 => millis(9).prop_map(Op::Work)], 1..3), 0..6),
        mut steps in vec(prop_oneof![4 => op().prop_map(Step::Do), 1 => millis(15).prop_map(Step::Advance)], 1..50),
    ) {
        steps.push(Step::Advance(Duration::from_millis(40)));
        let scenario = Scenario { reactions, steps, ..Scenario::default() };
        let expected = Model::play(&scenario);
        prop_assume!(expected.is_some());
        prop_assert_eq!(play(&scenario).ok(), expected);
    }
}
