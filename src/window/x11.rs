//! Vsync from the X server's Present extension, and visibility, on a connection of our own.
//!
//! The server copies a frame as soon as it has it, so the frame's time on screen is taken to be
//! the first vsync after the copy.

use std::collections::VecDeque;
use std::error::Error;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use winit::raw_window_handle::{HasWindowHandle, RawWindowHandle};
use x11rb::connection::Connection;
use x11rb::errors::ConnectionError;
use x11rb::protocol::Event;
use x11rb::protocol::present::{self, CompleteKind, ConnectionExt as _};
use x11rb::protocol::xproto::{
    ChangeWindowAttributesAux, ConnectionExt as _, EventMask, Visibility,
};
use x11rb::rust_connection::RustConnection;

use super::probe::{Probe, Report};
use super::rate::RateMeter;
use crate::looper::{Interest, Local, Repeat, Watch};
use crate::time::{Clock, Timestamp, Wait};
use crate::vsync::VsyncSource;

/// Timestamps are asked for during this many vsyncs after a frame.
const LINGER: u32 = 3;
/// The most frames that wait for their vsync.
const MAX_PENDING: usize = 16;
/// A timestamp this far from our clock is another machine's.
const MAX_SKEW: Duration = Duration::from_secs(1);
/// How long to wait at the start for a timestamp.
const FIRST_VSYNC: Duration = Duration::from_millis(40);
/// Marks our requests, as the window's owner may make its own.
const SERIAL: u32 = u32::from_be_bytes(*b"floo");

pub(super) struct X11Probe {
    connection: RustConnection,
    window: u32,
    has_present: bool,
    chain: Mutex<Chain>,
}

/// A run of timestamps, each asked for when the one before it comes.
struct Chain {
    /// How many more to ask for, or `None` if none is awaited.
    remaining: Option<u32>,
    /// The last one, and its count of vsyncs.
    last: Option<(Timestamp, u64)>,
    /// Each frame that waits for its vsync, and when the server had it.
    pending: VecDeque<(u64, Timestamp)>,
    meter: RateMeter,
}

/// The window's id, if it is an X window.
pub(super) fn window_id(window: &impl HasWindowHandle) -> Option<u32> {
    match window.window_handle().ok()?.as_raw() {
        RawWindowHandle::Xlib(handle) => handle.window.try_into().ok(),
        RawWindowHandle::Xcb(handle) => Some(handle.window.get()),
        _ => None,
    }
}

impl X11Probe {
    pub(super) fn new(
        connection: RustConnection,
        window: u32,
        period: Duration,
    ) -> io::Result<Self> {
        let events = EventMask::STRUCTURE_NOTIFY | EventMask::VISIBILITY_CHANGE;
        let attributes = ChangeWindowAttributesAux::new().event_mask(events);
        let selected = connection.change_window_attributes(window, &attributes);
        selected
            .map_err(io::Error::other)?
            .check()
            .map_err(io::Error::other)?;
        let present = select_present(&connection, window);
        let present =
            present.inspect_err(|error| log::info!("X11 Present gives no vsync: {error}"));
        Ok(Self {
            connection,
            window,
            has_present: present.is_ok(),
            chain: Mutex::new(Chain::new(period)),
        })
    }

    fn ask_for_next_vsync(&self) -> Result<(), ConnectionError> {
        self.connection
            .present_notify_msc(self.window, SERIAL, 0, 1, 0)?;
        self.connection.flush()
    }

