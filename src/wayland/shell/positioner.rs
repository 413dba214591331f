//! `xdg_positioner`: the rules that place a popup beside its parent, and keep it on the display.

use std::ops::Range;

use parking_lot::Mutex;
use wayland_protocols::xdg::shell::server::xdg_positioner::{
    ConstraintAdjustment, Error, Request, XdgPositioner,
};
use wayland_protocols::xdg::shell::server::xdg_wm_base;
use wayland_server::Resource;

use crate::geometry::Rect;
use crate::wayland::state::{State, dispatch};
use crate::wayland::surface::{SurfaceId, point, rect};

/// The sides that each anchor and each gravity stands for, across and down.
const SIDES: [[i32; 2]; 9] = [
    [0, 0],
    [0, -1],
    [0, 1],
    [-1, 0],
    [1, 0],
    [-1, -1],
    [-1, 1],
    [1, -1],
    [1, 1],
];

/// The rules along one axis. A side is -1 for the left or the top, 0 for the middle, or 1.
#[derive(Clone, Copy, Debug, Default)]
struct Axis {
    length: i32,
    anchor_start: i32,
    anchor_length: i32,
    anchor: i32,
    gravity: i32,
    offset: i32,
    may_flip: bool,
    may_slide: bool,
    may_resize: bool,
}

impl Axis {
    /// Where the popup starts, on the stated sides or, if `sign` is -1, on the opposite ones.
    fn start(&self, sign: i32) -> i32 {
        let anchor = self.anchor_start + self.anchor_length * (self.anchor * sign + 1) / 2;
        anchor + self.offset * sign - self.length * (1 - self.gravity * sign) / 2
    }

    fn place(&self, room: Range<i32>) -> Range<i32> {
        let fits = |start: i32| start >= room.start && start + self.length <= room.end;
        let mut start = self.start(1);
        if self.may_flip && !fits(start) && fits(self.start(-1)) {
            start = self.start(-1);
        }
        if self.may_slide {
            start = start.min(room.end - self.length).max(room.start);
        }
        let cut = start.max(room.start)..(start + self.length).min(room.end);
        if self.may_resize && !cut.is_empty() {
            cut
        } else {
            start..start + self.length
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Positioner {
    axes: [Axis; 2],
    has_anchor: bool,
    pub(super) is_reactive: bool,
}

impl Positioner {
    /// The popup's geometry. Both that and `room` are relative to the parent's.
    pub(super) fn place(&self, room: Rect) -> Rect {
        let across = self.axes[0].place(room.left()..room.right());
        let down = self.axes[1].place(room.top()..room.bottom());
        rect(
            across.start,
            down.start,
            across.end - across.start,
            down.end - down.start,
        )
    }

    /// Returns `None` if a value is out of range.
    fn set(&mut self, request: &Request) -> Option<()> {
        let [across, down] = &mut self.axes;
        match *request {
            Request::SetSize { width, height } => {
                let size = point(width, height);
                (across.length, down.length) =
                    (width.min(height) > 0).then_some((size.x, size.y))?;
            }
            Request::SetAnchorRect {
                x,
                y,
                width,
                height,
            } => {
                let anchor =
                    (width.min(height) >= 0).then(|| (point(x, y), point(width, height)))?;
                (across.anchor_start, down.anchor_start) = (anchor.0.x, anchor.0.y);
                (across.anchor_length, down.anchor_length) = (anchor.1.x, anchor.1.y);
                self.has_anchor = true;
            }
            Request::SetAnchor { anchor } => {
                [across.anchor, down.anchor] = *SIDES.get(u32::from(anchor) as usize)?
            }
            Request::SetGravity { gravity } => {
                [across.gravity, down.gravity] = *SIDES.get(u32::from(gravity) as usize)?
            }
            Request::SetConstraintAdjustment {
                constraint_adjustment,
            } => {
                use ConstraintAdjustment as May;
                let allowed = May::from_bits_truncate(constraint_adjustment.into());
                [across.may_flip, across.may_slide, across.may_resize] =
                    [May::FlipX, May::SlideX, May::ResizeX].map(|it| allowed.contains(it));
                [down.may_flip, down.may_slide, down.may_resize] =
                    [May::FlipY, May::SlideY, May::ResizeY].map(|it| allowed.contains(it));
            }
            Request::SetOffset { x, y } => {
                (across.offset, down.offset) = (point(x, y).x, point(x, y).y)
            }
            Request::SetReactive => self.is_reactive = true,
            _ => {}
        }
        Some(())
    }
}

impl State {
    /// The rules that a window is to follow. If they are not complete, the client is disconnected.
    pub(super) fn positioner(
        &self,
        window: SurfaceId,
        resource: &XdgPositioner,
    ) -> Option<Positioner> {
        let positioner = *resource.data::<Mutex<Positioner>>()?.lock();
        if !positioner.has_anchor || positioner.axes[0].length == 0 {
            let (base, why) = (
                &self.shell.windows.get(&window)?.base,
                "a positioner needs a size and an anchor",
            );
            base.post_error(xdg_wm_base::Error::InvalidPositioner, why);
            return None;
        }
        Some(positioner)
    }
}

dispatch!(XdgPositioner, Mutex<Positioner>, request(_, resource, request, positioner, _) {
    if positioner.lock().set(&request).is_none() {
        resource.post_error(Error::InvalidInput, format!("{request:?} is out of range"));
    }
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_menu_that_does_not_fit_flips_then_slides_then_shrinks() {
        let below = |anchor_start, length, [may_flip, may_slide, may_resize]: [bool; 3]| {
            let axis = Axis {
                length,
                anchor_start,
                anchor_length: 10,
                anchor: 1,
                gravity: 1,
                offset: 2,
                may_flip,
                may_slide,
                may_resize,
            };
            axis.place(0..100)
        };
        assert_eq!(below(10, 30, [true; 3]), 22..52);
        assert_eq!(below(80, 30, [true; 3]), 48..78);
        assert_eq!(below(45, 60, [true; 3]), 40..100);
        assert_eq!(below(45, 160, [true; 3]), 0..100);
        assert_eq!(below(80, 30, [false, false, true]), 92..100);
        assert_eq!(below(80, 30, [false; 3]), 92..122);
    }
}
