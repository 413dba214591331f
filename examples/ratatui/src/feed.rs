//! A program's state, with three ordinary bugs for the meter to find. The egui example uses it too.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

pub const HELP: &str = "1 parses a large file, 2 waits for a lock, 3 lays out in quadratic time";

pub struct Feed {
    config: String,
    index: Arc<Mutex<Vec<u32>>>,
    heights: Vec<f32>,
    status: String,
}

impl Feed {
    pub fn new() -> Self {
        let entries = (0..100_000).map(|id| format!(r#"{{"id":{id},"name":"entry {id}"}}"#));
        Self {
            config: format!("[{}]", Vec::from_iter(entries).join(",")),
            index: Arc::default(),
            heights: Vec::from_iter((0..12_000).map(|row| 20.0 + (row % 7) as f32)),
            status: String::new(),
        }
    }

    pub fn status(&self) -> &str {
        &self.status
    }

    pub fn press(&mut self, key: char) {
        self.status = match key {
            '1' => format!("{} entries", self.load_config().len()),
            '2' => format!("{} words", self.search()),
            '3' => format!("{} rows", self.row_offsets().len()),
            _ => return,
        };
    }

    fn load_config(&self) -> Vec<serde_json::Value> {
        serde_json::from_str(&self.config).unwrap_or_default()
    }

    fn search(&self) -> usize {
        self.start_indexer();
        self.index.lock().map_or(0, |index| index.len())
    }

    fn row_offsets(&self) -> Vec<f32> {
        let mut offsets = Vec::new();
        for row in 0..self.heights.len() {
            offsets.push(self.heights[..row].iter().sum());
        }
        offsets
    }

    /// Returns once another thread has the index's lock.
    fn start_indexer(&self) {
        let (index, (has_lock, told)) = (Arc::clone(&self.index), std::sync::mpsc::channel());
        thread::spawn(move || {
            if let (Ok(mut index), Ok(())) = (index.lock(), has_lock.send(())) {
                thread::sleep(Duration::from_millis(80));
                index.push(0);
            }
        });
        let _ = told.recv();
    }
}
