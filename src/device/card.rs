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
    /// A panel or a VGA port may be unable to tell whether anything is connected.
    is_unsure: bool,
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
        choose(paths.iter().map(|it| Self::open(it)), |it| it.1.is_unsure)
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
                outputs.push(Output {
                    connector: handle,
                    crtc,
                    mode,
                    is_unsure: connector.state() != connector::State::Connected,
                });
            }
        }
        Ok(outputs.into_iter().min_by_key(|it| it.is_unsure))
    }
}

/// The first card that surely has a screen, or else the best of the rest. A machine may have a card
/// for 3D alone, or with nothing plugged in, beside the right one.
fn choose<T>(
    cards: impl Iterator<Item = Result<T, DeviceError>>,
    is_unsure: impl Fn(&T) -> bool,
) -> Result<T, DeviceError> {
    let rank = |card: &Result<T, DeviceError>| match card {
        Ok(found) if !is_unsure(found) => 0,
        // That is a desktop's, whose keyboards must not be taken for a port that may be empty.
        Err(DeviceError::Busy(_)) => 1,
        Ok(_) => 2,
        Err(DeviceError::NoScreen(_)) => 4,
        Err(DeviceError::NoCard(_)) => 5,
        Err(_) => 3,
    };
    let mut best = Err(DeviceError::NoCard(FOLDER.into()));
    for card in cards {
        if rank(&card) < rank(&best) {
            best = card;
        }
        if rank(&best) == 0 {
            break;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sure_screen_comes_first_and_then_a_desktop_that_is_in_the_way() {
        let chosen = |names: &[&'static str]| {
            let cards = names.iter().map(|&name| match name {
                "busy" => Err(DeviceError::Busy(name.into())),
                "empty" => Err(DeviceError::NoScreen(name.into())),
                _ => Ok(name),
            });
            format!("{:?}", choose(cards, |it| *it == "unsure"))
        };
        assert_eq!(chosen(&["unsure", "busy", "sure"]), r#"Ok("sure")"#);
        assert_eq!(chosen(&["unsure", "busy"]), r#"Err(Busy("busy"))"#);
        assert_eq!(chosen(&["empty", "unsure"]), r#"Ok("unsure")"#);
        assert_eq!(chosen(&[]), r#"Err(NoCard("/dev/dri"))"#);
    }
}
