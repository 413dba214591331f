//! The managers on their own, with apps that answer at once or never.

use std::collections::BTreeSet;
use std::time::Duration;

use frameloop::geometry::Size;

use super::broadcasts::MAX_SENDINGS;
use super::health::MAX_WORK;
use super::starts::{MAX_ACTIVITIES, MAX_PENDING};
use super::{Effect, Manager};
use crate::protocol::{Command, Delivery, Id, Interest, Outcome, Request, ServiceCall};
use crate::{ActivityState, Bundle, Error, Filter, Flag, Intent, Manifest, Restart, Result};

const PACKAGES: [&str; 6] = ["home", "a", "b", "c", "d", "e"];
const ACTIVITIES: [&str; 5] = ["Main", "Top", "Task", "Alone", "Glass"];

fn manifest(name: &str) -> Manifest {
    let category = if name == "home" { "home" } else { "launcher" };
    let text = format!(
        "name = '{name}'
        activity = [
            {{ name = 'Main', relaunch = true, filter = [{{ action = 'main', category = '{category}' }}] }},
            {{ name = 'Top', exported = true, launch-mode = 'single-top' }},
            {{ name = 'Task', exported = true, launch-mode = 'single-task' }},
            {{ name = 'Alone', exported = true, launch-mode = 'single-instance' }},
            {{ name = 'Glass', exported = true, translucent = true }},
        ]
        service = [{{ name = 'Work', exported = true }}]
        receiver = [{{ name = 'Ear', filter = [{{ action = 'x' }}] }}]"
    );
    text.parse().unwrap()
}

#[derive(Default)]
struct Rig {
    manager: Manager,
    /// The packages that answer nothing.
    stuck: BTreeSet<&'static str>,
    /// What services answer to a command.
    restart: Restart,
    commands: Vec<Command>,
    deliveries: Vec<Delivery>,
}

impl Rig {
    fn new() -> Self {
        let mut rig = Self::default();
        rig.manager.max_cached = 10;
        for name in PACKAGES {
            rig.manager.set_package(name, Some(manifest(name)));
        }
        rig.manager.boot();
        rig.settle();
        rig
    }

    fn settle(&mut self) {
        for _ in 0..1000 {
            let due = self.manager.update();
            if self.manager.effects.is_empty() {
                assert!(due.is_none_or(|due| due >= self.manager.now));
                return;
            }
            for effect in std::mem::take(&mut self.manager.effects) {
                self.perform(effect);
            }
        }
        panic!("the managers do not settle");
    }

    fn perform(&mut self, effect: Effect) {
        match effect {
            Effect::Spawn(process, _) => {
                self.manager.set_pid(process, 1);
                // The process may have been killed since.
                let _ = self.manager.attach(process);
            }
            Effect::Run {
                process,
                work,
                command,
            } => {
                let package = self.manager.package_of(Some(process));
                if package.is_some_and(|package| !self.stuck.contains(package)) {
                    self.manager
                        .done(Some(process), work, self.answer(&command));
                }
                self.commands.push(command);
            }
            Effect::Deliver(_, delivery) => self.deliveries.push(delivery),
            Effect::Arrange(_) => self.manager.transition_ended(),
            _ => {}
        }
    }

    fn answer(&self, command: &Command) -> Outcome {
        match command {
            Command::Activity(step) => Outcome::Activity(step.to, Some(Bundle::new())),
            Command::Service(_, ServiceCall::Command(..)) => Outcome::Restart(self.restart),
            Command::Service(_, ServiceCall::Unbind(_)) => Outcome::WantsRebind(true),
            Command::Receiver(..) => Outcome::Received(Bundle::new(), false),
            _ => Outcome::Nothing,
        }
    }

    fn wait(&mut self, time: Duration) {
        self.manager.set_time(self.manager.now + time);
        self.settle();
    }

    /// `from` is a package with a process, or any other text for a program outside the packages.
    fn request(&mut self, from: &str, request: Request) -> Result<()> {
        let result = self.manager.request(self.manager.process_of(from), request);
        self.settle();
        result
    }

    fn register(&mut self, from: &str, interest: Interest) -> Result<Id> {
        let result = self
            .manager
            .register(self.manager.process_of(from), interest);
        self.settle();
        result
    }

