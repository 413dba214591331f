//! The options for a screen with no window system.

use std::path::PathBuf;

use frameloop::compositor::CompositorOptions;
use frameloop::device::DeviceOptions;
use frameloop::geometry::Rotation;

#[derive(Debug, clap::Args)]
pub struct DeviceArgs {
    /// Take a screen and the input devices, with no window system [default: the first card with a screen]
    #[arg(long, value_name = "CARD", require_equals = true, conflicts_with_all = ["headless", "size", "refresh"])]
    device: Option<Option<PathBuf>>,
    /// Turn the device's picture clockwise: 0, 90, 180 or 270
    #[arg(long, value_name = "DEGREES", requires = "device", value_parser = rotation, allow_negative_numbers = true)]
    rotate: Option<Rotation>,
}

fn rotation(degrees: &str) -> Result<Rotation, &'static str> {
    match degrees {
        "0" => Ok(Rotation::Deg0),
        "90" => Ok(Rotation::Deg90),
        "180" => Ok(Rotation::Deg180),
        "270" => Ok(Rotation::Deg270),
        _ => Err("a turn is 0, 90, 180 or 270 degrees"),
    }
}

impl DeviceArgs {
    /// `None` unless the device was asked for.
    pub fn options(&self, compositor: &CompositorOptions) -> Option<DeviceOptions> {
        let options = DeviceOptions::new()
            .rotation(self.rotate.unwrap_or_default())
            .compositor(compositor.clone());
        Some(
            self.device
                .as_ref()?
                .iter()
                .fold(options, DeviceOptions::card),
        )
    }
}
