//! Plays a scenario on a real looper, on simulated time.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::error::Error;
use std::rc::Rc;
use std::time::Duration;

use frameloop::looper::{Barrier, IdleHandler, Local, Looper, MessageId, Repeat, Turn};
use frameloop::time::Simulation;

use super::scenario::{Op, Scenario, Step};

struct Player {
    local: Local,
    reactions: HashMap<u64, Vec<Op>>,
    messages: RefCell<HashMap<u64, Vec<MessageId>>>,
    barriers: RefCell<HashMap<u64, Barrier>>,
    idle_handlers: RefCell<HashMap<u64, IdleHandler>>,
    trace: RefCell<Vec<String>>,
    /// When the last callback ended, or the last `advance` began: the loop ends then, if it does.
    last_active: Cell<u64>,
}

/// Returns the scenario's trace.
pub fn play(scenario: &Scenario) -> Result<Vec<String>, Box<dyn Error>> {
    let simulation = Simulation::new();
    let looper = Looper::new()?;
    // A scenario starts with the loop asleep, its first idle pass behind it.
    simulation.advance(Duration::ZERO)?;
    let player = Rc::new(Player {
        local: looper.local(),
        reactions: scenario.reactions.clone(),
        messages: RefCell::default(),
        barriers: RefCell::default(),
        idle_handlers: RefCell::default(),
        trace: RefCell::default(),
        last_active: Cell::new(0),
    });
    let mut ended = false;
    for step in &scenario.steps {
        match *step {
            Step::Do(op) => player.apply(op),
            Step::Advance(duration) => {
                player.last_active.set(player.now());
                simulation.advance(duration)?;
                if !ended && looper.turn(Duration::ZERO)? == Turn::Quit {
                    ended = true;
                    player
                        .trace
                        .borrow_mut()
                        .push(format!("{} quit", player.last_active.get()));
                }
            }
        }
    }
    Ok(player.trace.take())
}

impl Player {
    fn now(&self) -> u64 {
        self.local.clock().now().as_nanos() / 1_000_000
    }

    fn log(&self, event: &str, id: u64) {
        self.trace
            .borrow_mut()
            .push(format!("{} {event} {id}", self.now()));
    }

    fn run(self: &Rc<Self>, event: &str, id: u64) {
        self.log(event, id);
        self.reactions
            .get(&id)
            .into_iter()
            .flatten()
            .for_each(|&op| self.apply(op));
        self.last_active.set(self.now());
    }

    fn apply(self: &Rc<Self>, op: Op) {
        let (local, player) = (&self.local, Rc::clone(self));
        let message = |id: u64| move || player.run("run", id);
        let (id, posted) = match op {
            Op::Post(id, delay) => (id, local.post_delayed(delay, message(id))),
            Op::Async(id, delay) => (id, local.asynchronous().post_delayed(delay, message(id))),
            Op::Front(id) => (id, local.post_front(message(id))),
            _ => return self.control(op),
        };
        match posted {
            Ok(message) => self
                .messages
                .borrow_mut()
                .entry(id)
                .or_default()
                .push(message),
            Err(_) => self.log("rejected", id),
        }
    }

    fn control(self: &Rc<Self>, op: Op) {
        let handler = self.local.handler();
        match op {
            Op::Remove(id) => {
                for message in self.messages.borrow_mut().remove(&id).unwrap_or_default() {
                    handler.cancel(message);
                }
            }
            Op::Barrier(id) => self
                .barriers
                .borrow_mut()
                .extend(handler.sync_barrier().map(|it| (id, it))),
            Op::Unbarrier(id) => {
                if self.barriers.borrow_mut().remove(&id).is_none() {
                    self.log("bad-barrier", id);
                }
            }
            Op::Idle { id, keep } => {
                let player = Rc::clone(self);
                let guard = self.local.on_idle(move |_| {
                    player.run("idle", id);
                    if keep { Repeat::Again } else { Repeat::Stop }
                });
                self.idle_handlers.borrow_mut().insert(id, guard);
            }
            Op::Unidle(id) => drop(self.idle_handlers.borrow_mut().remove(&id)),
            Op::Quit => handler.quit(),
            Op::QuitSafely => handler.quit_safely(),
            Op::Work(duration) => handler.clock().work(duration),
            Op::Post(..) | Op::Async(..) | Op::Front(_) => self.apply(op),
        }
    }
}
