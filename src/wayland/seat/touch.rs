//! `wl_touch`.

use wayland_server::protocol::wl_touch::WlTouch;

use crate::input::{PointerAction, PointerEvent};
use crate::wayland::state::{State, dispatch, millis};
use crate::wayland::surface::SurfaceId;

#[derive(Debug, Default)]
pub(super) struct Touch {
    pub(super) resources: Vec<WlTouch>,
    /// The fingers that are down. Each one's place here is its id in the protocol.
    fingers: Vec<Option<(u64, SurfaceId)>>,
}

impl Touch {
    fn send(&self, event: impl Fn(&WlTouch)) {
        for touch in &self.resources {
            event(touch);
            touch.frame();
        }
    }

    fn add(&mut self, finger: (u64, SurfaceId)) -> i32 {
        let free = self.fingers.iter().position(Option::is_none);
        let index = free.unwrap_or(self.fingers.len());
        self.fingers.resize(self.fingers.len().max(index + 1), None);
        self.fingers[index] = Some(finger);
        index as i32
    }
}

impl State {
    /// Lifts the fingers that are on a surface. A cancel would end those on other surfaces too.
    pub(super) fn lift_fingers(&mut self, surface: SurfaceId) {
        let (serial, time) = (self.next_serial(), millis(self.now()));
        let touch = &mut self.seat.touch;
        for index in 0..touch.fingers.len() {
            if touch.fingers[index].take_if(|it| it.1 == surface).is_some() {
                touch.send(|it| it.up(serial, time, index as i32));
            }
        }
    }

    pub(super) fn touch(&mut self, surface: Option<SurfaceId>, finger: u64, event: &PointerEvent) {
        let (serial, time) = (self.next_serial(), millis(event.time));
        let surface = surface.and_then(|id| self.surfaces.get(id));
        let place = surface.and_then(|it| Some((it, it.mapping()?.to_surface(event.position))));
        let touch = &mut self.seat.touch;
        let index = touch
            .fingers
            .iter()
            .position(|it| it.is_some_and(|it| it.0 == finger));
        match (event.action, index, place) {
            (PointerAction::Down(_), None, Some((surface, (x, y)))) => {
                let id = touch.add((finger, SurfaceId::of(&surface.resource)));
                touch.send(|it| it.down(serial, time, &surface.resource, id, x, y));
            }
            (PointerAction::Move, Some(index), Some((_, (x, y)))) => {
                touch.send(|it| it.motion(time, index as i32, x, y));
            }
            (PointerAction::Cancel, Some(_), Some(_)) => {
                touch.fingers.clear();
                touch.resources.iter().for_each(WlTouch::cancel);
            }
            (PointerAction::Up(_) | PointerAction::Cancel, Some(index), _) => {
                touch.fingers[index] = None;
                touch.send(|it| it.up(serial, time, index as i32));
            }
            _ => {}
        }
    }
}

dispatch!(WlTouch, (), destroyed(state, touch, _) {
    state.seat.touch.resources.retain(|it| it != touch);
});
