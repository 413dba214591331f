//! Commits: when a surface's pending state takes effect, and what that does.

use std::mem;

use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_output::Transform;
use wayland_server::protocol::wl_shm;

use super::content::{Content, CopyError};
use super::requests::add_damage;
use super::{Settings, SurfaceId, Update, sum};
use crate::geometry::{Rect, Region};
use crate::wayland::shm::ShmBuffer;
use crate::wayland::state::State;

/// A client that has this many buffers on their way for one surface draws faster than the display
/// shows. Each further copy costs it a point for each so many pixels.
const SURPLUS_BUFFERS: usize = 3;
const PIXELS_PER_POINT: u64 = 1024;

impl Update {
    fn merge(&mut self, later: Self) {
        if later.buffer.is_some() {
            self.feedbacks.drain(..).for_each(|it| it.discarded());
        }
        if let Some(new) = later.buffer
            && let Some(Some((old, _))) = self.buffer.replace(new)
            && !matches!(&self.buffer, Some(Some((new, _))) if *new == old)
        {
            old.release();
        }
        self.offset = sum(self.offset, later.offset);
        for (ours, theirs) in [
            (&mut self.damage, later.damage),
            (&mut self.buffer_damage, later.buffer_damage),
        ] {
            theirs
                .rects()
                .iter()
                .for_each(|&rect| add_damage(ours, rect));
        }
        self.callbacks.extend(later.callbacks);
        self.feedbacks.extend(later.feedbacks);
    }

    /// All the damage, in the buffer's pixels.
    fn damage(&self, settings: &Settings) -> Region {
        let mut damage = self.buffer_damage.clone();
        let is_plain = settings.source.is_none()
            && settings.destination.is_none()
            && settings.transform == Transform::Normal;
        for rect in self.damage.rects() {
            let [left, top, right, bottom] = [rect.left(), rect.top(), rect.right(), rect.bottom()]
                .map(|edge| edge.saturating_mul(settings.scale));
            let scaled = Rect::from_edges(left, top, right, bottom);
            add_damage(
                &mut damage,
                if is_plain { scaled } else { Rect::EVERYTHING },
            );
        }
        damage
    }
}

impl State {
    pub(super) fn commit(&mut self, id: SurfaceId) {
        self.points += 8;
        let Some(surface) = self.surfaces.get_mut(id) else {
            return;
        };
        let mut update = surface.cached.take().map(|it| it.0).unwrap_or_default();
        update.merge(mem::take(&mut surface.pending));
        surface.cached = Some((update, surface.pending_settings.clone()));
        if !self.surfaces.is_synchronised(id) {
            self.apply(id);
        }
    }

    /// Makes what a surface has committed its state, and then what its subsurfaces have.
    pub(super) fn apply(&mut self, id: SurfaceId) {
        let Some(surface) = self.surfaces.get_mut(id) else {
            return;
        };
        let Some((mut update, settings)) = surface.cached.take() else {
            return;
        };
        let children = Vec::from_iter(settings.stack.iter().map(|it| it.0).filter(|&it| it != id));
        let damage = update.damage(&settings);
        surface.settings = settings;
        let has_buffer = update.buffer.is_some();
        match update.buffer.take() {
            Some(Some((resource, buffer))) => self.take_buffer(id, &resource, &buffer, damage),
            Some(None) => surface.content = None,
            None => {}
        }
        if let Some(surface) = self.surfaces.get(id) {
            surface.check_viewport();
        }
        self.callbacks.waiting.append(&mut update.callbacks);
        self.presentation.add(id, has_buffer, update.feedbacks);
        self.window_committed(id, update.offset);
        self.cursor_committed(id, update.offset);
        self.is_changed = true;
        children.into_iter().for_each(|child| self.apply(child));
    }

    /// A client that has shown that it has another buffer can spare this one, which is then read in
    /// place if that is safe. Any other is copied, and released at once.
    fn take_buffer(
        &mut self,
        id: SurfaceId,
        resource: &WlBuffer,
        buffer: &ShmBuffer,
        damage: Region,
    ) {
        let limit = self.shared.options.buffer_bytes;
        let others = self.surfaces.all.iter().filter(|(other, _)| **other != id);
        let used: u64 = others
            .flat_map(|(_, it)| &it.content)
            .map(Content::bytes)
            .sum();
        let Some(surface) = self.surfaces.get_mut(id) else {
            return;
        };
        let (room, transform) = (limit.saturating_sub(used), surface.settings.transform);
        let has_another = surface
            .last_buffer
            .replace(resource.clone())
            .is_some_and(|it| it != *resource);
        let own_pixels = (has_another && transform == Transform::Normal)
            .then(|| self.loans.borrow(resource, buffer))
            .flatten();
        let is_copied = own_pixels.is_none();
        match Content::update(
            &mut surface.content,
            (buffer, own_pixels),
            transform,
            damage,
            room,
        ) {
            Ok(pixels) if self.presentation.buffers_in_flight(id) >= SURPLUS_BUFFERS => {
                self.points += (pixels / PIXELS_PER_POINT) as u32;
            }
            Ok(_) => {}
            Err(CopyError::NoRoom) => self.refuse_past(limit, "bytes of buffers"),
            Err(CopyError::NoMemory(error)) => {
                self.refuse(&format!("no memory for a buffer: {error}"))
            }
            Err(CopyError::Unreadable(error)) => {
                let why =
                    format!("the buffer cannot be read, so its pool may have shrunk: {error}");
                resource.post_error(wl_shm::Error::InvalidFd, why.clone());
                // A buffer that has been destroyed can be sent no error.
                self.refuse(&why);
            }
        }
        if is_copied && !self.loans.holds(resource) {
            resource.release();
        }
    }
}
