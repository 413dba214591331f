//! From a change in the tree to the screen: the sync, the transition, and the records of its frames.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::Manager;
use crate::compositor::policy::Needs;
use crate::geometry::Rect;
use crate::record::{FrameRecord, Shown};
use crate::render::Scene;
use crate::time::Timestamp;
use crate::vsync::Tick;
use crate::wm::policy::layout::{Layout, Shape};
use crate::wm::policy::stack::{Change, Subject};
use crate::wm::policy::sync::{Showing, Sync};
use crate::wm::{Insets, Pose, ShellEvent, TaskId, TransactionId, WindowId, WindowInfo};

/// How long an animator may say nothing.
const HOLD_TIMEOUT: Duration = Duration::from_secs(5);

/// A transition that an animator moves.
#[derive(Debug)]
pub(super) struct Hold {
    pub(super) transaction: TransactionId,
    deadline: Timestamp,
    /// Whether the transition is on screen. Until it is, the animator's words are kept.
    has_begun: bool,
    pub(super) progress: Option<f32>,
    pub(super) poses: BTreeMap<TaskId, Pose>,
}

impl Hold {
    pub(super) fn new(transaction: TransactionId, now: Timestamp) -> Self {
        Self {
            transaction,
            deadline: now + HOLD_TIMEOUT,
            has_begun: false,
            progress: None,
            poses: BTreeMap::new(),
        }
    }

    pub(super) fn renew(&mut self, now: Timestamp) {
        self.deadline = now + HOLD_TIMEOUT;
    }
}

/// The frames in which windows moved, until they are on screen.
#[derive(Debug, Default)]
pub(super) struct Records {
    waiting: VecDeque<FrameRecord>,
    count: u64,
    /// Since when a frame has been wanted.
    wanted: Option<Timestamp>,
    /// The windows that the sync in this composition gave up on.
    late: Vec<WindowId>,
}

impl Records {
    fn begin(&mut self, tick: Tick, notes: Vec<String>) -> u64 {
        static SOURCE: LazyLock<Arc<str>> = LazyLock::new(|| "transitions".into());
        // The windows are placed within the composition, so any delay is the compositor's.
        self.waiting.push_back(FrameRecord {
            requested: self.wanted,
            deadline: tick.due,
            queued: Some(tick.due),
            notes,
            ..FrameRecord::new(
                Arc::clone(&SOURCE),
                self.count,
                tick.period,
                tick.due,
                tick.present,
            )
        });
        self.count += 1;
        self.count - 1
    }

    pub(super) fn finish(&mut self, number: u64, shown: Option<Shown>) -> Option<FrameRecord> {
        let mut record = self
            .waiting
            .remove(self.waiting.iter().position(|it| it.number == number)?)?;
        let (shown, composition) = shown.and_then(|it| Some((it, it.composition?)))?;
        (record.latched, record.composed) = (Some(composition.latched), Some(composition.composed));
        (record.presented, record.present_measured) = (Some(shown.presented), shown.measured);
        record.compositor_preempted = composition.preempted;
        (!shown.hidden).then_some(record)
    }
}

impl Manager {
    pub(super) fn plan(&mut self, now: Timestamp) -> Needs {
        if mem::take(&mut self.stale.layout) {
            self.lay_out();
        }
        // A sync that no app is drawing for can still take in later changes.
        if self
            .sync
            .as_ref()
            .is_none_or(|sync| sync.members.is_empty())
            && let Some(later) = self.pending.take()
        {
            let mut showing = self
                .sync
                .take()
                .map(|sync| sync.showing)
                .unwrap_or_default();
            showing.merge(later);
            self.begin_sync(showing, now);
        }
        if mem::take(&mut self.stale.apps) {
            self.tell_apps();
        }
        if !self.shell.flush(now) {
            self.lose_shell();
        }
        if self.hold.as_ref().is_some_and(|hold| hold.deadline <= now) {
            self.release();
        }
        let is_ready = self.sync.as_ref().is_some_and(|sync| sync.is_ready(now));
        let composition = is_ready || self.stale.layers || self.is_moving;
        self.records.wanted = self.records.wanted.or(Some(now)).filter(|_| composition);
        let deadline = self
            .sync
            .as_ref()
            .filter(|_| !is_ready)
            .map(|sync| sync.deadline);
        Needs {
            composition,
            targets: mem::take(&mut self.stale.targets),
            alarm: [
                deadline,
                self.hold.as_ref().map(|it| it.deadline),
                self.shell.retry,
            ]
            .into_iter()
            .flatten()
            .min(),
        }
    }

