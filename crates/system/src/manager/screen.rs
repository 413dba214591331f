//! What is on screen: the display, the arrangement of the activities, and the home screen behind them.

use std::mem;
use std::time::Duration;

use frameloop::geometry::Size;
use frameloop::time::Timestamp;

use super::{Arrangement, Effect, Manager};
use crate::package::Kind;
use crate::protocol::Id;
use crate::{Flag, Intent};

/// How often a home screen that keeps crashing is tried again.
const HOME_RETRY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Display {
    size: Size,
    scale: f32,
}

#[derive(Debug, Default)]
pub(super) struct Screen {
    pub display: Display,
    /// Whether apps may be started.
    has_booted: bool,
    /// The activities that the last arrangement showed, and the task of the top one.
    shown: Vec<Id>,
    shown_task: Option<Id>,
    /// Whether the next arrangement comes of a start, and not of a finish or a key.
    pub is_forward: bool,
    pub is_animating: bool,
    /// When a home screen that keeps crashing is next tried.
    pub home_at: Option<Timestamp>,
}

impl Manager {
    pub fn boot(&mut self) {
        self.screen.has_booted = true;
    }

    pub fn set_display(&mut self, size: Size, scale: f32) {
        self.screen.display = Display { size, scale };
    }

    /// The last arrangement is on screen, and at rest.
    pub fn transition_ended(&mut self) {
        self.screen.is_animating = false;
    }

    /// Begins a transition, if other activities can now be seen.
    pub(super) fn arrange(&mut self, visible: &[Id]) {
        let is_forward = mem::take(&mut self.screen.is_forward);
        if self.screen.shown == visible {
            return;
        }
        let task = visible
            .last()
            .and_then(|&top| self.task_of(top))
            .map(|index| self.tasks[index].id);
        self.effects.push(Effect::Arrange(Arrangement {
            order: self.order(),
            visible: visible.len(),
            is_forward,
            is_within_task: task == self.screen.shown_task,
        }));
        self.screen.shown = visible.into();
        self.screen.shown_task = task;
        self.screen.is_animating = true;
    }

    /// Does what the Home key does.
    pub(super) fn home(&mut self) {
        let Some(package) = self.home_package() else {
            return;
        };
        let intent = home_intent()
            .package(package)
            .flag(Flag::ClearTop)
            .flag(Flag::SingleTop);
        if let Err(error) = self.start_activity(None, intent, None, None) {
            log::warn!("cannot start the home screen: {error}");
        }
        self.screen.is_forward = false;
    }

    /// Starts the home screen, behind every task, whenever nothing else would fill the screen.
    pub(super) fn keep_home(&mut self) {
        let retry_at = self.screen.home_at.take();
        let is_filled = self.order().iter().any(|id| {
            let activity = &self.activities[id];
            activity.is_opaque() || activity.is_home()
        });
        if is_filled || !self.screen.has_booted {
            return;
        }
        let Some(package) = self.home_package() else {
            return;
        };
        let retry_at = retry_at.unwrap_or(self.now + HOME_RETRY);
        if self.keeps_crashing(&package) && self.now < retry_at {
            self.screen.home_at = Some(retry_at);
            return;
        }
        self.home();
        if let Some(home) = self.tasks.pop() {
            self.tasks.insert(0, home);
        }
    }

    fn home_package(&self) -> Option<String> {
        let homes = self.catalog.query(Kind::Activity, &home_intent(), None);
        Some(homes.into_iter().next()?.package)
    }
}

fn home_intent() -> Intent {
    Intent::new(Intent::MAIN).category(Intent::HOME)
}
