//! Copy and paste: `wl_data_device_manager` and its objects. Dragging is always cancelled.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use parking_lot::Mutex;
use wayland_server::Resource;
use wayland_server::protocol::wl_data_device::{self, WlDataDevice};
use wayland_server::protocol::wl_data_device_manager::{self, WlDataDeviceManager};
use wayland_server::protocol::wl_data_offer::{self, WlDataOffer};
use wayland_server::protocol::wl_data_source::{self, WlDataSource};

use super::ClientId;
use super::state::{Message, State, dispatch, plain_global};
use crate::looper::Mailbox;

const MAX_TYPES: usize = 256;

type MimeTypes = Mutex<Vec<String>>;

#[derive(Clone, Debug)]
struct Selection {
    number: u64,
    owner: ClientId,
    mime_types: Arc<[String]>,
}

/// The selection, which all of a server's clients share.
#[derive(Debug, Default)]
pub(super) struct Clipboard(Mutex<Contents>);

#[derive(Debug, Default)]
struct Contents {
    selection: Option<Selection>,
    last_number: u64,
    clients: BTreeMap<ClientId, Mailbox<Message>>,
}

impl Clipboard {
    pub(super) fn join(&self, client: ClientId, mailbox: Mailbox<Message>) {
        self.0.lock().clients.insert(client, mailbox);
    }

    pub(super) fn leave(&self, client: ClientId) {
        let _mailbox = self.0.lock().clients.remove(&client);
        self.clear(|it| it.owner == client);
    }

    fn set(&self, owner: ClientId, mime_types: Arc<[String]>) -> u64 {
        let mut contents = self.0.lock();
        contents.last_number += 1;
        let number = contents.last_number;
        contents.selection = Some(Selection {
            number,
            owner,
            mime_types,
        });
        drop(contents);
        self.announce();
        number
    }

    fn clear(&self, is_meant: impl FnOnce(&Selection) -> bool) {
        let cleared = self.0.lock().selection.take_if(|it| is_meant(it));
        cleared.inspect(|_| self.announce());
    }

    fn announce(&self) {
        let clients = Vec::from_iter(self.0.lock().clients.values().cloned());
        clients
            .iter()
            .for_each(|it| _ = it.send(Message::SelectionChanged));
    }

    fn selection(&self) -> Option<Selection> {
        self.0.lock().selection.clone()
    }

    /// If that selection has been replaced, the fd is closed, and the reader gets nothing.
    fn receive(&self, number: u64, mime_type: String, fd: OwnedFd) {
        let selection = self.selection().filter(|it| it.number == number);
        if let Some(owner) = selection.and_then(|it| self.0.lock().clients.get(&it.owner).cloned())
        {
            let _ = owner.send(Message::Paste(number, mime_type, fd));
        }
    }
}

/// One client's part in the clipboard.
#[derive(Debug, Default)]
pub(super) struct DataDevices {
    devices: Vec<WlDataDevice>,
    /// Its source, while that is the selection with this number.
    source: Option<(u64, WlDataSource)>,
}

impl State {
    pub(super) fn selection_changed(&mut self) {
        let current = self.shared.clipboard.selection().map(|it| it.number);
        if let Some((_, source)) = self.data_devices.source.take_if(|it| Some(it.0) != current) {
            source.cancelled();
        }
        if self.shell.focus().is_some() {
            self.offer_selection();
        }
    }

    /// Only the client that has the keyboard is told of the selection.
    pub(super) fn offer_selection(&self) {
        self.data_devices
            .devices
            .iter()
            .for_each(|it| self.offer_to(it));
    }

    fn offer_to(&self, device: &WlDataDevice) {
        let offer = self.shared.clipboard.selection().and_then(|selection| {
            let offer = self.peer.create_resource::<WlDataOffer, _, Self>(
                &self.display,
                device.version(),
                selection.number,
            );
            let offer = offer.ok()?;
            device.data_offer(&offer);
            selection
                .mime_types
                .iter()
                .for_each(|it| offer.offer(it.clone()));
            Some(offer)
        });
        device.selection(offer.as_ref());
    }

    /// A stalled owner is not asked, since each request would hold an fd until it reads.
    pub(super) fn paste(&self, selection: u64, mime_type: String, fd: &OwnedFd) {
        if let Some((number, source)) = &self.data_devices.source
            && *number == selection
            && !self.is_backed_up
        {
            source.send(mime_type, fd.as_fd());
        }
    }

    fn set_selection(&mut self, source: Option<WlDataSource>) {
        // Every client is woken for this.
        self.points += 256;
        let Some(source) = source else {
            return self.shared.clipboard.clear(|_| true);
        };
        let mime_types = source.data::<MimeTypes>().map(|it| it.lock().clone());
        let number = (self.shared.clipboard).set(self.id, mime_types.unwrap_or_default().into());
        let old = self.data_devices.source.replace((number, source.clone()));
        old.filter(|it| it.1 != source)
            .inspect(|it| it.1.cancelled());
    }
}

plain_global!(WlDataDeviceManager);

dispatch!(WlDataDeviceManager, (), request(state, _, request, _, init) {
    use wl_data_device_manager::Request::{CreateDataSource, GetDataDevice};
    match request {
        CreateDataSource { id } => _ = init.init(id, MimeTypes::default()),
        GetDataDevice { id, .. } => {
            let device = init.init(id, ());
            if state.shell.focus().is_some() {
                state.offer_to(&device);
            }
            state.data_devices.devices.push(device);
        }
        _ => {}
    }
});

dispatch!(WlDataSource, MimeTypes, request(state, _, request, mime_types, _) {
    let mut mime_types = mime_types.lock();
    match request {
        wl_data_source::Request::Offer { .. } if mime_types.len() == MAX_TYPES => {
            state.refuse_past(MAX_TYPES, "types in a selection");
        }
        wl_data_source::Request::Offer { mime_type } => mime_types.push(mime_type),
        _ => {}
    }
}, destroyed(state, source, _) {
    if let Some((number, _)) = state.data_devices.source.take_if(|it| it.1 == *source) {
        state.shared.clipboard.clear(|it| it.number == number);
    }
});

dispatch!(WlDataDevice, (), request(state, _, request, _, _) {
    match request {
        wl_data_device::Request::SetSelection { source, .. } => state.set_selection(source),
        wl_data_device::Request::StartDrag { source: Some(source), .. } => source.cancelled(),
        _ => {}
    }
}, destroyed(state, device, _) {
    state.data_devices.devices.retain(|it| it != device);
});

dispatch!(WlDataOffer, u64, request(state, _, request, &number, _) {
    if let wl_data_offer::Request::Receive { mime_type, fd } = request {
        state.unclaimed_fds = state.unclaimed_fds.saturating_sub(1);
        state.points += 256;
        state.shared.clipboard.receive(number, mime_type, fd);
    }
});
