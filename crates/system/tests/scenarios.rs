//! Scenarios: the project's own, and any that `FRAMELOOP_SCENARIOS` names.

#[path = "../examples/scenarios/mod.rs"]
mod scenarios;

fn check(text: &str, least: usize) {
    let all = scenarios::parse(text).unwrap();
    let failure = |it: &scenarios::Scenario| {
        Some(it.run().unwrap())
            .filter(|got| *got != it.expected)
            .map(|got| format!("{}: {got:?}, not {:?}", it.name, it.expected))
    };
    let failures = Vec::from_iter(all.iter().filter_map(failure));
    assert!(
        failures.is_empty() && all.len() >= least,
        "{}",
        failures.join("\n")
    );
}

#[test]
fn its_own_scenarios_pass() {
    check(include_str!("data/scenarios.txt"), 15);
}

#[test]
#[ignore = "it needs FRAMELOOP_SCENARIOS"]
fn other_scenarios_pass() {
    check(
        &std::fs::read_to_string(std::env::var_os("FRAMELOOP_SCENARIOS").unwrap()).unwrap(),
        1,
    );
}
