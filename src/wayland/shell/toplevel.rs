//! `xdg_toplevel`: main windows and dialogs.

use wayland_protocols::xdg::shell::server::xdg_toplevel::{
    self, Error, Request, ResizeEdge, XdgToplevel,
};
use wayland_server::Resource;

use super::Stage;
use crate::geometry::{Point, Rect, Size};
use crate::wayland::state::{State, dispatch};
use crate::wayland::surface::{SurfaceId, point, rect, sum};

#[derive(Debug)]
pub(super) struct Toplevel {
    resource: XdgToplevel,
    parent: Option<SurfaceId>,
    /// The number of its last raising.
    pub(super) rank: u64,
    /// In each, 0 is no limit.
    min_size: Size,
    max_size: Size,
    is_maximized: bool,
    is_fullscreen: bool,
    /// Where it is while it does not fill the display, once it has been put somewhere.
    position: Option<Point>,
    resize: Option<Resize>,
    sent: Option<Configuration>,
}

#[derive(Clone, Copy, Debug)]
struct Resize {
    edges: u32,
    /// The geometry that the pointer asks for.
    wanted: Rect,
    is_held: bool,
}

#[derive(Clone, Debug, PartialEq)]
struct Configuration {
    /// Zero leaves it to the client.
    size: Size,
    states: Vec<xdg_toplevel::State>,
}

/// A window that the pointer is moving or, if it has edges, resizing.
#[derive(Clone, Copy, Debug)]
pub(in crate::wayland) struct Gesture {
    window: SurfaceId,
    edges: Option<u32>,
    /// The window's geometry on the display, when this began.
    start: Rect,
}

fn has_edge(edges: u32, edge: ResizeEdge) -> bool {
    edges & u32::from(edge) != 0
}

/// The protocol's form of a list of enums.
fn array<T: Into<u32>>(values: impl IntoIterator<Item = T>) -> Vec<u8> {
    values
        .into_iter()
        .flat_map(|it| it.into().to_ne_bytes())
        .collect()
}

impl Toplevel {
    pub(super) fn new(resource: XdgToplevel) -> Self {
        Self {
            resource,
            parent: None,
            rank: 0,
            min_size: Size::ZERO,
            max_size: Size::ZERO,
            is_maximized: false,
            is_fullscreen: false,
            position: None,
            resize: None,
            sent: None,
        }
    }

    pub(super) fn fills_display(&self) -> bool {
        self.is_maximized || self.is_fullscreen
    }

    pub(super) fn position(&self) -> Point {
        self.position
            .filter(|_| !self.fills_display())
            .unwrap_or(Point::ZERO)
    }

    fn configuration(&self, bounds: Size, has_focus: bool) -> Configuration {
        use xdg_toplevel::State::{Activated, Fullscreen, Maximized, Resizing};
        let states = [
            self.is_maximized.then_some(Maximized),
            self.is_fullscreen.then_some(Fullscreen),
            self.resize.filter(|it| it.is_held).map(|_| Resizing),
            has_focus.then_some(Activated),
        ];
        let floating = self.resize.map_or(Size::ZERO, |it| it.wanted.size());
        Configuration {
            size: if self.fills_display() {
                bounds
            } else {
                floating
            },
            states: states.into_iter().flatten().collect(),
        }
    }
}

impl State {
    /// A window that is no dialog, and can grow that large, fills the display.
    pub(super) fn choose_first_state(&mut self, id: SurfaceId) {
        let (bounds, maximizes) = (self.output.bounds(), self.shared.options.maximizes);
        if let Some(toplevel) = self.shell.toplevel_mut(id) {
            let allows = |most: u32, side: u32| most == 0 || most >= side;
            let Size { width, height } = toplevel.max_size;
            let can_fill = allows(width, bounds.width()) && allows(height, bounds.height());
            toplevel.is_maximized |= maximizes && can_fill && toplevel.parent.is_none();
            toplevel.sent = None;
        }
    }