    fn open(&mut self, intent: Intent) -> Result<()> {
        self.wait(Duration::from_millis(1));
        self.request("", Request::StartActivity(intent, None, None))
    }

    fn top(&self) -> Option<Id> {
        self.manager.order().last().copied()
    }

    fn running(&self) -> Vec<String> {
        let processes = self.manager.dump().processes;
        processes
            .into_iter()
            .map(|process| process.package)
            .collect()
    }

    fn free_memory(&mut self) -> Vec<String> {
        self.manager.free_memory();
        self.settle();
        self.running()
    }
}

/// How many tries succeed before one is refused.
fn count_until_refused(mut attempt: impl FnMut() -> Result<()>) -> usize {
    let refused = (0..10_000).position(|_| matches!(attempt(), Err(Error::Refused(_))));
    refused.expect("there is no limit")
}

#[test]
fn memory_is_freed_from_the_least_needed_process_up() {
    let mut rig = Rig::new();
    for package in ["a", "b", "c", "d"] {
        rig.open(Intent::launch(package)).unwrap();
    }
    rig.request("", Request::StartService(Intent::to("e", "Work")))
        .unwrap();
    let ranked = ["d", "e", "home", "c", "b", "a"];
    assert_eq!(rig.running(), ranked);
    for left in [5, 4, 3, 2, 1, 1] {
        assert_eq!(rig.free_memory(), ranked[..left]);
    }
}

#[test]
fn memory_is_not_freed_from_what_the_user_would_miss() {
    let mut rig = Rig::new();
    rig.open(Intent::launch("a")).unwrap();
    rig.open(Intent::to("b", "Glass")).unwrap();
    rig.register("b", Interest::Binding(Intent::to("c", "Work"), true))
        .unwrap();
    rig.register("c", Interest::Binding(Intent::to("d", "Work"), true))
        .unwrap();
    rig.request("", Request::StartService(Intent::to("e", "Work")))
        .unwrap();
    rig.request("e", Request::Notice("Work".into(), Some("playing".into())))
        .unwrap();
    for _ in 0..2 {
        assert_eq!(rig.free_memory(), ["b", "a", "c", "d", "e"]);
    }
}

#[test]
fn a_long_command_delays_a_restart_unless_the_service_has_a_notice() {
    for (notice, delay) in [(None, 40), (Some("Playing".to_owned()), 1)] {
        let mut rig = Rig::new();
        rig.restart = Restart::Redeliver;
        rig.request("", Request::StartService(Intent::to("a", "Work")))
            .unwrap();
        rig.request("a", Request::Notice("Work".into(), notice))
            .unwrap();
        rig.wait(Duration::from_secs(20));
        let process = rig.manager.process_of("a").unwrap();
        rig.manager.exited(process, false);
        let service = rig.manager.services.values().next().unwrap();
        let due = rig.manager.now + Duration::from_secs(delay);
        assert_eq!(service.restart_at, Some(due));
    }
}

#[test]
fn a_package_that_is_full_of_activities_blocks_no_other() {
    let mut rig = Rig::new();
    let another = Intent::to("a", "Main").flag(Flag::MultipleTask);
    assert_eq!(
        count_until_refused(|| rig.open(another.clone())),
        MAX_ACTIVITIES
    );
    rig.request("", Request::Home).unwrap();
    assert_eq!(rig.manager.focus(), Some("home"));
    rig.open(Intent::launch("b")).unwrap();
    rig.open(Intent::to("a", "Main")).unwrap();
}

#[test]
fn the_home_screen_waits_only_half_a_second_for_an_app_that_is_stuck() {
    for is_resumed in [true, false] {
        let mut rig = Rig::new();
        if is_resumed {
            rig.open(Intent::launch("a")).unwrap();
        }
        rig.stuck.insert("a");
        rig.open(Intent::launch("a")).unwrap();
        rig.request("", Request::Home).unwrap();
        let home = rig.top().unwrap();
        rig.wait(Duration::from_millis(499));
        assert_ne!(rig.manager.activities[&home].state, ActivityState::Resumed);
        rig.wait(Duration::from_millis(1));
        assert_eq!(rig.manager.activities[&home].state, ActivityState::Resumed);
    }
}

