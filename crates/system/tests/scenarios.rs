//! Scenarios: the project's own, and any that `FRAMELOOP_SCENARIOS` names.

#[path = "../examples/scenarios/mod.rs"]
mod scenarios;

fn check(text: &str, least: usize) {
    let all = scenarios::parse(text).unwrap();
    assert!(all.len() >= least);
    let mut failures = Vec::new();
    for scenario in &all {
        let output = scenario.run().unwrap();
        if output != scenario.expected {
            failures.push(format!(
                "{}: {output:?}, not {:?}",
                scenario.name, scenario.expected
            ));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn its_own_scenarios_pass() {
    check(include_str!("data/scenarios.txt"), 85);
}

#[test]
#[ignore = "it needs FRAMELOOP_SCENARIOS"]
fn other_scenarios_pass() {
    let path = std::env::var_os("FRAMELOOP_SCENARIOS").unwrap();
    check(&std::fs::read_to_string(path).unwrap(), 1);
}

#[test]
fn a_malformed_scenario_gets_an_error_with_its_line() {
    for bad in [
        "jump",
        "activity",
        "activity A",
        "activity B tall",
        "receiver R priority=high",
        "launch B",
        "launch A sideways",
        "start A",
        "finish",
        "on A",
        "on A wake finish A",
        "on A create back",
        "wait soon",
        "wait 99999999999999999999",
        "filter colour=red",
        "match action",
        "bind c A",
        "broadcast x loudly",
        "kill nobody",
        "scenario",
    ] {
        let text = format!("scenario s\r\nactivity A\r\n\r\n{bad}\r\nend\r\n");
        let error = scenarios::parse(&text)
            .and_then(|all| all[0].run())
            .unwrap_err();
        assert!(error.to_string().starts_with("line 4: "), "{bad}: {error}");
    }
    let error = scenarios::parse("scenario s\nend\nback").unwrap_err();
    assert!(error.to_string().starts_with("line 3: "), "{error}");
}
