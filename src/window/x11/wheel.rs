//! Telling a wheel's clicks from their echoes.
//!
//! A device with no scroll axis, such as XTEST's or a VNC server's, turns its wheel by pressing and
//! releasing a button. winit reports both as a notch.

use x11rb::errors::ReplyError;
use x11rb::protocol::xinput::{ConnectionExt as _, Device, DeviceClassData, DeviceType};
use x11rb::rust_connection::RustConnection;

#[derive(Debug, Default)]
pub(in crate::window) struct WheelFilter {
    /// It is opened at the first notch. A reply on the probe's own could hide an event from its watch.
    connection: Option<Option<RustConnection>>,
    /// The notch of a button that is down.
    pressed: Option<(f32, f32)>,
}

impl WheelFilter {
    /// Whether this notch is only the release of the one before.
    pub fn is_release(&mut self, notch: (f32, f32)) -> bool {
        if self.pressed.take() == Some(notch) {
            return true;
        }
        if notch.0.abs() + notch.1.abs() == 1.0 {
            let connection = self.connection.get_or_insert_with(|| {
                let (connection, _) = RustConnection::connect(None).ok()?;
                connection
                    .xinput_xi_query_version(2, 1)
                    .ok()?
                    .reply()
                    .ok()?;
                Some(connection)
            });
            let by_button = connection
                .as_ref()
                .is_some_and(|it| has_scroll_axis(it).is_ok_and(|has| !has));
            self.pressed = by_button.then_some(notch);
        }
        false
    }
}

/// A master pointer has the axes of the device that it last heard from.
fn has_scroll_axis(connection: &RustConnection) -> Result<bool, ReplyError> {
    let masters = connection
        .xinput_xi_query_device(Device::ALL_MASTER)?
        .reply()?
        .infos;
    let pointers = masters
        .iter()
        .filter(|it| it.type_ == DeviceType::MASTER_POINTER);
    Ok(pointers
        .flat_map(|it| &it.classes)
        .any(|it| matches!(it.data, DeviceClassData::Scroll(_))))
}