    pub(super) fn display_event(&self) -> ShellEvent {
        let insets = Insets::between(Rect::from(self.current.display), self.current.content);
        ShellEvent::Display {
            size: self.current.display,
            scale: self.display.scale,
            insets,
        }
    }

    fn lay_out(&mut self) {
        let old = mem::replace(&mut self.current, Layout::of(&self.tree, self.display));
        if (old.display, old.content) != (self.current.display, self.current.content) {
            self.shell.push(self.display_event());
        }
        if old.focus != self.current.focus {
            self.shell.push(ShellEvent::Focused(self.current.focus));
        }
        self.pending.get_or_insert_default();
        (self.stale.apps, self.stale.targets) = (true, true);
    }

    fn begin_sync(&mut self, showing: Showing, now: Timestamp) {
        let (layout, deadline) = (self.current.clone(), now + self.options.sync_timeout);
        self.sync = Some(Sync {
            layout,
            showing,
            deadline,
            members: BTreeSet::new(),
            awaited: BTreeSet::new(),
        });
        let before = BTreeMap::from_iter(
            self.windows
                .iter()
                .map(|(&id, it)| (id, it.configuration.serial)),
        );
        self.stale.apps = false;
        self.tell_apps();
        let Some(sync) = &mut self.sync else { return };
        for placed in sync.layout.windows().filter(|it| it.is_visible) {
            let configuration = &self.windows[&placed.id].configuration;
            let is_awaited = configuration.is_worth_awaiting()
                && self.display.is_showing()
                && !placed.bounds.is_empty();
            if is_awaited
                || before[&placed.id] != configuration.serial
                    && before[&placed.id] > 0
                    && !configuration.has_arrived()
            {
                sync.members.insert(placed.id);
            }
            sync.awaited.extend(is_awaited.then_some(placed.id));
        }
    }

    /// The layers still have the old pixels, so this is when to take pictures of them.
    pub(super) fn end_sync(&mut self, scene: &mut Scene, now: Timestamp) -> bool {
        let Some(Sync {
            layout,
            showing,
            awaited,
            ..
        }) = self.sync.take_if(|sync| sync.is_ready(now))
        else {
            return false;
        };
        for id in awaited {
            self.windows
                .entry(id)
                .and_modify(|it| it.configuration.is_stalled = true);
        }
        let is_late = |id: &WindowId| {
            self.windows
                .get(id)
                .is_some_and(|it| it.has_drawn && !it.configuration.has_arrived())
        };
        let was = BTreeMap::from_iter(
            self.shown
                .windows()
                .filter(|it| it.is_visible)
                .map(|it| (it.id, (it.bounds.size(), it.insets))),
        );
        let changed = layout
            .windows()
            .filter(|it| it.is_visible && was.get(&it.id) != Some(&(it.bounds.size(), it.insets)));
        self.records.late = changed
            .map(|it| it.id)
            .filter(|id| self.display.is_showing() && is_late(id))
            .collect();

        let visible = Vec::from_iter(layout.visible_tasks().map(|it| (it.id, it.shape)));
        let is_held = self
            .hold
            .as_ref()
            .is_some_and(|it| !it.has_begun && Some(it.transaction) <= showing.transaction);
        if !self.stack.is_showing(&visible) {
            let transition = showing
                .transition
                .filter(|_| self.display.is_showing() && self.layers.has_room_for_pictures());
            let shapes =
                BTreeMap::from_iter(self.stack.items().iter().map(|it| (it.subject, it.shape)));
            let picture = |&(task, new): &(TaskId, Shape)| {
                let old = shapes.get(&Subject::Task(task))?;
                let has_only_moved = old.is_floating()
                    && new.is_floating()
                    && old.bounds.size() == new.bounds.size();
                let is_needed = transition.is_some()
                    && old.bounds != new.bounds
                    && !has_only_moved
                    && old.is_opaque;
                Some((
                    task,
                    is_needed.then(|| self.layers.add_picture(scene, task))??,
                ))
            };
            let pictures = Vec::from_iter(visible.iter().filter_map(picture));
            self.hold.take_if(|it| it.has_begun);
            self.stack.begin(
                Change {
                    visible: &visible,
                    shown: &showing.shown,
                    pictures: &pictures,
                    transition,
                    display: layout.display,
                },
                now,
            );
        }
        if let Some(hold) = self.hold.as_mut().filter(|_| is_held) {
            hold.has_begun = true;
            self.stack.hold();
        }
        if let Some(transaction) = showing.transaction {
            self.shell.push(ShellEvent::Shown(transaction));
            self.unfinished = Some(transaction);
        }
        (self.shown, self.stale.layers) = (layout, true);
        true
    }