#[test]
fn a_stuck_activity_holds_only_so_many_intents_and_results() {
    let mut rig = Rig::new();
    rig.stuck.insert("a");
    for _ in 0..2 * MAX_PENDING {
        rig.open(Intent::to("a", "Top")).unwrap();
    }
    let top = rig.top();
    assert_eq!(
        rig.manager.activities[&top.unwrap()].intents.len(),
        MAX_PENDING
    );
    let cancelled = Request::StartActivity(Intent::launch("b"), top, Some(1));
    assert_eq!(
        count_until_refused(|| rig.request("a", cancelled.clone())),
        MAX_PENDING
    );
}

#[test]
fn a_stuck_process_is_given_only_so_much_work() {
    let mut rig = Rig::new();
    rig.stuck.insert("a");
    let service = Intent::to("a", "Work");
    count_until_refused(|| {
        rig.manager
            .request(None, Request::StopService(service.clone()))?;
        rig.request("", Request::StartService(service.clone()))
    });
    rig.request("", Request::Broadcast(Intent::new("x").package("a")))
        .unwrap();
    // The last stop is not refused, and adds the call that destroys the service.
    assert_eq!(rig.manager.work.len(), MAX_WORK + 1);
}

#[test]
fn a_service_forgets_the_oldest_of_many_intents_that_have_no_clients() {
    let mut rig = Rig::new();
    rig.request("", Request::StartService(Intent::to("a", "Work")))
        .unwrap();
    let mut visit = |number: usize| {
        let intent = Intent::to("a", "Work").uri(format!("n:{number}"));
        let binding = rig.register("", Interest::Binding(intent, true)).unwrap();
        let call = rig.commands.pop();
        rig.manager.release(binding);
        rig.settle();
        call
    };
    for number in 0..200 {
        visit(number);
    }
    assert!(matches!(
        visit(199),
        Some(Command::Service(_, ServiceCall::Rebind(_)))
    ));
    assert!(matches!(
        visit(0),
        Some(Command::Service(_, ServiceCall::Bind(_)))
    ));
}

#[test]
fn endless_ordered_broadcasts_end_and_block_no_other_sender() {
    let mut rig = Rig::new();
    rig.open(Intent::launch("a")).unwrap();
    rig.register("", Interest::Broadcasts(Filter::new("x")))
        .unwrap();
    let endless = Interest::Result(Intent::new("x"), Duration::MAX);
    let sender = rig.manager.process_of("a");
    assert_eq!(
        count_until_refused(|| rig.manager.register(sender, endless.clone()).map(drop)),
        MAX_SENDINGS
    );
    rig.request("home", Request::Broadcast(Intent::new("y")))
        .unwrap();
    rig.wait(Duration::from_secs(60 * 60));
    assert!(rig.manager.sendings.is_empty() && rig.manager.work.is_empty());
    assert!(matches!(rig.deliveries.last(), Some(Delivery::Finished(end)) if end.skipped == [""]));
}

#[test]
fn a_broadcast_misses_a_receiver_that_an_update_has_removed() {
    let mut rig = Rig::new();
    rig.open(Intent::launch("a")).unwrap();
    let ordered = Interest::Result(Intent::new("x").package("a"), Duration::from_secs(1));
    rig.register("a", Interest::Broadcasts(Filter::new("x")))
        .unwrap();
    rig.register("", ordered).unwrap();
    rig.manager
        .set_package("a", Some("name = 'a'".parse().unwrap()));
    rig.settle();
    assert!(
        !rig.commands
            .iter()
            .any(|command| matches!(command, Command::Receiver(..)))
    );
    assert!(matches!(rig.deliveries.last(), Some(Delivery::Finished(_))));
}

#[test]
fn an_empty_broadcast_reaches_nobody() {
    let mut rig = Rig::new();
    rig.register("", Interest::Broadcasts(Filter::new("x")))
        .unwrap();
    rig.request("", Request::Broadcast(Intent::default()))
        .unwrap();
    assert_eq!(rig.deliveries, []);
}

