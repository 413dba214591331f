//! Random passing, dropping and killing among four processes. Each object is dropped exactly once,
//! and never while a live process holds it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use crate::child::{Child, Stage, eventually};
use crate::lab::LabProxy;

const NAMES: [&str; 4] = ["a", "b", "pool-c", "pool-d"];

struct World {
    processes: Vec<(Child, LabProxy)>,
    /// Each slot's process and object.
    slots: BTreeMap<u64, (usize, u64)>,
    /// The owner of each object, while that lives.
    owners: BTreeMap<u64, usize>,
    /// The objects that have been seen to be dropped.
    dropped: BTreeSet<u64>,
    log: PathBuf,
    stage: Stage,
}

impl World {
    fn lab(&self, process: usize) -> &LabProxy {
        &self.processes[process].1
    }

    fn kill(&mut self, process: usize) {
        self.processes.remove(process);
        self.processes
            .insert(process, self.stage.start(NAMES[process]));
        self.slots.retain(|_, slot| slot.0 != process);
        self.owners.retain(|_, owner| *owner != process);
    }

    fn forget(&mut self, slot: u64) {
        let (process, _) = self.slots.remove(&slot).unwrap();
        self.lab(process).forget(slot).unwrap();
    }

    /// The receiver is stopped while the sender lets go, so that only the message holds the object.
    fn push(&mut self, random: &mut fastrand::Rng, slot: u64, to: usize, as_slot: u64) {
        let (from, object) = self.slots[&slot];
        let is_stopped = from != to && random.bool();
        if is_stopped {
            self.processes[to].0.stop();
        }
        self.lab(from)
            .push(slot, self.lab(to).clone(), as_slot)
            .unwrap();
        self.slots.insert(as_slot, (to, object));
        match random.u8(..8) {
            0 if from != to => self.kill(from),
            1 if from != to => {
                self.forget(slot);
                return self.kill(to);
            }
            2..6 => self.forget(slot),
            _ => {}
        }
        self.processes[to].0.resume();
        eventually("it arrives", || {
            self.lab(to).kept(as_slot).unwrap().is_some()
        });
    }

    fn logged(&self) -> BTreeSet<u64> {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let whole = &log[..log.rfind('\n').unwrap_or(0)];
        let logged = BTreeSet::from_iter(whole.lines().map(|line| line.parse().unwrap()));
        assert_eq!(logged.len(), whole.lines().count(), "one was dropped twice");
        logged
    }

    fn check_none_is_early(&self) {
        let logged = self.logged();
        assert_eq!(
            self.slots.values().find(|slot| logged.contains(&slot.1)),
            None
        );
    }

    fn check_all(&mut self) {
        let is_held = |object: &u64| self.slots.values().any(|slot| slot.1 == *object);
        self.dropped
            .extend(self.owners.keys().filter(|object| !is_held(object)));
        eventually("all that nobody holds are dropped", || {
            self.logged().is_superset(&self.dropped)
        });
        for process in 0..NAMES.len() {
            let own = self.slots.iter().filter(|slot| slot.1.0 == process);
            let expected =
                own.map(|(&slot, &(_, object))| (slot, self.owners.get(&object).map(|_| object)));
            assert_eq!(self.lab(process).survey().unwrap(), expected.collect());
        }
    }
}

#[test]
fn each_object_is_dropped_exactly_once_and_never_early() {
    let (stage, mut random) = (Stage::new(), fastrand::Rng::with_seed(1));
    let mut world = World {
        processes: NAMES.map(|name| stage.start(name)).into(),
        slots: BTreeMap::new(),
        owners: BTreeMap::new(),
        dropped: BTreeSet::new(),
        log: stage.folder.join("log"),
        stage,
    };
    for step in 0..1500 {
        let (process, slot) = (
            random.usize(..4),
            random.choice(world.slots.keys().copied()),
        );
        match (random.u8(..100), slot) {
            (0, _) => world.kill(process),
            (1..25, Some(slot)) => world.push(&mut random, slot, process, step),
            (25..45, Some(slot)) => {
                let (from, object) = world.slots[&slot];
                world
                    .lab(process)
                    .pull(slot, world.lab(from).clone(), step)
                    .unwrap();
                world.slots.insert(step, (process, object));
            }
            (45..80, Some(slot)) => world.forget(slot),
            _ => {
                world
                    .lab(process)
                    .make_in(step, step, world.log.clone())
                    .unwrap();
                world.slots.insert(step, (process, step));
                world.owners.insert(step, process);
            }
        }
        world.check_none_is_early();
        if step % 10 == 0 {
            world.check_all();
        }
    }
    Vec::from_iter(world.slots.keys().copied())
        .into_iter()
        .for_each(|slot| world.forget(slot));
    world.check_all();
    assert!(world.dropped.len() > 150, "{}", world.dropped.len());
    // What is left is each lab, held by the manager and by this process.
    eventually("no hold is left", || {
        (0..4).all(|process| world.lab(process).counts() == Ok((2, 0)))
    });
}
