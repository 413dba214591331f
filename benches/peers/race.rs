//! Contestants that take turns.

use std::time::{Duration, Instant};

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

    pub fn cost(&self, contestant: usize) -> f64 {
        median(self.0.iter().map(|round| round[contestant]))
    }

    pub fn ratio(&self, over: usize, under: usize) -> f64 {
        median(self.0.iter().map(|round| round[over] / round[under]))
    }

    /// The first contestant, against whichever other was best in each round.
    pub fn print(&self, row: &str, names: [&str; N], unit: &str) {
        let best = |round: &[f64; N]| round[1..].iter().copied().fold(f64::MAX, f64::min);
        let ratio = median(self.0.iter().map(|round| best(round) / round[0]));
        let figures = (0..N).map(|index| format!("{} {:.1}", names[index], self.cost(index)));
        println!(
            "{row} {ratio:.2}  {} {unit}",
            Vec::from_iter(figures).join(", ")
        );
    }
}
