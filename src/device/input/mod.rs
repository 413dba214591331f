//! Opening and reading the input devices, as they come and go.

mod decoder;
mod keyboard;
mod seat;
#[cfg(test)]
mod tests;
mod touch;

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::UNIX_EPOCH;

use evdev::raw_stream::RawDevice;
use evdev::{AbsoluteAxisCode, KeyCode, PropType};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use self::decoder::{Decoder, Pointing};
use self::keyboard::Keyboard;
use self::seat::{Action, Seat};
use crate::compositor::{DisplayEvent, DisplayFeed, DisplayMode};
use crate::looper::{Interest, Local, Repeat, Watch};
use crate::sys::console::use_monotonic_clock;
use crate::time::Timestamp;

const FOLDER: &str = "/dev/input";

pub(super) struct Inputs {
    local: Local,
    feed: DisplayFeed,
    seat: RefCell<Seat>,
    devices: RefCell<BTreeMap<PathBuf, Device>>,
    /// Whether this terminal is the one that is showing.
    is_active: Cell<bool>,
    on_switch: OnceCell<Box<dyn Fn(u8)>>,
    _folder: OnceCell<Watch>,
}

struct Device {
    raw: RawDevice,
    decoder: Decoder,
    /// Whether it is a keyboard whose keys still reach the console too.
    wants_grab: bool,
    _watch: Watch,
}

impl Inputs {
    pub fn new(
        local: &Local,
        feed: DisplayFeed,
        mode: DisplayMode,
        layout: Option<&str>,
    ) -> io::Result<Rc<Self>> {
        let inputs = Rc::new(Self {
            local: local.clone(),
            feed,
            seat: RefCell::new(Seat::new(mode.size, mode.rotation, Keyboard::new(layout)?)),
            devices: RefCell::default(),
            is_active: Cell::new(false),
            on_switch: OnceCell::new(),
            _folder: OnceCell::new(),
        });
        // The folder comes with the first device, and udev gives a device its group a moment later.
        let changes = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        let subscribe = |changes: &_| {
            _ = inotify::add_watch(changes, FOLDER, WatchFlags::CREATE | WatchFlags::ATTRIB)
        };
        inotify::add_watch(&changes, "/dev", WatchFlags::CREATE)?;
        subscribe(&changes);
        let own = Rc::downgrade(&inputs);
        let watch = local.watch(changes, Interest::Read, move |changes, _| {
            let _ = rustix::io::read(&*changes, &mut [0; 4096]);
            subscribe(changes);
            own.upgrade()
                .filter(|it| it.is_active.get())
                .map(|it| it.open_new());
            Repeat::Again
        })?;
        inputs._folder.get_or_init(|| watch);
        Ok(inputs)
    }

    /// Has `switch` called with the number of the terminal that Ctrl, Alt and a function key ask for.
    pub fn on_switch(&self, switch: impl Fn(u8) + 'static) {
        self.on_switch.get_or_init(|| Box::new(switch));
    }

    pub fn open_all(self: &Rc<Self>) {
        self.is_active.set(true);
        if let Some(refused) = self.open_new().filter(|_| self.devices.borrow().is_empty()) {
            log::warn!(
                "there is no input, for this user may not open {refused:?}: add the user to the group input"
            );
        }
    }

    pub fn close_all(&self) {
        self.is_active.set(false);
        for device in self.devices.take().into_values() {
            self.close(device);
        }
    }