#[test]
fn an_intent_cannot_make_any_activity_the_home_screen() {
    let mut rig = Rig::new();
    rig.open(Intent::to("a", "Main").category(Intent::HOME))
        .unwrap();
    rig.request("", Request::Back).unwrap();
    assert_eq!(rig.manager.focus(), Some("home"));
}

/// Does one thing at random. Many of the requests are refused, which is part of the test.
fn act_at_random(rig: &mut Rig, rng: &mut fastrand::Rng) {
    let package = rng.choice(PACKAGES).unwrap();
    let service = Intent::to(package, "Work");
    let activity = rng.choice(rig.manager.activities.keys().copied());
    let owner = activity.and_then(|id| rig.manager.target_of(id));
    let from = owner
        .map(|target| target.package.clone())
        .unwrap_or_default();
    let request = match (rng.u32(..22), activity) {
        (0..6, _) => {
            let flags = [
                Flag::NewTask,
                Flag::MultipleTask,
                Flag::ClearTask,
                Flag::ClearTop,
                Flag::SingleTop,
                Flag::ReorderToFront,
                Flag::ForwardResult,
            ];
            let mut intent = Intent::to(package, rng.choice(ACTIVITIES).unwrap());
            intent
                .flags
                .extend(flags.into_iter().filter(|_| rng.u32(..6) == 0));
            Request::StartActivity(intent, activity, rng.bool().then_some(1))
        }
        (6, Some(id)) => Request::Finish(id, None),
        (7, Some(id)) => Request::Recreate(id),
        (8, _) => Request::Back,
        (9, _) => Request::Home,
        (10, _) => Request::StartService(service),
        (11, _) => Request::StopService(service),
        (12, _) => Request::Broadcast(Intent::new("x").package(package)),
        (13, _) => {
            let interests = [
                Interest::Binding(service, rng.bool()),
                Interest::Broadcasts(Filter::new("x")),
                Interest::Result(Intent::new("x").package(package), Duration::from_secs(1)),
            ];
            let _ = rig.register(&from, rng.choice(interests).unwrap());
            return;
        }
        _ => return disturb_at_random(rig, rng, package),
    };
    let _ = rig.request(&from, request);
}

fn disturb_at_random(rig: &mut Rig, rng: &mut fastrand::Rng, package: &'static str) {
    let process = rig.manager.process_of(package);
    let registration = rng.choice(rig.manager.registrations.keys().copied());
    match (rng.u32(..12), process, registration) {
        (0 | 1, Some(process), _) => rig.manager.exited(process, rng.bool()),
        (2, _, Some(registration)) => rig.manager.release(registration),
        (3, ..) => rig.manager.free_memory(),
        (4, ..) => rig.manager.set_package(package, Some(manifest(package))),
        (5, ..) => rig.manager.set_display(Size::from((rng.u32(1..4), 1)), 1.0),
        (6, ..) => rig.stuck = BTreeSet::from([package]),
        (7, ..) => {
            rig.restart = rng
                .choice([Restart::Sticky, Restart::NotSticky, Restart::Redeliver])
                .unwrap()
        }
        _ => rig.wait(Duration::from_millis(rng.u64(..15_000))),
    }
    rig.settle();
}

#[test]
fn after_random_requests_every_activity_comes_to_rest_in_its_due_state() {
    for seed in 0..100 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut rig = Rig::new();
        for _ in 0..200 {
            act_at_random(&mut rig, &mut rng);
        }
        // A stuck app never answers what it has been sent, so the stuck ones are ended.
        rig.stuck.clear();
        while let Some(process) = rig.manager.work.values().find_map(|work| work.process) {
            rig.manager.exited(process, false);
        }
        for _ in 0..10 {
            rig.wait(Duration::from_secs(10));
        }
        let visible = rig.manager.visible();
        assert!(!visible.is_empty(), "seed {seed}");
        for (id, activity) in &rig.manager.activities {
            let due: &[ActivityState] = if visible.last() == Some(id) {
                &[ActivityState::Resumed]
            } else if visible.contains(id) {
                &[ActivityState::Paused]
            } else {
                &[ActivityState::Stopped, ActivityState::Absent]
            };
            assert!(
                !activity.is_finishing && due.contains(&activity.state),
                "seed {seed}: {activity:?}"
            );
        }
    }
}
