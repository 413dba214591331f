//! `wl_output`: the display, as one output.

use std::time::Duration;

use wayland_server::protocol::wl_output::{Mode, Subpixel, Transform, WlOutput};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New, Resource};

use super::state::{State, dispatch};
use crate::compositor::DisplayState;
use crate::geometry::{Rect, Size};

pub(super) struct Output {
    resources: Vec<WlOutput>,
    size: Size,
    /// The protocol has only whole scales.
    pub(super) scale: i32,
    period: Duration,
}

impl Output {
    pub(super) fn new(screen: DisplayState, period: Duration) -> Self {
        Self {
            resources: Vec::new(),
            size: screen.size,
            scale: whole_scale(screen),
            period,
        }
    }

    /// The display, in logical pixels.
    pub(super) fn bounds(&self) -> Rect {
        let side = |side: u32| (side / self.scale.unsigned_abs()).max(1);
        Rect::new(0, 0, side(self.size.width), side(self.size.height))
    }

    pub(super) fn resources(&self) -> &[WlOutput] {
        &self.resources
    }

    /// Tells a surface that it is on the output, or no longer is.
    pub(super) fn set_shown(&self, surface: &WlSurface, is_shown: bool) {
        for output in &self.resources {
            match is_shown {
                true => surface.enter(output),
                false => surface.leave(output),
            }
        }
    }

    /// A period that differs only by its fit is not worth a new mode.
    pub(super) fn set_period(&mut self, period: Duration) {
        if period.abs_diff(self.period) > period / 200 {
            self.period = period;
            self.resources.iter().for_each(|it| self.announce(it));
        }
    }

    fn announce(&self, output: &WlOutput) {
        let Size { width, height } = self.bounds().size();
        // Toolkits work out their dots per inch from this, and expect 96.
        let [width, height] = [width, height].map(|side| (f64::from(side) * 25.4 / 96.0) as i32);
        let (make, model) = ("frameloop".into(), "display".into());
        output.geometry(
            0,
            0,
            width,
            height,
            Subpixel::Unknown,
            make,
            model,
            Transform::Normal,
        );
        let millihertz = (1000.0 / self.period.as_secs_f64()).round() as i32;
        let (width, height) = (
            self.size.width.max(1) as i32,
            self.size.height.max(1) as i32,
        );
        output.mode(Mode::Current | Mode::Preferred, width, height, millihertz);
        if output.version() >= 2 {
            output.scale(self.scale);
            output.done();
        }
    }
}

fn whole_scale(screen: DisplayState) -> i32 {
    (screen.scale.round() as i32).clamp(1, 8)
}

impl State {
    pub(super) fn set_screen(&mut self, screen: DisplayState) {
        let (output, new) = (&mut self.output, (screen.size, whole_scale(screen)));
        // A window that is minimised may have no size, which is no reason to lay out again.
        if new != (output.size, output.scale) && !screen.size.is_empty() {
            (output.size, output.scale) = new;
            output.resources.iter().for_each(|it| output.announce(it));
            self.is_changed = true;
        }
    }
}

impl GlobalDispatch<WlOutput, ()> for State {
    fn bind(
        state: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WlOutput>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        let output = init.init(new, ());
        state.output.announce(&output);
        for surface in state
            .layers
            .surfaces()
            .filter_map(|id| state.surfaces.get(id))
        {
            surface.resource.enter(&output);
        }
        state.output.resources.push(output);
    }
}

dispatch!(WlOutput, (), destroyed(state, output, _) {
    state.output.resources.retain(|it| it != output);
});
