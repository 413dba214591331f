//! What an app sends to a compositor in another process.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use parking_lot::Mutex;

use super::channel::{Channel, Departure};
use super::wire::{self, Details, FIRST_VERSION, Item, Wire};
use crate::bufferqueue::Pixels;
use crate::compositor::{Change, Control, LayerKey, Request, Sink};
use crate::record::StackNumbers;
use crate::render::Property;
use crate::view::App;

/// How long a frame record waits for a transaction to travel with.
const RECORD_DELAY: Duration = Duration::from_millis(250);

/// Records ride with the next transaction, so that they wake nobody in a running animation.
pub(super) fn send_records(app: &App, channel: Channel) {
    let local = app.local().unbounded().asynchronous().labelled("records");
    let is_due = Rc::new(Cell::new(false));
    let (theirs, was_due) = (channel.clone(), Rc::clone(&is_due));
    let flush = local.mailbox(move |(), _| {
        was_due.set(false);
        theirs.flush(Departure::Now);
    });
    let mut numbers = (channel.link().version() > FIRST_VERSION).then(StackNumbers::default);
    app.keep(app.choreographer().on_record(move |record| {
        if let Some(details) = numbers.as_mut().and_then(|it| Details::of(record, it)) {
            channel.add(Departure::Later, |parcel| {
                Item::Details(details).put(parcel)
            });
        }
        channel.add(Departure::Later, |parcel| wire::put_record(record, parcel));
        if !is_due.replace(true) {
            let _ = flush.send_delayed(RECORD_DELAY, ());
        }
    }));
}

/// Puts the app's requests on the link: a transaction to a message, unless it is a large one.
/// For a server of the first version, it keeps each layer's alpha and group alpha.
pub(super) struct RequestSender(Channel, Mutex<HashMap<LayerKey, [f32; 2]>>);

impl RequestSender {
    pub(super) fn new(channel: Channel) -> Self {
        Self(channel, Mutex::default())
    }

    /// The first version has square corners, and one alpha, which fades each layer of a group.
    fn downgrade(&self, layer: LayerKey, change: Change) -> Option<Change> {
        let mut layers = self.1.lock();
        let (index, alpha) = match change {
            Change::Set(Property::Alpha(alpha)) => (0, alpha),
            Change::Set(Property::GroupAlpha(alpha)) => (1, alpha),
            Change::Set(Property::CornerRadius(_)) => return None,
            Change::Window(_) => {
                self.0
                    .close(Some("the compositor is too old to have windows".into()));
                return None;
            }
            Change::Remove => {
                layers.remove(&layer);
                return Some(change);
            }
            _ => return Some(change),
        };
        let alphas = layers.entry(layer).or_insert([1.0; 2]);
        alphas[index] = alpha.clamp(0.0, 1.0);
        Some(Change::Set(Property::Alpha(alphas[0] * alphas[1])))
    }

    /// Sends a buffer the first time that it is shown, and word of its end when that comes.
    fn share(&self, id: u64, pixels: &Pixels) {
        let forget = || {
            let channel = self.0.clone();
            move || channel.add(Departure::Now, |parcel| Item::Forget(id).put(parcel))
        };
        if !pixels.set_on_free(forget) {
            return;
        }
        self.0.add(Departure::Later, |parcel| {
            Item::Share(id, pixels.size()).put(parcel);
            match pixels.fd().map(|fd| fd.try_clone_to_owned()) {
                Some(Ok(fd)) => parcel.write_fd(fd),
                Some(Err(error)) => parcel.spoil(format!("a buffer cannot be shared: {error}")),
                None => parcel.spoil("a buffer was not made for sharing"),
            }
        });
    }
}

impl Sink<Request> for RequestSender {
    fn send(&self, request: Request) {
        let item = match request {
            Request::Change {
                stream,
                layer,
                change: Change::Buffer { id, pixels },
            } => {
                self.share(id, &pixels);
                Item::Show(stream, layer, id)
            }
            Request::Change {
                stream,
                layer,
                change,
            } if self.0.link().version() == FIRST_VERSION => match self.downgrade(layer, change) {
                Some(change) => Item::Change(stream, layer, change),
                None => return,
            },
            Request::Change {
                stream,
                layer,
                change,
            } => Item::Change(stream, layer, change),
            Request::Commit {
                stream,
                timing,
                frame,
            } => Item::Commit(stream, timing, frame),
            Request::Control(Control::RunningAt(callback, _))
                if self.0.link().version() == FIRST_VERSION =>
            {
                Item::Control(Control::Running(Some(callback)))
            }
            Request::Control(control) => Item::Control(control),
            Request::Disconnect => return self.0.close(None),
        };
        match item {
            Item::Commit(..) | Item::Control(_) => {
                self.0.add(Departure::Now, |parcel| item.put(parcel))
            }
            _ => self.0.add(Departure::Later, |parcel| item.put(parcel)),
        }
    }
}
