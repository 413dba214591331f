//! One client, as a source of frame records with named samples and notes.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use super::frames::{Draft, Frames};
use super::sampler::News;
use super::timeline::Stretch;
use crate::record::{CallbackKind, FrameRecord, Site, Work};
use crate::stacks::{Names, StackOptions};
use crate::time::Timestamp;
use crate::wayland::Activity;

/// How often to read which libraries the process has.
const MAPS_INTERVAL: Duration = Duration::from_millis(500);
const MAX_SAMPLES: usize = 256;
/// The files in which Mesa draws without a GPU.
const SOFTWARE_RENDERERS: [&str; 3] = ["/swrast_dri.so", "/libgallium", "/libvulkan_lvp.so"];
const SOFTWARE_NOTE: &str = "The program loaded Mesa, so its GL or Vulkan drawing was done in software, \
    and the times are not those of a GPU. To measure on a GPU, use the meter.";
const UNFINISHED_NOTE: &str =
    "The program was still stalled when the run ended. That counts as its last frame.";

pub(super) struct Source {
    pid: i32,
    /// It is given at the first frame.
    pub(super) name: Option<Arc<str>>,
    pub(super) has_window: bool,
    pub(super) is_connected: bool,
    frames: Frames,
    names: Option<Names>,
    maps_due: Timestamp,
    notes: Vec<String>,
    has_software_note: bool,
    has_advice: bool,
}

impl Source {
    pub(super) fn new(pid: i32, stacks: Option<&StackOptions>) -> Self {
        Self {
            pid,
            name: None,
            has_window: false,
            is_connected: true,
            frames: Frames::new(pid),
            names: stacks.map(|options| Names::new(pid, options)),
            maps_due: Timestamp::ZERO,
            notes: Vec::new(),
            has_software_note: false,
            has_advice: false,
        }
    }

    /// The process's own name, if it has not ended.
    pub(super) fn process_name(&self) -> Option<String> {
        let name = fs::read(format!("/proc/{}/comm", self.pid)).ok()?;
        Some(String::from_utf8_lossy(name.trim_ascii_end()).into())
    }

    pub(super) fn hear(&mut self, news: News) {
        let frames = &mut self.frames;
        match news {
            News::Activity(Activity::Callback(tick, sent)) => frames.callback(tick, sent),
            News::Activity(Activity::Input(time)) => frames.input(time),
            News::Activity(Activity::Frame(commits, shown)) => frames.shown(commits, shown),
            News::Activity(Activity::Closing) => self.has_window = false,
            News::Activity(Activity::Disconnected(_)) => self.is_connected = false,
            News::Activity(Activity::Commit(time)) => {
                self.has_window = true;
                self.read_maps(time);
            }
            News::Look(tid, look, cpu) => frames.timelines.entry(tid).or_default().add(look, cpu),
            News::Others(tid, others) => {
                frames.timelines.entry(tid).or_default().add_others(others)
            }
            News::Unwatched(tid) => _ = frames.timelines.remove(&tid),
            News::IdlePlace(place) => frames.confirm(place),
            News::NoStacks => self.names = None,
            News::Note(note) => self.notes.push(note),
            News::Activity(_) | News::Connected(_) => {}
        }
    }

    /// The next frame that is complete. With `is_last`, nothing more will be heard.
    pub(super) fn pop(&mut self, now: Timestamp, is_last: bool) -> Option<FrameRecord> {
        let draft = self
            .frames
            .pop(self.name.as_ref()?, now, is_last || !self.is_connected)?;
        Some(self.finish(draft))
    }

    /// A late frame for a stall that the end of the run has cut short.
    pub(super) fn unfinished(&mut self, now: Timestamp) -> Option<FrameRecord> {
        let draft = self
            .frames
            .unfinished(self.name.as_ref().filter(|_| self.has_window)?, now)?;
        self.notes.push(UNFINISHED_NOTE.into());
        Some(self.finish(draft))
    }

    fn read_maps(&mut self, now: Timestamp) {
        if now < self.maps_due {
            return;
        }
        self.maps_due = now + MAPS_INTERVAL;
        self.names.iter_mut().for_each(Names::read_maps);
        let has_renderer = |maps: Vec<u8>| {
            let maps = String::from_utf8_lossy(&maps);
            SOFTWARE_RENDERERS.iter().any(|it| maps.contains(it))
        };
        if !self.has_software_note
            && fs::read(format!("/proc/{}/maps", self.pid)).is_ok_and(has_renderer)
        {
            self.has_software_note = true;
            self.notes.push(SOFTWARE_NOTE.into());
        }
    }

    fn finish(&mut self, draft: Draft) -> FrameRecord {
        let mut record = draft.record;
        for (kind, start, stretch) in draft.work {
            self.add_work(&mut record, kind, start, &stretch);
        }
        for look in draft.new_idle {
            let sample = self
                .names
                .as_mut()
                .and_then(|it| it.sample(&look, Duration::ZERO, None));
            let code = sample.as_ref().and_then(|it| it.stack.innermost_own());
            let (place, wait) = (
                code.map(|it| format!(" in {it}")).unwrap_or_default(),
                look.wait,
            );
            let how = wait.map_or("waiting", |it| it.kind.phrase());
            self.notes
                .push(format!("The loop was taken to be idle while {how}{place}."));
        }
        if let Some(advice) = self.names.as_ref().and_then(Names::advice)
            && !std::mem::replace(&mut self.has_advice, true)
        {
            self.notes.push(advice.into());
        }
        record.notes.append(&mut self.notes);
        record
    }

    /// Adds a stretch as if it had begun at `start`.
    fn add_work(
        &mut self,
        record: &mut FrameRecord,
        kind: CallbackKind,
        start: Timestamp,
        stretch: &Stretch,
    ) {
        let label = if kind == CallbackKind::Traversal {
            Site::PROGRAM_FRAME
        } else {
            Site::BETWEEN_FRAMES
        };
        let site = Site::new(&record.source, 0, Some(label));
        let mut work = Work::new(kind, site, start, start + stretch.length());
        work.blocked = stretch.blocked.min(work.held);
        work.preempted = stretch.preempted.min(work.held - work.blocked);
        let moved = |time: Timestamp| (start + (time - stretch.time.start)).min(work.end);
        // In a long stall each sample stands for its neighbours too.
        for steps in stretch
            .steps
            .chunks(stretch.steps.len().div_ceil(MAX_SAMPLES).max(1))
        {
            let (Some(names), Some(step)) =
                (&mut self.names, steps.iter().max_by_key(|it| it.weight))
            else {
                break;
            };
            let own = names.sample(&step.look, steps.iter().map(|it| it.weight).sum(), None);
            let others = step.others.iter().filter_map(|(name, look)| {
                names.sample(look, Duration::ZERO, Some(Arc::clone(name)))
            });
            for mut sample in own.into_iter().chain(others) {
                (sample.start, sample.end) = (moved(step.look.time), moved(step.last_seen));
                if sample.thread.is_none() {
                    let looks = (step.last_seen - step.look.time)
                        .div_duration_f64(super::sampler::LOOK_INTERVAL);
                    sample.count = steps.len() as u32 + looks.ceil() as u32;
                }
                record.samples.push(sample);
            }
        }
        record.work.push(work);
    }
}
