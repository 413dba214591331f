//! What kind of window to open.

use super::WindowError;
use crate::compositor::{CompositorOptions, period_of};
use crate::geometry::{MAX_SIDE, Size};
use crate::time::Clock;

/// What kind of window to open.
#[derive(Clone, Debug)]
#[must_use]
pub struct WindowOptions {
    pub(super) title: String,
    pub(super) app_id: Option<String>,
    pub(super) size: Size,
    pub(super) refresh: Option<f64>,
    pub(super) compositor: CompositorOptions,
}

impl WindowOptions {
    /// A window of 800 by 600 with this title, paced by its display.
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            app_id: None,
            size: Size::new(800, 600),
            refresh: None,
            compositor: CompositorOptions::default(),
        }
    }

    /// Sets the name by which the desktop finds its icon and its `.desktop` file: the app id on
    /// Wayland, and the class on X11. The default is the program's file name.
    pub fn app_id(mut self, id: impl Into<String>) -> Self {
        self.app_id = Some(id.into());
        self
    }

    /// Sets its size in logical pixels, which the display's scale multiplies.
    pub fn size(mut self, size: impl Into<Size>) -> Self {
        self.size = size.into();
        self
    }

    /// Paces it by a timer at this rate, from 1 to 1,000 Hz, instead of by the display.
    pub fn refresh(mut self, hertz: f64) -> Self {
        self.refresh = Some(hertz);
        self
    }

    /// Sets the options of its compositor.
    pub fn compositor(mut self, options: CompositorOptions) -> Self {
        self.compositor = options;
        self
    }

    pub(super) fn check(&self) -> Result<(), WindowError> {
        let Size { width, height } = self.size;
        let fault = if self.size.is_empty() || self.size.is_too_large() {
            format!("the size {width}x{height} is not from 1 to {MAX_SIDE} a side")
        } else if Clock::current().is_simulated() {
            "a window cannot run on simulated time".into()
        } else if let Some(Err(error)) = self.refresh.map(period_of) {
            error.to_string()
        } else {
            return Ok(());
        };
        Err(WindowError::Invalid(fault))
    }
}