    /// Returns a device that the user may not open, if there is one.
    fn open_new(self: &Rc<Self>) -> Option<PathBuf> {
        let mut refused = None;
        for entry in fs::read_dir(FOLDER).into_iter().flatten().flatten() {
            let path = entry.path();
            if !entry.file_name().as_encoded_bytes().starts_with(b"event") {
                continue;
            }
            // A device that has just gone may have left its name to a new one.
            self.read(&path);
            if !self.devices.borrow().contains_key(&path) {
                match self.open(&path) {
                    Ok(device) => _ = self.devices.borrow_mut().insert(path, device),
                    Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                        refused = Some(path)
                    }
                    Err(error) => log::info!("{path:?} cannot be used: {error}"),
                }
            }
        }
        refused
    }

    fn open(self: &Rc<Self>, path: &Path) -> io::Result<Device> {
        let file = File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(path)?;
        use_monotonic_clock(file.as_fd())?;
        let (own, name) = (Rc::downgrade(self), path.to_owned());
        let watch = self
            .local
            .watch(file.try_clone()?, Interest::Read, move |_, _| {
                own.upgrade().iter().for_each(|it| it.read(&name));
                Repeat::Again
            })?;
        let raw = RawDevice::from_fd(file.into())?;
        let wants_grab = raw
            .supported_keys()
            .is_some_and(|it| it.contains(KeyCode::KEY_ENTER));
        let mut device = Device {
            decoder: describe(&raw, &mut self.seat.borrow_mut())?,
            raw,
            wants_grab,
            _watch: watch,
        };
        device.grab();
        Ok(device)
    }

    fn read(&self, path: &Path) {
        let mut devices = self.devices.borrow_mut();
        let Some(device) = devices.get_mut(path) else {
            return;
        };
        let seat = &mut *self.seat.borrow_mut();
        let read = device.raw.fetch_events().map(|events| {
            for event in events {
                let time = Timestamp::ZERO
                    + event
                        .timestamp()
                        .duration_since(UNIX_EPOCH)
                        .unwrap_or_default();
                device.decoder.decode(event.destructure(), time, seat);
            }
        });
        if device.decoder.has_lost_events() {
            // What is still queued is older than the state that is read next.
            while device.raw.fetch_events().is_ok_and(|it| it.count() > 0) {}
            device.decoder.release_all(self.local.clock().now(), seat);
            read_axes(&device.raw, &mut device.decoder);
        }
        if device.grab() {
            // Asking which keys are down has dropped any release that was still queued.
            device.decoder.release_all(self.local.clock().now(), seat);
        }
        if read.is_err_and(|error| error.kind() != ErrorKind::WouldBlock)
            && let Some(mut device) = devices.remove(path)
        {
            device.decoder.release_all(self.local.clock().now(), seat);
        }
        self.deliver(seat);
    }

    fn close(&self, mut device: Device) {
        let seat = &mut *self.seat.borrow_mut();
        device.decoder.release_all(self.local.clock().now(), seat);
        self.deliver(seat);
    }

    fn deliver(&self, seat: &mut Seat) {
        for action in seat.actions.drain(..) {
            match action {
                Action::Input(event) => self.feed.send(DisplayEvent::Input(event)),
                Action::Switch(number) => self
                    .on_switch
                    .get()
                    .iter()
                    .for_each(|switch| switch(number)),
            }
        }
    }
}

impl Device {
    /// It waits until no key is down, or the console would take that key to be held for ever.
    /// Returns whether the wait has just ended.
    fn grab(&mut self) -> bool {
        let is_due = self.wants_grab
            && (self.raw.get_key_state()).is_ok_and(|it| it.iter().next().is_none());
        self.wants_grab &= !is_due;
        if is_due && let Err(error) = self.raw.grab() {
            log::info!(
                "another program has the keyboard {:?}: {error}",
                self.raw.name()
            );
        }
        is_due
    }
}

fn describe(device: &RawDevice, seat: &mut Seat) -> io::Result<Decoder> {
    let axes = Vec::from_iter(device.get_absinfo()?);
    let range = |code| {
        axes.iter()
            .find(|it| it.0 == code)
            .map(|(_, it)| (it.minimum(), it.maximum()))
    };
    let area = |x, y| Some([range(x)?, range(y)?]);
    let single = area(AbsoluteAxisCode::ABS_X, AbsoluteAxisCode::ABS_Y);
    let multi = range(AbsoluteAxisCode::ABS_MT_SLOT).and(area(
        AbsoluteAxisCode::ABS_MT_POSITION_X,
        AbsoluteAxisCode::ABS_MT_POSITION_Y,
    ));
    let has = |key| device.supported_keys().is_some_and(|it| it.contains(key));
    let is_direct = device.properties().contains(PropType::DIRECT);
    let pointing = match (single, multi) {
        (Some(area), _) if has(KeyCode::BTN_TOOL_FINGER) && !is_direct => Pointing::Touchpad(area),
        (_, Some(area)) => Pointing::MultiTouch(area),
        (Some(area), _) if has(KeyCode::BTN_LEFT) && !is_direct => Pointing::Tablet(area),
        (Some(area), _) if has(KeyCode::BTN_TOUCH) => Pointing::SingleTouch(area),
        _ => Pointing::Relative,
    };
    let mut decoder = Decoder::new(pointing, seat.next_device());
    read_axes(device, &mut decoder);
    Ok(decoder)
}

/// The kernel sends no value that an axis already has, even for a new finger.
fn read_axes(device: &RawDevice, decoder: &mut Decoder) {
    for code in [
        AbsoluteAxisCode::ABS_MT_POSITION_X,
        AbsoluteAxisCode::ABS_MT_POSITION_Y,
    ] {
        let values = crate::sys::console::slot_values(device.as_fd(), code.0);
        decoder.set_slots(code, &values.unwrap_or_default());
    }
    let axes = device.get_absinfo().into_iter().flatten();
    decoder.set_axes(axes.map(|(code, axis)| (code, axis.value())));
}