    /// Returns whether anything was sent.
    pub(super) fn configure_toplevel(&mut self, id: SurfaceId) -> bool {
        let (bounds, has_focus) = (self.output.bounds().size(), self.shell.focus() == Some(id));
        let Some(toplevel) = self.shell.toplevel_mut(id) else {
            return false;
        };
        let new = toplevel.configuration(bounds, has_focus);
        if toplevel.sent.replace(new.clone()).as_ref() == Some(&new) {
            return false;
        }
        toplevel.resource.configure(
            new.size.width as i32,
            new.size.height as i32,
            array(new.states),
        );
        true
    }

    pub(super) fn toplevel_committed(&mut self, id: SurfaceId, is_first: bool, offset: Point) {
        let (size, bounds) = (self.geometry(id).size(), self.output.bounds());
        let is_current = self
            .shell
            .windows
            .get(&id)
            .is_some_and(|it| it.unacknowledged.is_empty());
        let Some(toplevel) = self.shell.toplevel_mut(id) else {
            return;
        };
        let centre = |room: u32, side: u32| (room.saturating_sub(side) / 2) as i32;
        let centred = Point::new(
            centre(bounds.width(), size.width),
            centre(bounds.height(), size.height),
        );
        match (toplevel.resize, toplevel.position) {
            _ if toplevel.fills_display() => {}
            // The edges that are not being dragged stay where they are.
            (Some(Resize { edges, wanted, .. }), _) => {
                let x = if has_edge(edges, ResizeEdge::Left) {
                    wanted.right() - size.width as i32
                } else {
                    wanted.left()
                };
                let y = if has_edge(edges, ResizeEdge::Top) {
                    wanted.bottom() - size.height as i32
                } else {
                    wanted.top()
                };
                toplevel.position = Some(point(x, y));
            }
            (None, Some(position)) => toplevel.position = Some(sum(position, offset)),
            (None, None) => toplevel.position = (is_first || is_current).then_some(centred),
        }
        if let (true, Some(resize), Some(sent)) = (is_current, toplevel.resize, &mut toplevel.sent)
            && !resize.is_held
        {
            (toplevel.resize, sent.size) = (None, Size::ZERO);
        }
        if is_first {
            self.dismiss_grabs(0);
            self.raise(id);
        }
    }

    /// Brings a toplevel to the front, with its dialogs before it, and gives it the keyboard.
    pub(super) fn raise(&mut self, id: SurfaceId) {
        let order = self.shell.stacking_order();
        let is_dialog = |&other: &SurfaceId| self.owners(other).any(|it| it == id);
        let dialogs = Vec::from_iter(order.iter().map(|it| it.0).filter(is_dialog));
        for raised in [id].into_iter().chain(dialogs) {
            let rank = self.shell.last_rank + 1;
            self.shell.last_rank = rank;
            self.shell
                .toplevel_mut(raised)
                .into_iter()
                .for_each(|it| it.rank = rank);
        }
        (self.shell.front, self.shell.wants_focus) = (Some(id), Some(id));
        self.is_changed = true;
    }

    /// The windows that a toplevel is a dialog of.
    fn owners(&self, id: SurfaceId) -> impl Iterator<Item = SurfaceId> {
        let parent = |&id: &SurfaceId| self.shell.toplevel(id)?.parent;
        std::iter::successors(parent(&id), parent).take(self.shell.windows.len())
    }

    pub(in crate::wayland) fn close_windows(&self) {
        let toplevels = self
            .shell
            .windows
            .keys()
            .filter_map(|&id| self.shell.toplevel(id));
        toplevels
            .filter(|it| it.parent.is_none_or(|id| !self.shell.is_mapped(id)))
            .for_each(|it| it.resource.close());
    }

    pub(in crate::wayland) fn move_window(&mut self, protocol_id: u32, position: Point) -> bool {
        let id = self.surfaces.with_protocol_id(protocol_id);
        let Some(toplevel) = id.and_then(|id| self.shell.toplevel_mut(id)) else {
            return false;
        };
        toplevel.position = Some(point(position.x, position.y));
        self.is_changed = true;
        true
    }

