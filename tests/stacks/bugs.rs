//! Three ordinary bugs. Each is two calls deep, and its line ends in a comment that names it.

use std::hint::black_box;
use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{fs, thread};

use frameloop::jank::Code;
use serde_json::Value;
use tempfile::NamedTempFile;

/// About how long each holds its thread, on any machine and in any build.
pub const STALL: Duration = Duration::from_millis(45);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    Parse,
    Mutex,
    Layout,
}

impl Bug {
    pub const ALL: [Self; 3] = [Self::Parse, Self::Mutex, Self::Layout];

    pub fn function(self) -> &'static str {
        match self {
            Self::Parse => "load_config",
            Self::Mutex => "cached_count",
            Self::Layout => "row_offsets",
        }
    }

    pub fn line(self) -> u32 {
        let comment = format!("// {self:?}");
        let mut lines = include_str!("bugs.rs").lines();
        lines.position(|it| it.ends_with(&comment)).unwrap() as u32 + 1
    }

    pub fn is_named_by(self, code: &Code) -> bool {
        let at = &code.location;
        at.function().contains(self.function())
            && at
                .file()
                .is_some_and(|it| it.ends_with("tests/stacks/bugs.rs"))
            && at.line() == Some(self.line())
    }
}

/// A program's state, in which each bug can be set off.
pub struct Program {
    config_file: NamedTempFile,
    config: Mutex<Value>,
    cache: Arc<Mutex<Vec<u32>>>,
    heights: Vec<f32>,
}

impl Program {
    pub fn new() -> Arc<Self> {
        static SIZES: OnceLock<(usize, usize)> = OnceLock::new();
        let sizes = SIZES.get_or_init(|| {
            let trial = Self::of_size(5000, 2000);
            let short_by = |bug| {
                let times = [(); 9].map(|()| cpu_time_of(|| trial.refresh(bug)));
                STALL.div_duration_f64(times.into_iter().min().unwrap())
            };
            let entries = 5000.0 * short_by(Bug::Parse);
            let rows = 2000.0 * short_by(Bug::Layout).sqrt();
            (entries as usize, rows as usize)
        });
        Arc::new(Self::of_size(sizes.0, sizes.1))
    }

    fn of_size(entries: usize, rows: usize) -> Self {
        let mut config_file = NamedTempFile::new().unwrap();
        let entry = |n| format!(r#"{{"id":{n},"name":"entry {n}","weight":0.{n}}}"#);
        let entries = Vec::from_iter((0..entries).map(entry));
        write!(config_file, "[{}]", entries.join(",")).unwrap();
        Self {
            config_file,
            config: Mutex::default(),
            cache: Arc::default(),
            heights: Vec::from_iter((0..rows).map(|row| 20.0 + (row % 7) as f32)),
        }
    }

    pub fn refresh(&self, bug: Bug) {
        match bug {
            Bug::Parse => *self.config.lock().unwrap() = self.load_config(),
            Bug::Mutex => {
                self.start_indexer();
                black_box(self.cached_count());
            }
            Bug::Layout => drop(black_box(self.row_offsets())),
        }
    }

    fn load_config(&self) -> Value {
        let text = fs::read_to_string(self.config_file.path()).unwrap();
        serde_json::from_str(&text).unwrap() // Parse
    }

    fn cached_count(&self) -> usize {
        let cache = self.cache.lock().unwrap(); // Mutex
        cache.len()
    }

    fn row_offsets(&self) -> Vec<f32> {
        let mut offsets = Vec::new();
        for row in 0..self.heights.len() {
            offsets.push(self.heights[..row].iter().sum()); // Layout
        }
        offsets
    }

    /// Returns once another thread has the cache's lock.
    fn start_indexer(&self) {
        let (cache, (has_lock, told)) = (Arc::clone(&self.cache), mpsc::channel());
        let indexer = thread::Builder::new().name("indexer".into());
        let spawned = indexer.spawn(move || {
            let mut cache = cache.lock().unwrap();
            has_lock.send(()).unwrap();
            rebuild_index(&mut cache);
        });
        spawned.unwrap();
        told.recv().unwrap();
    }
}

fn rebuild_index(cache: &mut Vec<u32>) {
    let until = Instant::now() + STALL;
    while Instant::now() < until {
        *cache = black_box(Vec::from_iter(0..1000));
    }
}

pub fn cpu_time() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn cpu_time_of(work: impl FnOnce()) -> Duration {
    let start = cpu_time();
    work();
    cpu_time() - start
}

/// Uses the CPU for `time`. Its caller is to blame, where this file is not the user's own.
pub fn compute(time: Duration) {
    let until = cpu_time() + time;
    while cpu_time() < until {
        black_box((0..2000_u64).map(black_box).sum::<u64>());
    }
}
