//! Keeps a display's input, as a script.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::bench::Script;
use crate::compositor::{CompositorHandle, DisplayEvent};
use crate::geometry::Size;
use crate::time::{Clock, Timestamp};

/// About two hours of a fast mouse.
const MAX_EVENTS: usize = 1 << 20;

pub(super) struct InputRecorder {
    start: Timestamp,
    events: Arc<Mutex<Vec<(Timestamp, DisplayEvent)>>>,
}

impl InputRecorder {
    /// The script's times count from `start`.
    pub(super) fn start(compositor: &CompositorHandle, start: Timestamp) -> Self {
        let events = Arc::<Mutex<Vec<_>>>::default();
        let theirs = Arc::downgrade(&events);
        compositor.on_display_event(Box::new(move |event| {
            let Some(events) = theirs.upgrade() else {
                return false;
            };
            let mut events = events.lock();
            if matches!(event, DisplayEvent::Input(_) | DisplayEvent::Resized { .. }) {
                events.push((Clock::real().now(), event.clone()));
            }
            events.len() < MAX_EVENTS
        }));
        Self { start, events }
    }

    /// The script ends the run where this one ended.
    pub(super) fn finish(self, end: Timestamp) -> Script {
        let (mut script, mut last) = (Script::new(), self.start);
        for (time, event) in std::mem::take(&mut *self.events.lock()) {
            script = script.wait(time - std::mem::replace(&mut last, time));
            script = match event {
                DisplayEvent::Input(event) => script.event(event),
                DisplayEvent::Resized { size, .. } if size != Size::ZERO => script.resize(size),
                _ => script,
            };
        }
        script.wait(end - last).quit()
    }
}
