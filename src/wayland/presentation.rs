//! `wp_presentation`, and following each commit to the screen.

use std::collections::VecDeque;

use wayland_protocols::wp::presentation_time::server::wp_presentation::{self, WpPresentation};
use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::{
    Kind, WpPresentationFeedback,
};
use wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New};

use super::activity::{Activity, Commits};
use super::state::{State, dispatch};
use super::surface::SurfaceId;
use crate::record::Shown;
use crate::time::Timestamp;

/// A surface's commit that is not yet on screen.
struct Update {
    /// The number of the transaction that has it.
    frame: u64,
    surface: SurfaceId,
    has_buffer: bool,
    feedbacks: Vec<WpPresentationFeedback>,
}

#[derive(Default)]
pub(super) struct Presentation {
    next_frame: u64,
    /// The first transaction that has had no feedback.
    first_awaited: u64,
    updates: VecDeque<Update>,
    /// The transactions that have new pixels for a window, and their times.
    drawn: VecDeque<(u64, Timestamp)>,
}

impl Presentation {
    pub(super) fn add(
        &mut self,
        surface: SurfaceId,
        has_buffer: bool,
        feedbacks: Vec<WpPresentationFeedback>,
    ) {
        if has_buffer || !feedbacks.is_empty() {
            self.updates.push_back(Update {
                frame: self.next_frame,
                surface,
                has_buffer,
                feedbacks,
            });
        }
    }

    /// How many of a surface's buffers are on their way to the screen.
    pub(super) fn buffers_in_flight(&self, surface: SurfaceId) -> usize {
        let of_surface = |it: &&Update| it.surface == surface && it.has_buffer;
        self.updates.iter().filter(of_surface).count()
    }

    /// Whether the next transaction has an update in it.
    pub(super) fn has_committed(&self) -> bool {
        self.updates
            .back()
            .is_some_and(|it| it.frame == self.next_frame)
    }

    /// Returns the number of the transaction that is being sent.
    pub(super) fn submit(&mut self, drawn_at: Option<Timestamp>) -> u64 {
        self.drawn
            .extend(drawn_at.map(|time| (self.next_frame, time)));
        self.next_frame += 1;
        self.next_frame - 1
    }

    pub(super) fn is_awaiting(&self) -> bool {
        self.first_awaited < self.next_frame
    }
}

impl State {
    /// A transaction that a later one overtook is still shown with it, except for the surfaces that
    /// both have buffers for.
    pub(super) fn feedback(&mut self, frame: u64, shown: Option<Shown>) {
        let Some(shown) = shown.filter(|it| !it.replaced) else {
            return;
        };
        let presentation = &mut self.presentation;
        presentation.first_awaited = frame + 1;
        let count = presentation.updates.partition_point(|it| it.frame <= frame);
        let updates = Vec::from_iter(presentation.updates.drain(..count));
        let count = presentation.drawn.partition_point(|it| it.0 <= frame);
        let mut times = presentation.drawn.drain(..count).map(|it| it.1);
        let commits = times.next().map(|first| Commits {
            first,
            last: times.next_back().unwrap_or(first),
        });
        drop(times);

        let mut replaced = Vec::new();
        for update in updates.into_iter().rev() {
            let is_replaced = replaced.contains(&update.surface);
            let is_seen = !is_replaced && !shown.hidden && self.layers.shows(update.surface);
            for feedback in update.feedbacks {
                match is_seen {
                    true => self.presented(&feedback, shown),
                    false => feedback.discarded(),
                }
            }
            replaced.extend((update.has_buffer && !is_replaced).then_some(update.surface));
        }
        if let Some(commits) = commits {
            self.report(Activity::Frame(commits, shown));
        }
    }

    fn presented(&self, feedback: &WpPresentationFeedback, shown: Shown) {
        for output in self.output.resources() {
            feedback.sync_output(output);
        }
        let nanos = shown.presented.as_nanos();
        let (seconds, rest) = (nanos / 1_000_000_000, (nanos % 1_000_000_000) as u32);
        let period = shown
            .composition
            .map_or(0, |it| it.period.as_nanos() as u32);
        let flags = match shown.measured {
            true => Kind::Vsync | Kind::HwCompletion,
            false => Kind::empty(),
        };
        // The protocol asks for a count of 0 where the display gives none.
        feedback.presented(
            (seconds >> 32) as u32,
            seconds as u32,
            rest,
            period,
            0,
            0,
            flags,
        );
    }
}

impl GlobalDispatch<WpPresentation, ()> for State {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<WpPresentation>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        init.init(new, ()).clock_id(libc::CLOCK_MONOTONIC as u32);
    }
}

dispatch!(WpPresentation, (), request(state, _, request, _, init) {
    if let wp_presentation::Request::Feedback { surface, callback } = request {
        let feedback = init.init(callback, ());
        if let Some(surface) = state.surfaces.get_mut(SurfaceId::of(&surface)) {
            surface.pending.feedbacks.push(feedback);
        }
    }
});

dispatch!(WpPresentationFeedback, ());
