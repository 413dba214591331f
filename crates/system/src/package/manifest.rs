//! What a `manifest.toml` says, once it has been checked.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

use super::checks;
use crate::{Error, Filter, Result};

/// What a package is, and which components it has. It is parsed from TOML, as `docs/system.md` describes.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    pub(crate) name: String,
    pub(crate) label: String,
    pub(crate) version: Vec<u64>,
    pub(crate) color: [u8; 3],
    pub(crate) run: Option<Run>,
    pub(crate) wants_zygote: bool,
    /// Whether the Esc key is its own, and does not go back.
    pub(crate) wants_escape: bool,
    pub(crate) components: Vec<Component>,
}

/// How a package's process is started.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub program: PathBuf,
    pub arguments: Vec<String>,
    /// Whether the program is looked for in `PATH`, and not in the package's folder.
    pub is_command: bool,
    /// Whether the program is any Wayland client, which knows nothing of the system.
    pub is_wayland: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Component {
    pub kind: Kind,
    pub name: String,
    pub is_exported: bool,
    pub filters: Vec<Filter>,
    pub mode: LaunchMode,
    pub is_translucent: bool,
    /// Whether an activity is made anew, and not told, when the display changes.
    pub relaunches: bool,
    /// A provider has one, and nothing else does.
    pub authority: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Activity,
    Service,
    Receiver,
    Provider,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Activity => "activity",
            Self::Service => "service",
            Self::Receiver => "receiver",
            Self::Provider => "provider",
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LaunchMode {
    #[default]
    Standard,
    #[serde(alias = "single_top", alias = "singleTop")]
    SingleTop,
    #[serde(alias = "single_task", alias = "singleTask")]
    SingleTask,
    #[serde(alias = "single_instance", alias = "singleInstance")]
    SingleInstance,
}

impl LaunchMode {
    /// Whether the system has at most one instance of the activity.
    pub fn is_unique(self) -> bool {
        matches!(self, Self::SingleTask | Self::SingleInstance)
    }
}

impl FromStr for Manifest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{FEFF}');
        checks::read(text).map_err(|fault| {
            let line = line_at(text.as_bytes(), fault.offset);
            Error::Manifest(line, fault.reason.replace(char::is_control, " "))
        })
    }
}

impl Manifest {
    /// The package's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Reads a file, which Windows may have saved as UTF-16.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match bytes {
            [0xFF, 0xFE, ..] => decode_utf16(bytes, u16::from_le_bytes).parse(),
            [0xFE, 0xFF, ..] => decode_utf16(bytes, u16::from_be_bytes).parse(),
            _ => match str::from_utf8(bytes) {
                Ok(text) => text.parse(),
                Err(error) => Err(Error::Manifest(
                    line_at(bytes, error.valid_up_to()),
                    "it is not UTF-8".into(),
                )),
            },
        }
    }

    pub(crate) fn version_text(&self) -> String {
        let parts: Vec<String> = self.version.iter().map(u64::to_string).collect();
        parts.join(".")
    }

    /// Zeros at the end of a version do not count, so 1.0 is not later than 1.
    pub(crate) fn is_later_than(&self, other: &Self) -> bool {
        fn significant(mut version: &[u64]) -> &[u64] {
            while let [rest @ .., 0] = version {
                version = rest;
            }
            version
        }
        significant(&self.version) > significant(&other.version)
    }

    pub(crate) fn is_wayland(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.is_wayland)
    }

    /// Each provider, with its authority.
    pub(crate) fn providers(&self) -> impl Iterator<Item = (&Component, &str)> {
        self.components
            .iter()
            .filter_map(|component| Some((component, component.authority.as_deref()?)))
    }
}

/// The number of the line that has the byte at `offset`.
pub(super) fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes
        .iter()
        .take(offset)
        .filter(|&&byte| byte == b'\n')
        .count()
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}
