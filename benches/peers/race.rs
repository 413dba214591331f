//! Contestants that take turns.

use std::time::{Duration, Instant};

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use rustix::time::{ClockId, clock_gettime};

const ROUNDS: usize = 9;

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

pub fn cpu_time(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap()
}

/// The threads that `f` starts share this thread's core.
pub fn on_one_core<T>(f: impl FnOnce() -> T) -> T {
    let (all, mut one) = (sched_getaffinity(None).unwrap(), CpuSet::new());
    one.set(sched_getcpu());
    sched_setaffinity(None, &one).unwrap();
    let result = f();
    sched_setaffinity(None, &all).unwrap();
    result
}

pub fn nanos_each(total: Duration, count: usize) -> f64 {
    total.as_secs_f64() * 1e9 / count as f64
}

/// The cost of each contestant, in each round.
pub struct Race<const N: usize>(Vec<[f64; N]>);

impl<const N: usize> Race<N> {
    pub fn run(mut contestants: [&mut dyn FnMut() -> f64; N]) -> Self {
        Self(
            (0..ROUNDS)
                .map(|_| contestants.each_mut().map(|turn| turn()))
                .collect(),
        )
    }

    /// Runs and prints a race in which `cost` measures each of some named things.
    pub fn print_named<T: Copy>(
        row: &str,
        named: [(&str, T); N],
        cost: impl Fn(T) -> f64,
        unit: &str,
    ) {
        let rounds = (0..ROUNDS).map(|_| named.map(|it| cost(it.1)));
        Self(rounds.collect()).print(row, named.map(|it| it.0), unit);
    }

    pub fn cost(&self, contestant: usize) -> f64 {
        median(self.0.iter().map(|round| round[contestant]))
    }

    pub fn ratio(&self, over: usize, under: usize) -> f64 {
        median(self.0.iter().map(|round| round[over] / round[under]))
    }

    /// The first contestant, against whichever other has the least median cost.
    pub fn print(&self, row: &str, names: [&str; N], unit: &str) {
        let best = (1..N).min_by(|a, b| self.cost(*a).total_cmp(&self.cost(*b)));
        let ratio = self.ratio(best.unwrap(), 0);
        let figures = (0..N).map(|index| format!("{} {:.1}", names[index], self.cost(index)));
        println!(
            "{row} {ratio:.2}  {} {unit}",
            Vec::from_iter(figures).join(", ")
        );
    }
}
