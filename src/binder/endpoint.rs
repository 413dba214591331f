//! The receiving half of a link: an fd watch on a looper.

use std::cell::RefCell;
use std::io;
use std::os::fd::AsFd;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use parking_lot::Mutex;

use super::packet::{Incoming, Unpacker};
use super::{Death, Fault, Parcel, Peer, Reader};
use crate::looper::{Interest, Local, Mailbox, Ready, Repeat, Trigger, Watch};
use crate::sys::ipc::{self, Received, Sent};
use crate::time::Timestamp;

/// What one side of a link does with all that arrives. A fault ends the link, and so does
/// anything in a parcel that is left unread.
pub(crate) trait Service: 'static {
    fn message(&mut self, parcel: &mut Reader<'_>) -> Result<(), Fault>;

    fn call(&mut self, _parcel: &mut Reader<'_>) -> Result<Parcel, Fault> {
        Err("this side of the link takes no calls".into())
    }

    /// Until when to leave the peer's packets unread. It is asked after each packet, with its
    /// length, and with 0 when a rest is over. What a peer that dies in a rest has sent is lost.
    fn rest(&mut self, _len: usize) -> Option<Timestamp> {
        None
    }

    /// The death notice: the last thing that it is told, whichever side ended the link.
    fn died(&mut self, death: &Death);
}

/// Serves a link on a looper. Dropping it closes the link.
#[must_use = "the link is closed when this is dropped"]
pub(crate) struct Endpoint(Rc<RefCell<Driver>>);

struct Driver {
    peer: Peer,
    /// `None` once it has had its death notice.
    service: Option<Box<dyn Service>>,
    reading: Reading,
    watch: Option<Watch>,
    interest: Interest,
    resting: bool,
    /// Whether packets are waiting for room in the socket.
    blocked: bool,
    alarm: Mailbox<()>,
    /// Has it write again, and whether that is pending.
    retry: (Mailbox<()>, bool),
}

enum Reading {
    Alone(Unpacker),
    /// The lock keeps the packets in order.
    Shared(Arc<Mutex<Unpacker>>),
}

/// Serves a link on a second looper, while the first is busy.
pub(crate) struct Deputy(Peer, Arc<Mutex<Unpacker>>);

impl Deputy {
    pub(crate) fn serve(self, local: &Local, service: impl Service) -> io::Result<Endpoint> {
        Endpoint::start(local, self.0, service, Reading::Shared(self.1), true)
    }
}

impl Endpoint {
    pub(crate) fn serve(local: &Local, peer: Peer, service: impl Service) -> io::Result<Self> {
        let reading = Reading::Alone(Unpacker::new(peer.terms()));
        Self::start(local, peer, service, reading, true)
    }

    /// Like [`Endpoint::serve`], but a packet that comes while this looper is not asleep goes to
    /// the deputy, which also sends what is queued. Both services run under a lock, must not rest,
    /// and get a death notice.
    pub(crate) fn serve_with_deputy(
        local: &Local,
        peer: Peer,
        service: impl Service,
    ) -> io::Result<(Self, Deputy)> {
        let unpacker = Arc::new(Mutex::new(Unpacker::new(peer.terms())));
        let deputy = Deputy(peer.clone(), Arc::clone(&unpacker));
        Ok((
            Self::start(local, peer, service, Reading::Shared(unpacker), false)?,
            deputy,
        ))
    }

    fn start(
        local: &Local,
        peer: Peer,
        service: impl Service,
        reading: Reading,
        writes: bool,
    ) -> io::Result<Self> {
        let is_shared = matches!(reading, Reading::Shared(_));
        let local = local.unbounded().asynchronous().labelled("binder");
        let on = |driver: &Weak<RefCell<Driver>>, act: fn(&mut Driver)| {
            let driver = driver.clone();
            local.mailbox(move |(), _| Driver::run(&driver, act))
        };
        let endpoint = Self(Rc::new_cyclic(|driver| {
            if writes {
                peer.attach(on(driver, Driver::write));
            }
            RefCell::new(Driver {
                peer: peer.clone(),
                service: Some(Box::new(service)),
                reading,
                watch: None,
                interest: Interest::Read,
                resting: false,
                blocked: false,
                alarm: on(driver, |driver| driver.consider_rest(0)),
                retry: (on(driver, Driver::retry), false),
            })
        }));
        let driver = Rc::downgrade(&endpoint.0);
        let weak = driver.clone();
        let trigger = match is_shared {
            true => Trigger::Exclusive,
            false => Trigger::Level,
        };
        let watch = local.add_watch(peer, Interest::Read, trigger, move |_, ready| {
            Driver::run(&weak, |driver| driver.on_ready(ready));
            Repeat::Again
        })?;
        endpoint.0.borrow_mut().watch = Some(watch);
        if writes {
            Driver::run(&driver, Driver::write);
        }
        Ok(endpoint)
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let panicked = std::thread::panicking().then(|| "its thread panicked".into());
        self.peer.close(panicked);
        self.settle();
    }
}

