//! Finding a card, and a screen on it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use drm::control::{Device as _, Mode, ModeFlags, ModeTypeFlags, connector, crtc};
use drm::{Device as _, DriverCapability};

use super::DeviceError;
use crate::geometry::Size;

const FOLDER: &str = "/dev/dri";

/// A card of which this process is the master.
#[derive(Debug)]
pub(super) struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

/// A screen, and how it is to be driven.
#[derive(Clone, Copy, Debug)]
pub(super) struct Output {
    pub connector: connector::Handle,
    pub crtc: crtc::Handle,
    pub mode: Mode,
}

impl Output {
    pub fn size(&self) -> Size {
        let (width, height) = self.mode.size();
        Size::new(width.into(), height.into())
    }

    /// The mode's exact rate. Some virtual cards state no timing.
    pub fn hertz(&self) -> f64 {
        let mode = &self.mode;
        let factor = |flag| {
            if mode.flags().contains(flag) {
                2.0
            } else {
                1.0
            }
        };
        let rows =
            f64::from(mode.vsync().2) * factor(ModeFlags::DBLSCAN) / factor(ModeFlags::INTERLACE);
        let exact = f64::from(mode.clock()) * 1e3 / (f64::from(mode.hsync().2) * rows);
        let rates = [exact, mode.vrefresh().into()];
        rates
            .into_iter()
            .find(|it| (1.0..=1000.0).contains(it))
            .unwrap_or(60.0)
    }
}

impl Card {
    /// Opens `path` or, with none, the first card that has a screen.
    pub fn find(path: Option<&Path>) -> Result<(Self, Output), DeviceError> {
        if let Some(path) = path {
            return Self::open(path);
        }
        let entries = fs::read_dir(FOLDER).into_iter().flatten().flatten();
        let cards = entries.filter(|it| it.file_name().as_encoded_bytes().starts_with(b"card"));
        let mut paths: Vec<PathBuf> = cards.map(|it| it.path()).collect();
        paths.sort();
        let mut failure = DeviceError::NoCard(FOLDER.into());
        for path in paths {
            // A machine may have a card for 3D alone, or with nothing plugged in, beside the right one.
            failure = match (Self::open(&path), failure) {
                (Ok(found), _) => return Ok(found),
                (Err(DeviceError::NoCard(_)), earlier) => earlier,
                (Err(error), DeviceError::NoCard(_) | DeviceError::NoScreen(_)) => error,
                (Err(_), earlier) => earlier,
            };
        }
        Err(failure)
    }

    fn open(path: &Path) -> Result<(Self, Output), DeviceError> {
        let failed = |error: io::Error| DeviceError::System(format!("{path:?}: {error}"));
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let file = File::options()
            .read(true)
            .write(true)
            .custom_flags(flags)
            .open(path);
        let card = Self(file.map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::IsADirectory => DeviceError::NoCard(path.into()),
            ErrorKind::PermissionDenied => DeviceError::Permission(path.into()),
            _ => failed(error),
        })?);
        if !matches!(
            card.get_driver_capability(DriverCapability::DumbBuffer),
            Ok(1..)
        ) {
            return Err(DeviceError::NoCard(path.into()));
        }
        // Whoever opens a card that has no master becomes that, so this fails only for another's.
        card.acquire_master_lock()
            .map_err(|_| DeviceError::Busy(path.into()))?;
        let output = card.first_output().map_err(failed)?;
        Ok((
            card,
            output.ok_or_else(|| DeviceError::NoScreen(path.into()))?,
        ))
    }

    fn first_output(&self) -> io::Result<Option<Output>> {
        let resources = self.resource_handles()?;
        let mut outputs = Vec::new();
        for &handle in resources.connectors() {
            let connector = self.get_connector(handle, true)?;
            let modes = connector.modes();
            let preferred = modes
                .iter()
                .find(|it| it.mode_type().contains(ModeTypeFlags::PREFERRED));
            let current = connector
                .current_encoder()
                .and_then(|it| self.get_encoder(it).ok()?.crtc());
            let encoders = connector
                .encoders()
                .iter()
                .filter_map(|&it| self.get_encoder(it).ok());
            let mut possible = encoders.flat_map(|it| resources.filter_crtcs(it.possible_crtcs()));
            if connector.state() != connector::State::Disconnected
                && let Some((&mode, crtc)) = preferred
                    .or(modes.first())
                    .zip(current.or_else(|| possible.next()))
            {
                let is_unsure = connector.state() != connector::State::Connected;
                outputs.push((
                    is_unsure,
                    Output {
                        connector: handle,
                        crtc,
                        mode,
                    },
                ));
            }
        }
        // A panel or a VGA port may be unable to tell whether anything is connected.
        Ok(outputs.into_iter().min_by_key(|it| it.0).map(|it| it.1))
    }
}
