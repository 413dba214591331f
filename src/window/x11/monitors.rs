//! The server's monitors, from RandR.

use std::time::Duration;

use x11rb::connection::RequestConnection;
use x11rb::errors::ReplyError;
use x11rb::protocol::randr::{ConnectionExt as _, ModeFlag, ModeInfo, NotifyMask};
use x11rb::protocol::xproto::ConnectionExt as _;
use x11rb::rust_connection::RustConnection;

use crate::geometry::Rect;
use crate::window::probe::period_of;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Monitor {
    crtc: u32,
    pub bounds: Rect,
    /// That of its mode. A server with no real monitor may state none.
    pub period: Option<Duration>,
}

/// Asks to hear of changes to the monitors.
pub(super) fn subscribe(connection: &RustConnection, root: u32) -> Result<(), ReplyError> {
    connection.randr_query_version(1, 3)?.reply()?;
    let changes = NotifyMask::SCREEN_CHANGE | NotifyMask::CRTC_CHANGE;
    connection.randr_select_input(root, changes)?.check()
}

/// Those that are on.
pub(super) fn list(connection: &RustConnection, root: u32) -> Result<Vec<Monitor>, ReplyError> {
    let resources = connection
        .randr_get_screen_resources_current(root)?
        .reply()?;
    let mut monitors = Vec::new();
    for &crtc in &resources.crtcs {
        let info = connection
            .randr_get_crtc_info(crtc, resources.config_timestamp)?
            .reply()?;
        if let Some(mode) = resources.modes.iter().find(|mode| mode.id == info.mode) {
            let bounds = Rect::new(
                info.x.into(),
                info.y.into(),
                info.width.into(),
                info.height.into(),
            );
            monitors.push(Monitor {
                crtc,
                bounds,
                period: period(mode),
            });
        }
    }
    Ok(monitors)
}

fn period(mode: &ModeInfo) -> Option<Duration> {
    let factor = |flag| {
        if mode.mode_flags.contains(flag) {
            2.0
        } else {
            1.0
        }
    };
    let rows = f64::from(mode.vtotal) * factor(ModeFlag::DOUBLE_SCAN) / factor(ModeFlag::INTERLACE);
    period_of(f64::from(mode.dot_clock) / (f64::from(mode.htotal) * rows))
}

/// The monitor that has most of `window`, and that part of the window.
pub(super) fn under(
    connection: &RustConnection,
    monitors: &[Monitor],
    window: u32,
    root: u32,
) -> Result<Option<(Monitor, Rect)>, ReplyError> {
    let (size, at) = (
        connection.get_geometry(window)?,
        connection.translate_coordinates(window, root, 0, 0)?,
    );
    let (size, at) = (size.reply()?, at.reply()?);
    let bounds = Rect::new(
        at.dst_x.into(),
        at.dst_y.into(),
        size.width.into(),
        size.height.into(),
    );
    let parts = monitors
        .iter()
        .rev()
        .map(|it| (*it, it.bounds.intersection(bounds)));
    let most = parts.max_by_key(|(_, part)| part.size().area());
    Ok(most.map(|(monitor, part)| (monitor, part.translated(-bounds.left(), -bounds.top()))))
}

/// Xwayland's ticks come from a timer of 17 ms, or in answer to our own frames. It has said what it
/// is since version 23, and before that its outputs' names did.
pub(super) fn is_xwayland(connection: &RustConnection, root: u32) -> bool {
    let by_name = || -> Result<bool, ReplyError> {
        let resources = connection
            .randr_get_screen_resources_current(root)?
            .reply()?;
        let Some(&output) = resources.outputs.first() else {
            return Ok(false);
        };
        let info = connection.randr_get_output_info(output, resources.config_timestamp)?;
        Ok(info.reply()?.name.starts_with(b"XWAYLAND"))
    };
    matches!(connection.extension_information("XWAYLAND"), Ok(Some(_)))
        || by_name().unwrap_or(false)
}
