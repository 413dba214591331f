//! What each window has been told and has drawn, and the change that waits for its pixels.

use std::collections::BTreeSet;

use super::layout::Layout;
use crate::time::Timestamp;
use crate::wm::{TaskId, TransactionId, Transition, WindowId, WindowState};

/// A window's configurations, by their serial numbers.
#[derive(Debug, Default)]
pub(in crate::wm) struct Configuration {
    pub told: Option<WindowState>,
    pub serial: u64,
    /// The last whose pixels have arrived, and the last whose pixels are in its layers.
    arrived: u64,
    drawn: u64,
    /// Whether it has missed a sync and drawn nothing since. No other then waits for it.
    pub is_stalled: bool,
}

impl Configuration {
    /// Returns whether that is news.
    pub fn tell(&mut self, state: WindowState) -> bool {
        let shape = |it: WindowState| (it.bounds.size(), it.insets, it.scale);
        self.serial += u64::from(self.told.map(shape) != Some(shape(state)));
        self.told.replace(state) != Some(state)
    }

    /// An app cannot answer what it has not been asked.
    pub fn arrive(&mut self, serial: u64) {
        if serial <= self.serial {
            (self.arrived, self.is_stalled) = (serial, false);
        }
    }

    pub fn apply(&mut self, serial: u64) {
        if serial <= self.serial {
            self.drawn = serial;
        }
    }

    /// Whether its pixels are of the size that it was last told.
    pub fn is_current(&self) -> bool {
        self.drawn == self.serial && self.serial > 0
    }

    /// A window that has never drawn is not waited for, since a splash stands in for it.
    pub fn is_worth_awaiting(&self) -> bool {
        (1..self.serial).contains(&self.arrived) && !self.is_stalled
    }

    pub fn has_arrived(&self) -> bool {
        self.arrived == self.serial
    }
}

/// How the changes since the last sync began are to be shown.
#[derive(Debug, Default)]
pub(in crate::wm) struct Showing {
    pub shown: BTreeSet<TaskId>,
    pub transition: Option<Transition>,
    pub transaction: Option<TransactionId>,
}

impl Showing {
    pub fn merge(&mut self, later: Self) {
        self.shown.extend(later.shown);
        self.transition = later.transition.or(self.transition);
        self.transaction = later.transaction.or(self.transaction);
    }
}

/// A layout that is on its way to the screen.
#[derive(Debug)]
pub(in crate::wm) struct Sync {
    pub layout: Layout,
    pub showing: Showing,
    pub deadline: Timestamp,
    /// The windows that have been told to draw for it. Their pixels wait for the rest.
    pub members: BTreeSet<WindowId>,
    /// Those of them that it still waits for.
    pub awaited: BTreeSet<WindowId>,
}

impl Sync {
    pub fn is_ready(&self, now: Timestamp) -> bool {
        self.awaited.is_empty() || now >= self.deadline
    }
}