    fn read(&self, sink: &dyn Fn(Report)) -> Result<(), ConnectionError> {
        while let Some(event) = self.connection.poll_for_event()? {
            match event {
                Event::PresentCompleteNotify(event)
                    if event.kind == CompleteKind::NOTIFY_MSC && event.serial == SERIAL =>
                {
                    let time = Timestamp::ZERO + Duration::from_micros(event.ust);
                    let now = Clock::real().now();
                    if self.chain.lock().vsync(time, event.msc, now, sink) {
                        self.ask_for_next_vsync()?;
                    }
                }
                Event::UnmapNotify(_) => sink(Report::Visible(false)),
                Event::MapNotify(_) => sink(Report::Visible(true)),
                Event::VisibilityNotify(event) => {
                    sink(Report::Visible(event.state != Visibility::FULLY_OBSCURED));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn select_present(connection: &RustConnection, window: u32) -> Result<(), Box<dyn Error>> {
    connection.present_query_version(1, 0)?.reply()?;
    let events = present::EventMask::COMPLETE_NOTIFY;
    Ok(connection
        .present_select_input(connection.generate_id()?, window, events)?
        .check()?)
}

impl Probe for X11Probe {
    fn source(&self) -> VsyncSource {
        VsyncSource::X11Present
    }

    fn margin(&self, period: Duration) -> Duration {
        period / 16
    }

    fn watch(self: Arc<Self>, local: &Local, sink: Box<dyn Fn(Report)>) -> io::Result<Watch> {
        let socket = self.connection.stream().as_fd().try_clone_to_owned()?;
        // Frames that are planned before the phase is known would have to shift to it.
        self.after_present(0);
        let deadline = local.clock().now() + FIRST_VSYNC;
        loop {
            // Events that came with earlier replies no longer make the socket readable.
            self.read(&sink).map_err(io::Error::other)?;
            let awaited = self.has_present && self.chain.lock().last.is_none();
            if !awaited || local.clock().wait_readable(socket.as_fd(), deadline) != Wait::Woken {
                break;
            }
        }
        local.watch(socket, Interest::Read, move |_, _| match self.read(&sink) {
            Ok(()) => Repeat::Again,
            Err(_) => {
                sink(Report::Lost(LOST.into()));
                Repeat::Stop
            }
        })
    }

    fn after_present(&self, frame: u64) -> bool {
        if !self.has_present {
            return false;
        }
        let running = self.chain.lock().presented(frame, Clock::real().now());
        if !running {
            // The watch reports a broken connection.
            let _ = self.ask_for_next_vsync();
        }
        running
    }
}

/// What to say when the server has gone.
pub(super) const LOST: &str = "the connection to the X server broke";

impl Chain {
    fn new(period: Duration) -> Self {
        Self {
            remaining: None,
            last: None,
            pending: VecDeque::with_capacity(MAX_PENDING),
            meter: RateMeter::expecting(period),
        }
    }

    /// Returns whether the chain was running. If not, the frame gets no report: a server with no
    /// monitor rounds its count, so the first timestamp may be for the vsync after the frame's.
    fn presented(&mut self, frame: u64, now: Timestamp) -> bool {
        let running = self.remaining.replace(LINGER).is_some();
        if running && self.pending.len() < MAX_PENDING {
            self.pending.push_back((frame, now));
        }
        running
    }

    /// Returns whether to ask for another.
    fn vsync(
        &mut self,
        time: Timestamp,
        count: u64,
        now: Timestamp,
        sink: &dyn Fn(Report),
    ) -> bool {
        self.remaining = self
            .remaining
            .and_then(|remaining| remaining.checked_sub(1));
        if (now - time).max(time - now) > MAX_SKEW {
            self.pending.clear();
            return self.remaining.is_some();
        }
        let (last_time, last_count) = self.last.replace((time, count)).unwrap_or((time, count));
        let vsyncs = count.saturating_sub(last_count);
        if let Some(period) = self.meter.add(vsyncs, time - last_time) {
            sink(Report::Period(period));
        }
        sink(Report::Vsync(time));
        // If our request came late, vsyncs have passed unreported since the last one.
        let step = (time - last_time).as_nanos() as u64 / vsyncs.max(1);
        while let Some((frame, copied)) = self.pending.pop_front_if(|(_, copied)| *copied <= time) {
            let passed = ((time - copied).as_nanos() as u64).checked_div(step);
            let shown = time - Duration::from_nanos(step * passed.unwrap_or(0));
            sink(Report::Presented(frame, Some(shown)));
        }
        self.remaining.is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    fn ms(millis: u64) -> Timestamp {
        Timestamp::ZERO + Duration::from_millis(millis)
    }

    fn vsync(chain: &mut Chain, count: u64, now: u64) -> (bool, Vec<Report>) {
        let reports = RefCell::new(Vec::new());
        let sink = |report| reports.borrow_mut().push(report);
        (
            chain.vsync(ms(count * 10), count, ms(now), &sink),
            reports.take(),
        )
    }

    #[test]
    fn a_frame_is_shown_at_the_first_vsync_after_it_even_an_unreported_one() {
        let mut chain = Chain::new(Duration::from_millis(10));
        assert!(!chain.presented(0, ms(8)));
        assert_eq!(vsync(&mut chain, 1, 10).1, [Report::Vsync(ms(10))]);
        assert!(chain.presented(1, ms(18)));
        assert!(chain.presented(2, ms(31)));
        let expected = [Report::Vsync(ms(30)), Report::Presented(1, Some(ms(20)))];
        assert_eq!(vsync(&mut chain, 3, 32).1, expected);
        assert_eq!(
            vsync(&mut chain, 4, 40).1[1],
            Report::Presented(2, Some(ms(40)))
        );
    }

    #[test]
    fn it_stops_asking_soon_after_the_last_frame() {
        let mut chain = Chain::new(Duration::from_millis(10));
        chain.presented(0, ms(8));
        let again: Vec<_> = (1..=4)
            .map(|count| vsync(&mut chain, count, count * 10).0)
            .collect();
        assert_eq!(again, [true, true, true, false]);
    }

    #[test]
    fn the_clock_of_a_remote_server_is_ignored() {
        let mut chain = Chain::new(Duration::from_millis(10));
        chain.presented(0, ms(90_000));
        assert_eq!(vsync(&mut chain, 1, 90_002).1, []);
    }
}
