//! The system's record of one activity.

use std::mem;
use std::time::Duration;

use frameloop::time::Timestamp;

use super::screen::Display;
use crate::ActivityState::{self, Absent, Paused, Resumed, Stopped};
use crate::package::Target;
use crate::protocol::{Id, Launch, Step};
use crate::{Bundle, Intent};

/// An activity is not made again after a death if it has been made more often than this without
/// stopping, the last time within [`RECENT`].
const MAX_LAUNCHES: u32 = 2;
const RECENT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Activity {
    pub target: Target,
    intent: Intent,
    /// As its process last reported.
    pub state: ActivityState,
    pub step: Option<PendingStep>,
    pub is_finishing: bool,
    /// Whether it has asked to be made anew.
    pub wants_relaunch: bool,
    /// Whether the home screen opened it as its package's main entry.
    pub is_from_home: bool,
    pub result_to: Option<Caller>,
    /// The new intents and the results that wait for it to resume.
    pub intents: Vec<Intent>,
    pub results: Vec<(u32, Option<Bundle>)>,

    /// The display that its instance knows of.
    display: Display,
    saved: Option<Bundle>,
    /// Whether `saved` is enough to make it again as it is now.
    is_restorable: bool,
    /// How often it has been made since it last stopped.
    launches: u32,
    last_launch: Timestamp,
}

/// A step that an activity has been told to take, and has not yet reported.
#[derive(Clone, Copy, Debug)]
pub(super) struct PendingStep {
    pub work: Id,
    pub to: ActivityState,
    /// False once the step is so late that other activities go on without it.
    pub is_awaited: bool,
}

/// An activity that awaits a result, and the number under which it does.
#[derive(Clone, Copy, Debug)]
pub(super) struct Caller {
    pub activity: Id,
    pub request: u32,
}

/// Where a step takes an activity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    /// The instance that it has goes to this state.
    Move(ActivityState),
    /// A new instance replaces any that it has, and goes to this state.
    Launch(ActivityState),
}

impl Activity {
    pub fn new(target: Target, intent: Intent, display: Display) -> Self {
        Self {
            target,
            intent,
            state: Absent,
            step: None,
            is_finishing: false,
            wants_relaunch: false,
            is_from_home: false,
            result_to: None,
            intents: Vec::new(),
            results: Vec::new(),
            display,
            saved: None,
            is_restorable: true,
            launches: 0,
            last_launch: Timestamp::default(),
        }
    }

    pub fn package(&self) -> &str {
        &self.target.package
    }

    pub fn is_home(&self) -> bool {
        self.target.is_home_for(&self.intent)
    }

    pub fn is_opaque(&self) -> bool {
        !self.target.component.is_translucent
    }

    /// Whether it has finished, and has no instance left.
    pub fn is_over(&self) -> bool {
        self.is_finishing && self.state == Absent && self.step.is_none()
    }

    pub fn is_awaited(&self) -> bool {
        self.step.is_some_and(|step| step.is_awaited)
    }

    /// Whether it may be resumed at this moment, as far as the system knows.
    pub fn may_be_resumed(&self) -> bool {
        self.state == Resumed || self.step.is_some_and(|step| step.to == Resumed)
    }

    /// What it must do before the visible activities are brought up, if anything.
    pub fn urgent_change(&self, is_top: bool) -> Option<Change> {
        match self.state {
            Resumed if !self.results.is_empty() && !self.is_finishing => {
                Some(Change::Move(Resumed))
            }
            Resumed if !is_top => Some(Change::Move(Paused)),
            Absent | Resumed => None,
            Stopped if self.is_finishing => Some(Change::Move(Absent)),
            state if self.wants_relaunch && !self.is_finishing => Some(Change::Launch(state)),
            _ => None,
        }
    }

    /// What it must do to be seen on this display, if anything.
    pub fn change_to_show(&self, is_top: bool, display: Display) -> Option<Change> {
        let to = if is_top { Resumed } else { Paused };
        let has_new_display = self.display != display;
        if self.state == Absent
            || self.wants_relaunch
            || has_new_display && self.target.component.relaunches
        {
            Some(Change::Launch(to))
        } else if self.state != to || has_new_display || is_top && !self.intents.is_empty() {
            Some(Change::Move(to))
        } else {
            None
        }
    }

    /// What it must do once it is hidden, if anything.
    pub fn change_to_hide(&self) -> Option<Change> {
        match self.state {
            ActivityState::Created | Paused if self.is_finishing => Some(Change::Move(Absent)),
            ActivityState::Created | Paused => Some(Change::Move(Stopped)),
            _ => None,
        }
    }

    fn is_pause(&self, change: Change) -> bool {
        self.state == Resumed && change == Change::Move(Paused)
    }

    /// Makes the command for a change, which takes along whatever has waited for that state.
    pub fn begin_step(&mut self, id: Id, change: Change, display: Display, now: Timestamp) -> Step {
        let (Change::Move(to) | Change::Launch(to)) = change;
        let mut step = Step {
            activity: id,
            to,
            launch: None,
            has_new_display: false,
            results: Vec::new(),
            intents: Vec::new(),
        };
        if let Change::Launch(_) = change {
            step.launch = Some(self.begin_launch(now));
            self.display = display;
        } else if matches!(to, Paused | Resumed)
            && !self.is_pause(change)
            && !self.target.component.relaunches
        {
            step.has_new_display = self.display != display;
            self.display = display;
        }
        if to == Resumed {
            step.results = mem::take(&mut self.results);
            step.intents = mem::take(&mut self.intents);
            self.is_restorable = false;
        }
        step
    }

    fn begin_launch(&mut self, now: Timestamp) -> Launch {
        self.launches = self.launches.saturating_add(1);
        self.last_launch = now;
        self.wants_relaunch = false;
        self.is_restorable &= self.saved.is_some();
        Launch {
            name: self.target.component.name.clone(),
            intent: self.intent.clone(),
            saved: self.saved.clone(),
            task: None,
        }
    }

    pub fn end_step(&mut self, work: Id, state: ActivityState, saved: Option<Bundle>) {
        if self.step.is_none_or(|step| step.work != work) {
            return;
        }
        self.step = None;
        self.state = state;
        if state == Stopped && saved.is_some() {
            self.saved = saved;
            self.is_restorable = true;
            self.launches = 0;
        }
    }

    /// Whether it can keep its place if its process dies now.
    pub fn survives_death(&self, now: Timestamp) -> bool {
        let keeps_dying = self.launches > MAX_LAUNCHES && now - self.last_launch < RECENT;
        self.is_restorable && !self.is_finishing && !keeps_dying
    }

    pub fn lose_instance(&mut self) {
        self.state = Absent;
        self.step = None;
        self.wants_relaunch = false;
    }
}