    fn begin_gesture(&mut self, window: SurfaceId, edges: Option<u32>, serial: u32) {
        let start = Rect::at(self.window_position(window), self.geometry(window).size());
        if self
            .shell
            .toplevel(window)
            .is_some_and(|it| !it.fills_display())
        {
            self.grab_pointer(
                Gesture {
                    window,
                    edges,
                    start,
                },
                serial,
            );
        }
    }

    /// The pointer is `by` from where the gesture began, and `is_held` until the gesture ends.
    pub(in crate::wayland) fn follow_gesture(
        &mut self,
        gesture: Gesture,
        by: Point,
        is_held: bool,
    ) {
        let Some(toplevel) = self.shell.toplevel_mut(gesture.window) else {
            return;
        };
        self.is_changed = true;
        let (start, Some(edges)) = (gesture.start, gesture.edges) else {
            toplevel.position = Some(sum(gesture.start.origin(), by));
            return;
        };
        let side = |old: u32, [near, far]: [ResizeEdge; 2], by: i32, least: u32, most: u32| {
            let grown = by * (i32::from(has_edge(edges, far)) - i32::from(has_edge(edges, near)));
            let side = old.saturating_add_signed(grown).max(least).max(1);
            let side = if most == 0 { side } else { side.min(most) } as i32;
            (
                if has_edge(edges, near) {
                    old as i32 - side
                } else {
                    0
                },
                side,
            )
        };
        let (least, most) = (toplevel.min_size, toplevel.max_size);
        let (dx, width) = side(
            start.width(),
            [ResizeEdge::Left, ResizeEdge::Right],
            by.x,
            least.width,
            most.width,
        );
        let (dy, height) = side(
            start.height(),
            [ResizeEdge::Top, ResizeEdge::Bottom],
            by.y,
            least.height,
            most.height,
        );
        let wanted = rect(start.left() + dx, start.top() + dy, width, height);
        toplevel.position = Some(wanted.origin());
        toplevel.resize = Some(Resize {
            edges,
            wanted,
            is_held,
        });
    }

    fn toplevel_request(&mut self, resource: &XdgToplevel, id: SurfaceId, request: Request) {
        let is_opening = self
            .shell
            .windows
            .get(&id)
            .is_some_and(|it| it.stage == Stage::Configured);
        let Some(toplevel) = self.shell.toplevel_mut(id) else {
            return;
        };
        match request {
            Request::SetParent { parent } => {
                toplevel.parent = parent.and_then(|it| it.data().copied())
            }
            Request::SetMinSize { width, height } | Request::SetMaxSize { width, height }
                if width.min(height) < 0 =>
            {
                resource.post_error(
                    Error::InvalidSize,
                    format!("a limit cannot be {width}x{height}"),
                );
            }
            Request::SetMinSize { width, height } => {
                toplevel.min_size = rect(0, 0, width, height).size()
            }
            Request::SetMaxSize { width, height } => {
                toplevel.max_size = rect(0, 0, width, height).size()
            }
            // Each of these is answered, even if it changes nothing.
            Request::SetMaximized => (toplevel.is_maximized, toplevel.sent) = (true, None),
            // GTK says this of every window as it opens, which is no wish of the user's.
            Request::UnsetMaximized if is_opening => {
                toplevel.is_maximized = false;
                self.choose_first_state(id);
            }
            Request::UnsetMaximized => (toplevel.is_maximized, toplevel.sent) = (false, None),
            Request::SetFullscreen { .. } => (toplevel.is_fullscreen, toplevel.sent) = (true, None),
            Request::UnsetFullscreen => (toplevel.is_fullscreen, toplevel.sent) = (false, None),
            Request::SetTitle { title } => self.title = Some(title),
            Request::Move { serial, .. } => self.begin_gesture(id, None, serial),
            Request::Resize { serial, edges, .. } => {
                self.begin_gesture(id, Some(edges.into()), serial)
            }
            _ => {}
        }
        self.is_changed = true;
    }
}

dispatch!(XdgToplevel, SurfaceId, request(state, resource, request, &id, _) {
    state.toplevel_request(resource, id, request);
}, destroyed(state, _, id) {
    state.clear_kind(*id);
});
