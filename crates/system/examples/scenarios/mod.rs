//! Reads scenarios, and plays each on a system of its own.

mod components;

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use frameloop::compositor::HeadlessOptions;
use frameloop::looper::{Local, LooperThread};
use frameloop::time::Simulation;
use frameloop_system::{
    Connection, Filter, Flag, Intent, Pattern, Program, Registration, System, SystemOptions,
};

use self::components::{Logged, REGISTRAR, Stage};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Longer than any transition, and shorter than any restart delay.
const SETTLE: Duration = Duration::from_millis(900);
const HOME: &str = "scenario-home";

#[derive(Debug, Default)]
pub struct Scenario {
    pub name: String,
    lines: Vec<Vec<String>>,
    #[allow(dead_code, reason = "only the tests compare")]
    pub expected: Vec<String>,
}

pub fn parse(text: &str) -> Result<Vec<Scenario>> {
    let (mut scenarios, mut is_expecting) = (Vec::<Scenario>::new(), false);
    for line in text
        .trim_start_matches('\u{FEFF}')
        .lines()
        .filter(|it| !it.trim_start().starts_with('#'))
    {
        let words = Vec::from_iter(line.split_whitespace().map(str::to_owned));
        match (words.first().map(String::as_str), scenarios.last_mut()) {
            (None | Some("source"), _) => {}
            (Some("scenario"), _) => scenarios.push(Scenario {
                name: words[1..].join(" "),
                ..Scenario::default()
            }),
            (Some(word @ ("expect" | "end")), _) => is_expecting = word == "expect",
            (_, Some(scenario)) if is_expecting => scenario.expected.push(words.join(" ")),
            (_, Some(scenario)) => scenario.lines.push(words),
            (_, None) => return Err(format!("{line:?} is in no scenario").into()),
        }
    }
    Ok(scenarios)
}

fn pairs(words: &[String]) -> impl Iterator<Item = (&str, String)> {
    words
        .iter()
        .filter_map(|it| it.split_once('='))
        .map(|(key, value)| (key, value.into()))
}

fn filter(words: &[String]) -> Filter {
    let mut filter = Filter::default();
    for (key, value) in pairs(words) {
        let (part, kind) = key.split_once('-').unwrap_or((key, ""));
        let pattern = match kind {
            "prefix" => Pattern::Prefix,
            "suffix" => Pattern::Suffix,
            "glob" => Pattern::Glob,
            _ => Pattern::Literal,
        };
        match part {
            "action" => filter.actions.push(value),
            "category" => filter.categories.push(value),
            "type" => filter.types.push(value),
            "scheme" => filter.schemes.push(value),
            "host" => filter.hosts.push(value),
            "path" => filter.paths.push(pattern(value)),
            _ => filter.ssps.push(pattern(value)),
        }
    }
    filter
}

fn grade(filter: &Filter, words: &[String]) -> String {
    let intent = pairs(words).fold(Intent::default(), |mut intent, (key, value)| match key {
        "category" => intent.category(value),
        "type" => intent.media_type(value),
        "uri" => intent.uri(value),
        _ => {
            intent.action = Some(value);
            intent
        }
    });
    filter
        .matches(&intent)
        .map_or("none".into(), |grade| format!("{grade:?}").to_lowercase())
}

impl Scenario {
    fn declared(&self) -> impl Iterator<Item = &Vec<String>> {
        self.lines.iter().filter(|it| {
            matches!(it[0].as_str(), "activity" | "service" | "receiver") && it.len() > 1
        })
    }

    fn stage(&self) -> Stage {
        let package = |line: &[String]| {
            pairs(line)
                .find(|it| it.0 == "package")
                .map_or("main".into(), |it| it.1)
        };
        let hooks = self
            .lines
            .iter()
            .filter(|it| it[0] == "on" && it.len() > 4)
            .map(|it| (it[1].clone(), it[2].clone(), it[3..].to_vec()));
        Stage {
            packages: self
                .declared()
                .map(|it| (it[1].clone(), package(it)))
                .collect(),
            hooks: Vec::from_iter(hooks).into(),
            ..Stage::default()
        }
    }

    fn options(&self, stage: &Arc<Stage>) -> Result<SystemOptions> {
        let mut packages = BTreeMap::<&str, (String, Program, Vec<Logged>)>::new();
        for line in self.declared() {
            let (it, kind) = (
                Logged {
                    stage: Arc::clone(stage),
                    name: line[1].clone(),
                    options: line[2..].to_vec(),
                },
                line[0].as_str(),
            );
            let (manifest, program, receivers) =
                packages.entry(&stage.packages[&line[1]]).or_default();
            if kind == "receiver" && !it.has("manifest") {
                receivers.push(it);
                continue;
            }
            writeln!(
                manifest,
                "[[{kind}]]\nname = {:?}\nexported = true",
                it.name
            )?;
            *program = match kind {
                "activity" => {
                    let mode = ["single-top", "single-task", "single-instance"]
                        .into_iter()
                        .find(|mode| it.has(mode))
                        .unwrap_or("standard");
                    writeln!(
                        manifest,
                        "launch-mode = {mode:?}\ntranslucent = {}\nrelaunch = {}",
                        it.has("translucent"),
                        !it.has("handles-config")
                    )?;
                    program.clone().activity(&line[1], move || it.clone())
                }
                "service" => program.clone().service(&line[1], move || it.clone()),
                _ => {
                    writeln!(
                        manifest,
                        "filter = [{{ action = {:?}, priority = {} }}]",
                        it.filter().actions,
                        it.filter().priority
                    )?;
                    program
                        .clone()
                        .receiver(&line[1], move |_, broadcast| it.receive(broadcast))
                }
            };
        }
        let home = Logged {
            stage: Arc::default(),
            name: HOME.into(),
            options: Vec::new(),
        };
        let manifest = format!(
            "name = {HOME:?}\n[[activity]]\nname = 'Home'\nfilter = [{{ action = 'main', category = 'home' }}]"
        );
        let mut options = SystemOptions::temporary().max_cached(1000).on_thread(
            manifest.parse()?,
            Program::new().activity("Home", move || home.clone()),
        );
        for (package, (manifest, program, receivers)) in packages {
            let manifest =
                format!("name = {package:?}\n{manifest}[[receiver]]\nname = {REGISTRAR:?}");
            options = options.on_thread(
                manifest.parse()?,
                program.receiver(REGISTRAR, move |cx, broadcast| {
                    components::register(&receivers, cx, &broadcast)
                }),
            );
        }
        Ok(options)
    }

