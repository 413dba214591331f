//! What the reading of one file keeps besides its frames: sources, notes and warnings.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::ReadOptions;
use super::error::{Problem, unusable};
use crate::jank::judge::MAX_SOURCES;
use crate::jank::text::Count;

/// Some formats can be put in order only when they have been read whole.
const MAX_HELD_FRAMES: usize = 2_500_000;
const MAX_NAME: usize = 256;
const LISTED_SOURCES: usize = 16;

pub(super) struct Context {
    /// The period that the user gave.
    pub(super) period: Option<Duration>,
    /// Sentences for the report, which travel with the next frame.
    pub(super) notes: Vec<String>,
    /// Sentences on what is wrong with the file, each with its line.
    pub(super) warnings: Vec<(Option<u64>, String)>,
    pub(super) is_cut_short: bool,
    wanted: Vec<String>,
    numbers: HashMap<Arc<str>, usize>,
    names: Vec<Arc<str>>,
    has_picked: bool,
    passed_over: BTreeSet<String>,
}

impl Context {
    pub(super) fn new(options: &ReadOptions) -> Result<Self, Problem> {
        Ok(Self {
            period: options.period()?,
            notes: Vec::new(),
            warnings: Vec::new(),
            is_cut_short: false,
            wanted: options.sources.clone(),
            numbers: HashMap::new(),
            names: Vec::new(),
            has_picked: false,
            passed_over: BTreeSet::new(),
        })
    }

    /// Whether the user wants a source's frames.
    pub(super) fn picks(&mut self, name: &str) -> bool {
        let is_picked = self.wanted.is_empty() || {
            let name = name.to_lowercase();
            self.wanted.iter().any(|text| name.contains(text))
        };
        self.has_picked |= is_picked;
        if !self.has_picked && self.passed_over.len() <= LISTED_SOURCES {
            self.passed_over.insert(format!("{name:.MAX_NAME$}"));
        }
        is_picked
    }

    /// The number of a source, counted from 0, unless the user does not want it.
    pub(super) fn source(&mut self, name: &str) -> Result<Option<usize>, Problem> {
        let name = shorten(name);
        if let Some(&number) = self.numbers.get(&*name) {
            return Ok(Some(number));
        } else if !self.picks(&name) {
            return Ok(None);
        } else if self.names.len() == MAX_SOURCES {
            return Err(unusable(
                "it has over 4,096 sources, which is the limit; pick some with --source",
            ));
        }
        let name = Arc::<str>::from(name);
        self.numbers.insert(Arc::clone(&name), self.names.len());
        self.names.push(name);
        Ok(Some(self.names.len() - 1))
    }

    pub(super) fn name(&self, source: usize) -> Arc<str> {
        Arc::clone(&self.names[source])
    }

    /// Fails if the file had sources, and the user wanted none of them.
    pub(super) fn check_picked(&self) -> Result<(), Problem> {
        if self.has_picked || self.passed_over.is_empty() {
            return Ok(());
        }
        let names = self.passed_over.iter().take(LISTED_SOURCES);
        let mut names = Vec::from_iter(names.map(|name| format!("\"{name}\"")));
        names.extend((self.passed_over.len() > LISTED_SOURCES).then(|| "and more".into()));
        Err(unusable(format!(
            "no source has \"{}\" in its name; there are {}",
            self.wanted.join("\" or \""),
            names.join(", ")
        )))
    }

    /// The error for a file in which no frame was found: `why`, unless the user picked none.
    pub(super) fn no_frames(&self, why: &str) -> Problem {
        self.check_picked().err().unwrap_or_else(|| unusable(why))
    }

    /// Adds a note such as `Left out: 3 rows with flags.`, unless `count` is 0.
    pub(super) fn note_count(&mut self, lead: &str, count: Count, why: &str) {
        if count.0 > 0 {
            self.notes.push(format!("{lead} {count} {why}."));
        }
    }

    pub(super) fn warn_of_unused_period(&mut self) {
        if self.period.take().is_some() {
            let warning = "the file states its period, so the given refresh rate is not used";
            self.warnings.push((None, warning.into()));
        }
    }
}

/// Names differ at their ends, where the ids are, so the middle of a long one is cut out.
fn shorten(name: &str) -> std::borrow::Cow<'_, str> {
    if name.len() <= MAX_NAME {
        return name.into();
    }
    let head = &name[..name.floor_char_boundary(MAX_NAME * 3 / 4)];
    let tail = &name[name.ceil_char_boundary(name.len() - MAX_NAME / 5)..];
    format!("{head}…{tail}").into()
}

/// Fails if this many frames are too many to hold in memory.
pub(super) fn check_held(frames: usize) -> Result<(), Problem> {
    match frames > MAX_HELD_FRAMES {
        true => Err(unusable(
            "it has over 2,500,000 frames, which is the limit for this format",
        )),
        false => Ok(()),
    }
}
