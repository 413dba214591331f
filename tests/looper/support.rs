use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::looper::{Handler, Local, Looper, LooperThread, Turn};
use frameloop::time::{Clock, Simulation};

/// Only a hang reaches it.
pub const LONG: Duration = Duration::from_secs(120);

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Simulated milliseconds since the start.
pub fn now_ms() -> u64 {
    Clock::current().now().as_nanos() / 1_000_000 - 1000
}

pub struct Rig {
    pub looper: Looper,
    pub local: Local,
    pub handler: Handler,
    pub simulation: Simulation,
}

impl Rig {
    pub fn new() -> Self {
        let simulation = Simulation::new();
        let looper = Looper::new().unwrap();
        Self {
            local: looper.local(),
            handler: looper.handler(),
            looper,
            simulation,
        }
    }

    #[track_caller]
    pub fn advance(&self, millis: u64) {
        self.simulation.advance(ms(millis)).unwrap();
    }
}

pub fn thread(name: &str) -> LooperThread {
    LooperThread::spawn(name, |_| Ok(())).unwrap()
}

pub fn drain(looper: &Looper) {
    while looper.turn(LONG).unwrap() == Turn::Busy {}
}

pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T: Send + 'static> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, entry: T) {
        self.0.lock().unwrap().push(entry);
    }

    /// A closure that logs `entry`.
    pub fn of(&self, entry: T) -> impl FnOnce() + Send + use<T> {
        let log = self.clone();
        move || log.push(entry)
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

/// Runs a closure when it is dropped.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// A closure that does nothing but own `value`.
pub fn owning<T>(value: T) -> impl FnOnce() {
    move || drop(value)
}