    /// Lets a held transition go on by itself.
    pub(super) fn release(&mut self) {
        if self.hold.take().is_some_and(|hold| hold.has_begun) {
            self.stack.release(self.clock.now());
            self.is_moving = true;
        }
    }

    /// An animator has spoken.
    pub(super) fn move_held(&mut self) {
        if let Some(hold) = self.hold.as_mut().filter(|it| it.has_begun) {
            hold.progress
                .take()
                .inspect(|&progress| self.stack.set_progress(progress));
            mem::take(&mut hold.poses)
                .into_iter()
                .for_each(|(task, pose)| self.stack.set_pose(task, pose));
            self.is_moving |= self.stack.needs_frame();
        }
    }

    pub(super) fn move_layers(
        &mut self,
        scene: &mut Scene,
        tick: Tick,
        now: Timestamp,
    ) -> Option<u64> {
        let is_stale = mem::take(&mut self.stale.layers);
        if !is_stale && !self.is_moving {
            return None;
        }
        if is_stale {
            let has_drawn = |id| {
                self.windows
                    .get(&id)
                    .filter(|_| self.tree.windows.contains_key(&id))
                    .map(|it| it.has_drawn)
            };
            self.layers.place(scene, &self.shown, &has_drawn);
        }
        self.move_held();
        let moves = self.stack.needs_frame() || self.layers.has_fades();
        if self.stack.needs_frame() {
            self.stack.advance(tick.present, tick.period);
        }
        self.layers.advance_fades(scene, tick.period);
        if self
            .layers
            .pose(scene, self.stack.items(), self.shown.display)
            || is_stale
        {
            let in_layout = BTreeSet::from_iter(self.shown.tasks.iter().map(|it| it.id));
            self.layers
                .retain_tasks(scene, |task| in_layout.contains(&task));
            self.stale.apps = true;
        }
        let is_moving = self.stack.needs_frame() || self.layers.has_fades();
        self.stale.apps |= mem::replace(&mut self.is_moving, is_moving) != is_moving;
        if let Some(transaction) = self
            .unfinished
            .take_if(|_| self.stack.is_settled() && self.hold.is_none())
        {
            self.shell.push(ShellEvent::Finished(transaction));
        }

        let notes = self.name_late_windows();
        let frame = (moves || !notes.is_empty()).then(|| self.records.begin(tick, notes));
        self.records.wanted = is_moving.then_some(now);
        frame
    }

    fn name_late_windows(&mut self) -> Vec<String> {
        let late = Vec::from_iter(
            mem::take(&mut self.records.late)
                .into_iter()
                .filter_map(|id| self.info(id)),
        );
        let note = |it: &WindowInfo| {
            format!(
                "app {:?} (process {}) did not draw for its new bounds within {:?}",
                it.app, it.pid, self.options.sync_timeout
            )
        };
        let notes = late.iter().map(note).collect();
        if !late.is_empty() {
            self.shell.push(ShellEvent::Late(late));
        }
        notes
    }
}
