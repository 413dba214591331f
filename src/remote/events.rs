//! Puts the compositor's events on an app's link, and saves the app a wake-up where it can.

use parking_lot::Mutex;

use super::channel::{Channel, Departure};
use super::first_version::Configurations;
use super::wire::{FIRST_VERSION, Wire};
use crate::compositor::{Event, Request, Sink, Stream};

pub(super) struct EventSender {
    channel: Channel,
    pace: Mutex<Pace>,
    /// Never locked after `pace`.
    pub(super) first_version: Mutex<Configurations>,
}

impl EventSender {
    pub(super) fn new(channel: Channel) -> Self {
        let (pace, first_version) = Default::default();
        Self {
            channel,
            pace,
            first_version,
        }
    }

    /// It must see each request before the compositor does.
    pub(super) fn note(&self, request: &Request) {
        if let Request::Commit { stream, frame, .. } = *request {
            self.pace.lock().committed(stream, frame.is_some());
            self.channel.flush(Departure::Urgent);
        }
    }
}

impl Sink<Event> for EventSender {
    fn send(&self, event: Event) {
        match event {
            Event::Configure { serial, state, .. }
                if self.channel.link().version() == FIRST_VERSION =>
            {
                let mut configurations = self.first_version.lock();
                let marker = configurations.mark(serial, state);
                self.add(Event::Display(state.into()), marker.is_some());
                marker
                    .into_iter()
                    .for_each(|marker| self.add(marker, false));
            }
            event => self.add(event, false),
        }
    }
}

impl EventSender {
    fn add(&self, event: Event, is_followed: bool) {
        // Held until the event is in the parcel, which the next commit must find it in.
        let mut pace = self.pace.lock();
        let can_wait = pace.can_wait(&event);
        let departure = match event {
            Event::Closed(reason) => return self.channel.close(reason),
            Event::SurfaceVisible { .. } if self.channel.link().version() == FIRST_VERSION => {
                return;
            }
            // The event that marks a new size must arrive with it, before any frame.
            _ if can_wait || is_followed => Departure::Later,
            // These are for a thread that may be blocked, or for an app that may be stuck.
            Event::Released(_) | Event::SurfaceVisible { .. } | Event::Probe => Departure::Urgent,
            _ => Departure::Now,
        };
        self.channel.add(departure, |parcel| event.put(parcel));
    }
}

/// Whether word of a released buffer can wait for the frame's feedback, a few milliseconds later.
///
/// It can for an app that finishes with each frame before it sends the next. Such a view is using
/// two of its three buffers, so it has one to draw in whenever it starts.
#[derive(Debug, Default)]
struct Pace {
    /// The frames that have had no feedback.
    in_flight: u64,
    /// Whether the last frame was sent while another was in flight.
    overlaps: bool,
    /// A surface's producer may be blocked on any buffer.
    has_surfaces: bool,
}

impl Pace {
    fn committed(&mut self, stream: Stream, is_frame: bool) {
        self.has_surfaces |= stream != Stream::App;
        if is_frame {
            self.overlaps = self.in_flight > 0;
            self.in_flight += 1;
        }
    }

    fn can_wait(&mut self, event: &Event) -> bool {
        if let Event::Feedback { .. } = event {
            self.in_flight = self.in_flight.saturating_sub(1);
        }
        let is_leisurely = self.in_flight == 1 && !self.overlaps && !self.has_surfaces;
        is_leisurely && matches!(event, Event::Released(_))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compositor::LayerKey;

    #[test]
    fn a_release_waits_only_for_the_feedback_of_an_app_with_a_buffer_to_spare() {
        let (stream, released) = (Stream::App, Event::Released(1));
        let feedback = Event::Feedback {
            stream,
            frame: 0,
            shown: None,
        };
        let mut pace = Pace::default();
        pace.committed(stream, false);
        assert!(!pace.can_wait(&released), "no feedback is coming");
        pace.committed(stream, true);
        assert!(pace.can_wait(&released) && !pace.can_wait(&Event::Probe));

        pace.committed(stream, true);
        assert!(!pace.can_wait(&feedback) && !pace.can_wait(&released));
        pace.can_wait(&feedback);
        pace.committed(stream, true);
        assert!(pace.can_wait(&released));

        pace.committed(Stream::Surface(LayerKey(1)), false);
        assert!(!pace.can_wait(&released));
    }
}
