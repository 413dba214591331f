//! Which card to use, and how.

use std::path::PathBuf;

use crate::compositor::CompositorOptions;
use crate::geometry::Rotation;

/// Which card to use, and how.
#[derive(Clone, Debug)]
#[must_use]
pub struct DeviceOptions {
    pub(super) card: Option<PathBuf>,
    pub(super) rotation: Rotation,
    pub(super) scale: f32,
    pub(super) keyboard_layout: Option<String>,
    pub(super) compositor: CompositorOptions,
}

impl Default for DeviceOptions {
    fn default() -> Self {
        Self {
            card: None,
            rotation: Rotation::Deg0,
            scale: 1.0,
            keyboard_layout: None,
            compositor: CompositorOptions::default(),
        }
    }
}

impl DeviceOptions {
    /// The first screen of the first card that has one, upright and in its preferred mode.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses this card, such as `/dev/dri/card1`.
    pub fn card(mut self, path: impl Into<PathBuf>) -> Self {
        self.card = Some(path.into());
        self
    }

    /// Turns the picture, and the input with it.
    pub fn rotation(mut self, rotation: Rotation) -> Self {
        self.rotation = rotation;
        self
    }

    /// The screen's pixels to one logical pixel.
    pub fn scale(mut self, scale: f32) -> Self {
        self.scale = scale;
        self
    }

    /// Uses this XKB layout, such as `de`, which needs libxkbcommon and its data. The default is
    /// `XKB_DEFAULT_LAYOUT` if that is set, and otherwise a US layout that needs neither.
    pub fn keyboard_layout(mut self, layout: impl Into<String>) -> Self {
        self.keyboard_layout = Some(layout.into());
        self
    }

    /// Sets the options of its compositor.
    pub fn compositor(mut self, options: CompositorOptions) -> Self {
        self.compositor = options;
        self
    }
}
