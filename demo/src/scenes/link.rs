//! What the scenes tell each other: the strip sends commands, and hears of frames.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use frameloop::jank::{Judge, Outcome};
use frameloop::looper::{Interest, Repeat};
use frameloop::record::FrameRecord;
use frameloop::view::{App, View, ViewContext, ViewHandle};
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use serde::{Deserialize, Serialize};

use super::Scene;

/// A scene's first frames load fonts and allocate buffers, which is not the jank on show.
const WARM_UP: u64 = 5;
const MAX_MESSAGE: usize = 2048;
const FD_SPACE: usize = rustix::cmsg_space!(ScmRights(3));

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Message {
    Stall,
    Flood(bool),
    Barriers(bool),
    Pause(bool),
    Frame(Sample),
}

/// One frame of a scene.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub scene: Scene,
    /// Monotonic nanoseconds.
    pub presented: u64,
    pub frame_time: Duration,
    /// From when it should have begun, so that waiting behind messages counts.
    pub latency: Duration,
    /// If it was late, how many vsyncs it missed and why.
    pub late: Option<(u32, String)>,
}

/// Turns each record into a sample for `report`.
pub fn sampler(scene: Scene, mut report: impl FnMut(Sample)) -> impl FnMut(&FrameRecord) {
    let mut judge = Judge::new();
    move |record| {
        let verdict = judge.judge(record);
        if record.number < WARM_UP {
            return;
        }
        let blame = verdict.blame.filter(|_| verdict.outcome == Outcome::Late);
        report(Sample {
            scene,
            presented: verdict.presented.as_nanos(),
            frame_time: record.frame_time(),
            latency: verdict.presented - record.due.min(record.woke),
            late: blame.map(|blame| (verdict.missed_vsyncs, blame.to_string())),
        });
    }
}

/// Sockets to other scenes: one to the strip, or the strip's one to each of the rest.
#[derive(Clone, Debug, Default)]
pub struct Link(Vec<Arc<UnixDatagram>>);

impl Link {
    /// Adds a socket, and returns a link with its other end.
    pub(super) fn branch(&mut self) -> io::Result<Self> {
        let (near, far) = UnixDatagram::pair()?;
        near.set_nonblocking(true)?;
        far.set_nonblocking(true)?;
        self.0.push(Arc::new(near));
        Ok(Self(vec![Arc::new(far)]))
    }

    /// A standard input from which a child process can take this link.
    pub fn into_stdio(self) -> io::Result<Stdio> {
        Ok(self.pack()?.into())
    }

    /// The link that the parent passed with [`Link::into_stdio`].
    pub fn from_stdin() -> io::Result<Self> {
        Self::unpack(io::stdin())
    }

    fn pack(self) -> io::Result<OwnedFd> {
        let (sender, receiver) = UnixDatagram::pair()?;
        let fds: Vec<_> = self.0.iter().map(|socket| socket.as_fd()).collect();
        let mut space = [MaybeUninit::uninit(); FD_SPACE];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&fds));
        net::sendmsg(
            sender,
            &[IoSlice::new(&[0])],
            &mut control,
            SendFlags::empty(),
        )?;
        Ok(receiver.into())
    }

    fn unpack(socket: impl AsFd) -> io::Result<Self> {
        let mut space = [MaybeUninit::uninit(); FD_SPACE];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT;
        net::recvmsg(
            socket,
            &mut [IoSliceMut::new(&mut [0])],
            &mut control,
            flags,
        )?;
        let mut link = Self::default();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                link.0.extend(fds.map(|fd| Arc::new(fd.into())));
            }
        }
        Ok(link)
    }

    pub(super) fn is_alone(&self) -> bool {
        self.0.is_empty()
    }

    /// Sends to every other end. A scene that is stuck or gone misses it, and holds up nobody.
    pub(super) fn send(&self, message: &Message) {
        let mut packet = io::Cursor::new([0; MAX_MESSAGE]);
        if serde_json::to_writer(&mut packet, message).is_ok() {
            for socket in &self.0 {
                let _ = socket.send(&packet.get_ref()[..packet.position() as usize]);
            }
        }
    }

    /// Hands each message to a view, for as long as its app runs.
    pub(super) fn listen<V: View>(
        &self,
        app: &App,
        view: &ViewHandle<V>,
        receive: fn(&mut V, Message, &mut ViewContext),
    ) -> io::Result<()> {
        for socket in &self.0 {
            let view = view.clone();
            let watch =
                (app.local()).watch(Arc::clone(socket), Interest::Read, move |socket, _| {
                    let mut packet = [0; MAX_MESSAGE];
                    if let Ok(len) = socket.recv(&mut packet)
                        && let Ok(message) = serde_json::from_slice(&packet[..len])
                    {
                        let _ = view.update(|view, cx| receive(view, message, cx));
                    }
                    Repeat::Again
                });
            app.keep(watch?);
        }
        Ok(())
    }

    /// Tells the strip of each frame that `app` draws.
    pub(super) fn report_frames(self, app: &App, scene: Scene) {
        if !self.is_alone() {
            let report = sampler(scene, move |sample| self.send(&Message::Frame(sample)));
            app.keep(app.choreographer().on_record(report));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hub_still_reaches_every_scene_after_being_handed_over() {
        let [others @ .., (_, hub)] = crate::scenes::wire().unwrap();
        Link::unpack(hub.pack().unwrap())
            .unwrap()
            .send(&Message::Pause(true));
        for (_, link) in others {
            let mut packet = [0; MAX_MESSAGE];
            let len = link.0[0].recv(&mut packet).unwrap();
            let message: Message = serde_json::from_slice(&packet[..len]).unwrap();
            assert_eq!(message, Message::Pause(true));
        }
    }
}
