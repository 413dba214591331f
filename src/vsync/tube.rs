//! The socket pair between an app and the vsync server: Android's `BitTube`.
//!
//! A packet is six little-endian 64-bit words, with times in nanoseconds:
//!
//! | packet | words |
//! |---|---|
//! | request | serial number, divisor, and when the last frame was due, finished and to be shown |
//! | vsync | 1, period, the request's serial number, wake-up time, deadline, present time |
//! | status | 2, period, whether paused, source |

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use super::{Request, Tick, VsyncSource};
use crate::sys::seqpacket;
use crate::time::Timestamp;

const VSYNC: u64 = 1;
const STATUS: u64 = 2;
const WORDS: usize = 6;
const PACKET: usize = WORDS * 8;
/// One request is outstanding at a time, so the kernel's smallest buffer is enough.
const BUFFER: usize = 4096;
const SOURCES: [VsyncSource; 6] = [
    VsyncSource::Software,
    VsyncSource::Nominal,
    VsyncSource::X11Present,
    VsyncSource::WaylandPresentation,
    VsyncSource::Fed,
    VsyncSource::Drm,
];

/// A new tube: the server's end and the app's.
pub(crate) fn tube() -> io::Result<(OwnedFd, OwnedFd)> {
    seqpacket::pair(BUFFER)
}

/// What the server tells an app.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// The answer to the request with this serial number.
    Vsync { serial: u64, tick: Tick },
    /// Sent at the start, and after each change.
    Status(Status),
}

/// The state of the display.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    /// Nothing is on screen, so requests wait.
    pub(crate) paused: bool,
    pub(crate) period: Duration,
    pub(crate) source: VsyncSource,
}

#[derive(Debug)]
pub(crate) struct AppEnd(pub(crate) OwnedFd);

impl AppEnd {
    /// Returns `false` if the socket is full.
    pub(crate) fn send(&self, serial: u64, request: Request) -> io::Result<bool> {
        let times = [request.due, request.finished, request.present];
        let [due, finished, present] = times.map(Timestamp::as_nanos);
        send(
            &self.0,
            [serial, request.divisor.into(), due, finished, present, 0],
        )
    }

    pub(crate) fn receive(&self) -> io::Result<Option<Event>> {
        let Some([kind, period, rest @ ..]) = receive(&self.0)? else {
            return Ok(None);
        };
        let period = Duration::from_nanos(period.max(1));
        match (kind, rest) {
            (VSYNC, [serial, times @ ..]) => {
                let [due, deadline, present] = times.map(Timestamp::from_nanos);
                let tick = Tick {
                    due,
                    deadline,
                    present,
                    period,
                };
                Ok(Some(Event::Vsync { serial, tick }))
            }
            (STATUS, [paused, source, ..]) => Ok(Some(Event::Status(Status {
                paused: paused != 0,
                period,
                source: SOURCES.get(source as usize).copied().unwrap_or_default(),
            }))),
            _ => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                format!("{kind} is no kind of vsync event"),
            )),
        }
    }
}

impl AsFd for AppEnd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[derive(Debug)]
pub(super) struct ServerEnd(pub(super) OwnedFd);

impl ServerEnd {
    /// Returns `false` if the socket is full.
    pub(super) fn send(&self, event: Event) -> io::Result<bool> {
        let words = match event {
            Event::Vsync { serial, tick } => {
                let times = [tick.due, tick.deadline, tick.present];
                let [due, deadline, present] = times.map(Timestamp::as_nanos);
                [
                    VSYNC,
                    tick.period.as_nanos() as u64,
                    serial,
                    due,
                    deadline,
                    present,
                ]
            }
            Event::Status(status) => {
                let source = SOURCES.iter().position(|&known| known == status.source);
                let source = source.unwrap_or_default() as u64;
                [
                    STATUS,
                    status.period.as_nanos() as u64,
                    status.paused.into(),
                    source,
                    0,
                    0,
                ]
            }
        };
        send(&self.0, words)
    }

    /// A request and its serial number. Its values are whatever the app chose to send.
    pub(super) fn receive(&self) -> io::Result<Option<(u64, Request)>> {
        Ok(
            receive(&self.0)?.map(|[serial, divisor, due, finished, present, _]| {
                let divisor = u32::try_from(divisor).unwrap_or(u32::MAX);
                let [due, finished, present] = [due, finished, present].map(Timestamp::from_nanos);
                (
                    serial,
                    Request {
                        divisor,
                        due,
                        finished,
                        present,
                    },
                )
            }),
        )
    }
}

impl AsFd for ServerEnd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn send(socket: &OwnedFd, words: [u64; WORDS]) -> io::Result<bool> {
    seqpacket::send(socket.as_fd(), words.map(u64::to_le_bytes).as_flattened())
}

fn receive(socket: &OwnedFd) -> io::Result<Option<[u64; WORDS]>> {
    let packet = seqpacket::receive::<PACKET>(socket.as_fd())?;
    Ok(packet.map(|bytes| std::array::from_fn(|i| u64::from_le_bytes(bytes.as_chunks().0[i]))))
}
