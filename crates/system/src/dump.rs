//! What the system says of itself.

use serde::{Deserialize, Serialize};

/// The state of a system. Its JSON form has these fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dump {
    /// The package whose activity is in front.
    pub focus: Option<String>,
    /// From the most needed.
    pub processes: Vec<ProcessInfo>,
    /// From the front, each with its activities from the bottom.
    pub tasks: Vec<Vec<ActivityInfo>>,
    /// Those that are running, or will be again.
    pub services: Vec<ServiceInfo>,
    /// By name.
    pub packages: Vec<PackageInfo>,
}

/// A package's process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProcessInfo {
    /// Its package.
    pub package: String,
    /// The system's own, for an app on a thread.
    pub pid: u32,
    /// From 0, for the most needed, to 999.
    pub rank: u32,
}

/// An activity in a task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ActivityInfo {
    /// Its package.
    pub package: String,
    /// Its name in the manifest.
    pub name: String,
    /// How far it has got.
    pub state: ActivityState,
}

/// Where an activity is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ActivityState {
    /// It has no instance: it has yet to be made, or its process has died.
    Absent,
    /// It has been made, and has never been seen.
    Created,
    /// It can be seen, but is not in front.
    Paused,
    /// It is in front.
    Resumed,
    /// It cannot be seen, and its state has been saved.
    Stopped,
}

/// A service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ServiceInfo {
    /// Its package.
    pub package: String,
    /// Its name in the manifest.
    pub name: String,
    /// False while it waits to be restarted.
    pub is_running: bool,
    /// What it tells the user, while it is in the foreground.
    pub notice: Option<String>,
}

/// A package.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PackageInfo {
    /// Its name.
    pub name: String,
    /// What people call it.
    pub label: String,
    /// Its version.
    pub version: String,
    /// Its red, green and blue.
    pub color: [u8; 3],
    /// Whether [`Intent::launch`](crate::Intent::launch) finds an activity in it.
    pub can_launch: bool,
}
