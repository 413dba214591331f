//! What the fuzz targets run. It exists only in tests and under `--cfg fuzzing`.
//!
//! An input is a series of packets: for each, a byte that chooses its fds, a byte for its length,
//! and its bytes. A refused packet does not end the series, so that one input tries many.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use super::buffers::Buffers;
use super::wire::{self, FIRST_VERSION, Item, Parcel, Reader, VERSION, Welcome, Wire};
use super::{ServerOptions, intake};
use crate::binder::link::{Frame, Identity, Link, Side};
use crate::binder::raw::Raw;
use crate::compositor::{Compositor, Event, HeadlessOptions, Request, Sink};
use crate::input::{Button, PointerAction, PointerEvent};
use crate::record::FrameRecord;
use crate::sys::{ipc, sealed, seqpacket};
use crate::time::Simulation;

/// Room for a few of the buffers that an input can share, which are of 4 by 4 pixels.
const BUFFER_BYTES: u64 = 256;

/// Reads an input as a compositor does, and as an app does. Returns how many messages were whole.
pub fn packets(input: &[u8]) -> usize {
    let (mut buffers, mut records) = (Buffers::new(BUFFER_BYTES), intake::Records::default());
    let mut whole = 0;
    each_message(input, |parcel| {
        whole += usize::from(
            intake::message(parcel, VERSION, &mut buffers, &mut records, drop, judge).is_ok(),
        );
    });
    assert!(buffers.clear(), "a buffer has leaked");
    each_message(input, round_trip::<Item>);
    each_message(input, round_trip::<Event>);
    whole
}

/// Plays an input to a real compositor, with a frame and a click after each message.
pub fn compositor(input: &[u8]) {
    let simulation = Simulation::new();
    let compositor = Compositor::headless(HeadlessOptions::new().size((24, 16))).unwrap();
    let limits = ServerOptions::new().max_layers(8).limits();
    let connection = compositor.connect("fuzz", 0, limits, Arc::new(Nowhere));
    let requests = connection.unwrap().requests;
    let (mut buffers, mut records) = (Buffers::new(BUFFER_BYTES), intake::Records::default());
    each_message(input, |parcel| {
        let _ = intake::message(
            parcel,
            VERSION,
            &mut buffers,
            &mut records,
            |r| requests.send(r),
            |_| {},
        );
        simulation.advance(Duration::from_millis(20)).unwrap();
        let click = PointerAction::Down(Button::Primary);
        compositor.inject(PointerEvent::mouse(click, (2.0, 2.0)));
    });
    requests.send(Request::Disconnect);
    simulation.run_until_idle().unwrap();
    assert!(buffers.clear(), "the compositor has kept a buffer");
    assert_eq!((compositor.stats().apps, compositor.stats().layers), (0, 0));
    compositor.join().unwrap();
}

struct Nowhere;

impl Sink<Event> for Nowhere {
    fn send(&self, _: Event) {}
}

fn each_message(mut input: &[u8], mut read: impl FnMut(&mut Reader<'_>)) {
    let (mut link, mut socket) = first_version_link();
    while let [choice, len, rest @ ..] = input {
        let (packet, rest) = rest.split_at(rest.len().min(usize::from(*len)));
        input = rest;
        let count = [0, 1, 2, 9][usize::from(choice & 3)];
        let fds = Vec::from_iter((0..count).map(|_| fd(choice >> 2 & 3, rest).unwrap()));
        let packet = packet.repeat(if *choice == 0xFC { 256 } else { 1 });
        ipc::send(socket.as_fd(), &packet, &fds).unwrap();
        link.read(true, |message, _| {
            let mut raw = Raw::new(message.body, message.fds)?;
            let parcel = &mut Reader::new(&mut raw);
            match message.frame {
                Frame::Call(call) if call.reply_to.is_none() => read(parcel),
                Frame::Call(_) => _ = intake::name(parcel),
                _ => round_trip::<Welcome>(parcel),
            }
            Ok(())
        });
        if let Some(death) = link.death() {
            assert!(!death.to_string().contains(char::is_control));
            (link, socket) = first_version_link();
            ipc::send(socket.as_fd(), b"\0\0\0frameloop\x01", &fds[..0]).unwrap();
        }
    }
}

/// A link whose messages are packets, and its other end.
fn first_version_link() -> (Link, OwnedFd) {
    let (ours, theirs) = seqpacket::pair(1 << 17).unwrap();
    let terms = wire::terms(FIRST_VERSION, 0);
    (
        Link::new(ours, Side::Connected, terms, Identity::default(), || {}).unwrap(),
        theirs,
    )
}

fn fd(kind: u8, rest: &[u8]) -> io::Result<OwnedFd> {
    match kind {
        0 => sealed::create(&[0xC0; 64]),
        // For a bulk parcel.
        1 => sealed::create(rest),
        2 => sealed::create(&[]),
        _ => Ok(io::pipe()?.0.into()),
    }
}

/// Whatever can be read must survive being written and read again.
fn round_trip<T: Wire>(parcel: &mut Reader<'_>) {
    while let Ok(value) = T::take(parcel) {
        let (mut first, mut second) = (Parcel::default(), Parcel::default());
        value.put(&mut first);
        let mut reader = Reader::new(&mut first.raw);
        T::take(&mut reader).unwrap().put(&mut second);
        reader.finish().unwrap();
        assert_eq!(first.raw.bytes, second.raw.bytes);
    }
}

/// A server's listener will do this with an app's records.
fn judge(_record: &FrameRecord) {
    #[cfg(feature = "jank")]
    {
        let mut analysis = crate::jank::Analysis::new(crate::jank::Run::new("fuzz"));
        analysis.add(_record);
        analysis.add(_record);
        analysis.report();
    }
}