impl Driver {
    fn run(driver: &Weak<RefCell<Self>>, act: impl FnOnce(&mut Self)) {
        if let Some(driver) = driver.upgrade() {
            let driver = &mut *driver.borrow_mut();
            act(driver);
            driver.settle();
        }
    }

    fn on_ready(&mut self, ready: Ready) {
        if ready.is_writable() {
            self.write();
        }
        let has_gone = ready.is_hung_up() || ready.is_error();
        match self.resting {
            true if has_gone => self.peer.kill(Death::Vanished),
            false if has_gone || ready.is_readable() => {
                if let Some(len) = self.read() {
                    self.consider_rest(len);
                }
            }
            _ => {}
        }
    }

    fn write(&mut self) {
        let sent = self.peer.drain();
        self.blocked = sent == Sent::Full;
        if sent == Sent::TooManyFds && !self.retry.1 {
            self.retry.1 = self.retry.0.send_delayed(crate::sys::FD_RETRY, ()).is_ok();
        }
    }

    fn retry(&mut self) {
        self.retry.1 = false;
        self.write();
    }

    /// One packet at a time: the watch fires again if there is more, and others get their turns.
    /// Returns its length.
    fn read(&mut self) -> Option<usize> {
        let service = self.service.as_deref_mut()?;
        let unpacker = match &mut self.reading {
            Reading::Alone(unpacker) => unpacker,
            Reading::Shared(unpacker) => &mut *unpacker.lock(),
        };
        // The end is noted under the lock, or the other reader could find the hang-up that
        // follows a farewell and note that first.
        if self.peer.death().is_some() {
            return None;
        }
        let read = read_packet(&self.peer, unpacker, service);
        read.map_err(|death| self.peer.kill(death)).ok().flatten()
    }

    fn consider_rest(&mut self, len: usize) {
        let until = self.service.as_mut().and_then(|service| service.rest(len));
        self.resting = until.is_some_and(|until| self.alarm.send_at(until, ()).is_ok());
    }

    /// Brings the watch in step with the link, and gives the death notice when it is due.
    fn settle(&mut self) {
        let interest = match (self.resting, self.blocked) {
            (false, false) => Interest::Read,
            (false, true) => Interest::Both,
            (true, true) => Interest::Write,
            (true, false) => Interest::None,
        };
        if std::mem::replace(&mut self.interest, interest) != interest
            && let Some(Err(error)) = self.watch.as_ref().map(|w| w.set_interest(interest))
        {
            self.peer.close(Some(error.to_string()));
        }
        if let Some(death) = self.peer.death()
            && let Some(mut service) = self.service.take()
        {
            self.watch = None;
            if let Reading::Alone(unpacker) = &mut self.reading {
                unpacker.fds.clear();
            }
            service.died(&death);
        }
    }
}

fn read_packet(
    peer: &Peer,
    unpacker: &mut Unpacker,
    service: &mut dyn Service,
) -> Result<Option<usize>, Death> {
    let received = ipc::receive(peer.as_fd(), &mut unpacker.buffer, &mut unpacker.fds);
    let (mut len, lost_fds) = match received {
        Ok(Received::Packet { len, lost_fds }) => (len, lost_fds),
        Ok(Received::Nothing) => return Ok(None),
        Ok(Received::End) => return Err(Death::Vanished),
        Err(error) => return Err(Fault(format!("a packet cannot be read: {error}")).into()),
    };
    match unpacker.unpack(len, lost_fds)? {
        Incoming::Greeting(version) => peer.greeted(version),
        Incoming::Message(mut parcel) => {
            len = len.max(parcel.bytes.len());
            service.message(&mut parcel)?;
            parcel.finish()?;
        }
        Incoming::Call(id, mut parcel) => {
            len = len.max(parcel.bytes.len());
            let reply = service.call(&mut parcel)?;
            parcel.finish()?;
            peer.reply(id, reply);
        }
        Incoming::Reply(id, parcel) => peer.replied(id, parcel.into_parcel())?,
    }
    Ok(Some(len))
}
