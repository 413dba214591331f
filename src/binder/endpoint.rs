//! The receiving half of a link: an fd watch on a looper.

use std::cell::RefCell;
use std::io;
use std::os::fd::AsFd;
use std::rc::{Rc, Weak};

use super::packet::{Incoming, Unpacker};
use super::{Death, Fault, Parcel, Peer, Reader};
use crate::looper::{Interest, Local, Mailbox, Ready, Repeat, Watch};
use crate::sys::ipc::{self, Received};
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
    unpacker: Unpacker,
    watch: Option<Watch>,
    interest: Interest,
    resting: bool,
    /// Whether packets are waiting for room in the socket.
    blocked: bool,
    alarm: Mailbox<()>,
}

impl Endpoint {
    pub(crate) fn serve(local: &Local, peer: Peer, service: impl Service) -> io::Result<Self> {
        let local = local.unbounded().asynchronous().labelled("binder");
        let on = |driver: &Weak<RefCell<Driver>>, act: fn(&mut Driver)| {
            let driver = driver.clone();
            local.mailbox(move |(), _| Driver::run(&driver, act))
        };
        let endpoint = Self(Rc::new_cyclic(|driver| {
            peer.attach(on(driver, Driver::write));
            RefCell::new(Driver {
                peer: peer.clone(),
                service: Some(Box::new(service)),
                unpacker: Unpacker::new(peer.version()),
                watch: None,
                interest: Interest::Read,
                resting: false,
                blocked: false,
                alarm: on(driver, |driver| driver.consider_rest(0)),
            })
        }));
        let driver = Rc::downgrade(&endpoint.0);
        let weak = driver.clone();
        let watch = local.watch(peer, Interest::Read, move |_, ready| {
            Driver::run(&weak, |driver| driver.on_ready(ready));
            Repeat::Again
        })?;
        endpoint.0.borrow_mut().watch = Some(watch);
        Driver::run(&driver, Driver::write);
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
        let outcome = match self.resting {
            _ if self.peer.death().is_some() => Ok(()),
            true if has_gone => Err(Death::Vanished),
            false if has_gone || ready.is_readable() => self.read(),
            _ => Ok(()),
        };
        outcome.unwrap_or_else(|death| self.peer.kill(death));
    }

    fn write(&mut self) {
        self.blocked = self.peer.drain();
    }

    /// One packet at a time: the watch fires again if there is more, and others get their turns.
    fn read(&mut self) -> Result<(), Death> {
        let (Some(service), unpacker) = (&mut self.service, &mut self.unpacker) else {
            return Ok(());
        };
        let received = ipc::receive(self.peer.as_fd(), &mut unpacker.buffer, &mut unpacker.fds);
        let (mut len, lost_fds) = match received {
            Ok(Received::Packet { len, lost_fds }) => (len, lost_fds),
            Ok(Received::Nothing) => return Ok(()),
            Ok(Received::End) => return Err(Death::Vanished),
            Err(error) => return Err(Fault(format!("a packet cannot be read: {error}")).into()),
        };
        match unpacker.unpack(len, lost_fds)? {
            Incoming::Greeting => {}
            Incoming::Message(mut parcel) => {
                len = len.max(parcel.bytes.len());
                service.message(&mut parcel)?;
                parcel.finish()?;
            }
            Incoming::Call(id, mut parcel) => {
                len = len.max(parcel.bytes.len());
                let reply = service.call(&mut parcel)?;
                parcel.finish()?;
                self.peer.reply(id, reply);
            }
            Incoming::Reply(id, parcel) => self.peer.replied(id, parcel.into_parcel())?,
        }
        self.consider_rest(len);
        Ok(())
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
            self.unpacker.fds.clear();
            service.died(&death);
        }
    }
}