    pub fn run(&self) -> Result<Vec<String>> {
        let (simulation, stage) = (Simulation::new(), Arc::new(self.stage()));
        let system =
            System::headless(self.options(&stage)?, HeadlessOptions::new().size((32, 24)))?;
        let driver = LooperThread::spawn("driver", |local| Ok((local.clone(), BTreeMap::new())))?;
        let (mut output, mut last_filter, mut displays) = (Vec::new(), Filter::default(), 0);
        simulation.advance(SETTLE)?;
        for line in &self.lines {
            match (line[0].as_str(), &line[1..]) {
                ("activity" | "service" | "receiver" | "on", _) => {}
                ("filter", words) => last_filter = filter(words),
                ("match", words) => output.push(grade(&last_filter, words)),
                ("clear", _) => stage.log.lock().unwrap().clear(),
                ("trace", names) => {
                    let log = stage.log.lock().unwrap();
                    output.push(
                        log.iter()
                            .filter(|it| names.contains(&it.0))
                            .fold("trace".into(), |line, (name, event)| {
                                format!("{line} {name}.{event}")
                            }),
                    );
                }
                ("stack", _) => {
                    let front = system
                        .context()
                        .dump()?
                        .tasks
                        .into_iter()
                        .take(1)
                        .flatten()
                        .filter(|it| it.package != HOME);
                    output
                        .push(front.fold("stack".into(), |line, it| format!("{line} {}", it.name)));
                }
                ("wait", [time]) => simulation.advance(Duration::from_millis(time.parse()?))?,
                (op, _) => {
                    let (line, stage, cx) =
                        (line.clone(), Arc::clone(&stage), system.context().clone());
                    if op == "config" {
                        displays += 1;
                        system.compositor().resize((24, 32 + displays), 1.0)?;
                    } else {
                        driver.call(Duration::MAX, move |(local, bindings)| {
                            drive(&line, &stage, &cx, local, bindings)
                        })??;
                    }
                    // What follows a kill must come before the first restart, unless the scenario waits.
                    simulation.advance(
                        if op == "kill" || self.lines.iter().all(|it| it[0] != "activity") {
                            SETTLE / 20
                        } else {
                            SETTLE
                        },
                    )?;
                }
            }
        }
        Ok(output)
    }
}

fn drive(
    line: &[String],
    stage: &Arc<Stage>,
    cx: &frameloop_system::Context,
    local: &Local,
    bindings: &mut BTreeMap<String, Registration>,
) -> frameloop_system::Result<()> {
    match (line[0].as_str(), &line[1..]) {
        ("launch", [name, flags @ ..]) => {
            cx.start_activity(&stage.intent(name, flags).flag(Flag::NewTask))?
        }
        ("start" | "start-for-result" | "finish" | "recreate", [_, ..]) => stage.post(line.into()),
        ("back", _) => cx.back()?,
        ("home", _) => cx.home()?,
        ("start-service", [name, label @ ..]) => {
            cx.start_service(&stage.intent(name, &[]).extra("label", label.join(" ")))?
        }
        ("stop-service", [name]) => cx.stop_service(&stage.intent(name, &[]))?,
        ("bind", [connection, name, auto @ ..]) => {
            let (theirs, own_name) = (Arc::clone(stage), connection.clone());
            let on_change = move |change| match change {
                Connection::Connected(_) => theirs.note(&own_name, "connected"),
                Connection::Disconnected => theirs.note(&own_name, "disconnected"),
                _ => {}
            };
            bindings.insert(
                connection.clone(),
                cx.bind_service(
                    local,
                    &stage.intent(name, &[]),
                    if auto.is_empty() {
                        frameloop_system::Bind::IfRunning
                    } else {
                        frameloop_system::Bind::Create
                    },
                    on_change,
                )?,
            );
        }
        ("unbind", [connection]) => _ = bindings.remove(connection),
        (op @ ("register" | "unregister"), [name]) => {
            let mut intent = stage.intent(name, &[]).extra("name", name);
            (intent.action, intent.component) = (Some(op.into()), Some(REGISTRAR.into()));
            cx.broadcast(&intent)?;
        }
        ("broadcast", [action, options @ ..]) => {
            let (intent, theirs) = (
                pairs(options).fold(Intent::new(action), |intent, it| intent.package(it.1)),
                Arc::clone(stage),
            );
            match options.iter().any(|it| it == "ordered") {
                true => {
                    cx.broadcast_ordered(local, &intent, Duration::from_secs(10), move |_| {
                        theirs.note("sender", "receive")
                    })?
                }
                false => cx.broadcast(&intent)?,
            }
        }
        ("kill", [package]) => cx.kill(package)?,
        _ => {
            return Err(frameloop_system::Error::Refused(format!(
                "{line:?} is no op"
            )));
        }
    }
    Ok(())
}
