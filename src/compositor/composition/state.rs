//! What all apps' transactions act on.

use std::collections::BTreeMap;

use super::feedback::Feedback;
use crate::compositor::policy::{SharedPolicy, WindowPolicy};
use crate::compositor::target::{Address, InputProperties, Target};
use crate::geometry::{Point, Rect, Region};
use crate::input::Position;
use crate::render::{NodeId, Property, Scene, SceneError};

#[derive(Default)]
pub(super) struct SceneState {
    pub scene: Scene,
    /// The layers that have ever asked for anything about input.
    listeners: BTreeMap<NodeId, (Address, InputProperties)>,
    /// Those of them that are touchable only in part.
    pub touch_regions: BTreeMap<NodeId, Region>,
    pub feedback: Feedback,
    /// Whether a transaction has been applied since the last composition.
    pub changed: bool,
    pub focus_requests: u64,
    pub policy: Option<SharedPolicy>,
}

impl SceneState {
    /// Lends the window manager, if there is one.
    pub fn with_policy<R>(
        &mut self,
        act: impl FnOnce(&mut dyn WindowPolicy, &mut Scene) -> R,
    ) -> Option<R> {
        Some(act(
            &mut *self.policy.as_ref()?.borrow_mut(),
            &mut self.scene,
        ))
    }

    /// Puts a layer at its app's top level.
    pub fn place_at_top(&mut self, node: NodeId, address: Address) -> Result<(), SceneError> {
        let parent = self.with_policy(|policy, _| policy.parent_for(address));
        match parent {
            // Without its window a layer must not be shown, least of all above the others.
            Some(None) => Err(SceneError::NoSuchLayer),
            parent => self.scene.set(node, Property::Parent(parent.flatten())),
        }
    }

    pub fn input(&mut self, node: NodeId, address: Address) -> &mut InputProperties {
        let entry = self.listeners.entry(node);
        &mut entry.or_insert((address, InputProperties::default())).1
    }

    pub fn remove(&mut self, node: NodeId) {
        let _ = self.scene.remove(node);
        self.listeners.remove(&node);
        self.touch_regions.remove(&node);
        self.changed = true;
    }

    /// Sets `targets` to the layers that take input, from front to back.
    pub fn list_targets(&mut self, targets: &mut Vec<Target>) {
        targets.clear();
        let display = Rect::from(self.scene.size());
        // A layer that is dragged past the display's edge keeps the drag, and the keyboard.
        self.scene.each_placement_unclipped(|placement| {
            if let Some(&(address, input)) = self.listeners.get(&placement.id)
                && (input.touchable || input.focusable)
            {
                let region = self.touch_regions.get(&placement.id);
                let whole = Target {
                    address,
                    bounds: placement.bounds.intersection(display),
                    origin: Position::from(placement.origin),
                    scale: placement.scale,
                    input: InputProperties {
                        touchable: input.touchable && region.is_none(),
                        ..input
                    },
                    node: Some(placement.id),
                    window: 0,
                    window_origin: Point::ZERO,
                    is_in_focus: true,
                };
                targets.push(whole);
                // Each rectangle of a region is a target of its own, with the same address.
                let corner = whole.origin.pixel();
                let rects = region.iter().flat_map(|it| it.rects());
                targets.extend(rects.map(|rect| {
                    Target {
                        bounds: rect
                            .translated(corner.x, corner.y)
                            .intersection(whole.bounds),
                        input,
                        ..whole
                    }
                }));
            }
        });
        self.with_policy(|policy, scene| policy.filter_targets(scene, targets));
    }
}
