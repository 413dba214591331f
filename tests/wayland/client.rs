//! A Wayland client that writes the protocol by hand. It needs no library, and can break any rule.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

const DISPLAY: u32 = 1;
const REGISTRY: u32 = 2;
pub const ARGB: u32 = 0;
pub const XRGB: u32 = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub object: u32,
    pub opcode: u16,
    pub words: Vec<u32>,
}

impl Event {
    pub fn text(&self, at: usize) -> String {
        let bytes = self.words[at + 1..].iter().flat_map(|it| it.to_ne_bytes());
        String::from_utf8(bytes.take(self.words[at] as usize - 1).collect()).unwrap()
    }
}

/// A string, as the words of a request.
pub fn text(text: &str) -> Vec<u32> {
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize((text.len() + 1).next_multiple_of(4), 0);
    let words = bytes.as_chunks().0.iter().map(|it| u32::from_ne_bytes(*it));
    [text.len() as u32 + 1].into_iter().chain(words).collect()
}

#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub surface: u32,
    pub xdg: u32,
    pub toplevel: u32,
}

pub struct Buffer {
    pub id: u32,
    pub file: File,
}

impl Buffer {
    pub fn fill(&self, pixels: &[u32]) {
        let bytes = Vec::from_iter(pixels.iter().flat_map(|it| it.to_le_bytes()));
        self.file.write_all_at(&bytes, 0).unwrap();
    }
}

pub struct Client {
    pub socket: UnixStream,
    last_id: u32,
    unread: Vec<u8>,
    pub events: VecDeque<Event>,
    pub fds: VecDeque<OwnedFd>,
    names: HashMap<String, u32>,
    bound: HashMap<&'static str, u32>,
}

impl Client {
    pub fn new(socket: UnixStream) -> Self {
        socket
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        let mut client = Self {
            socket,
            last_id: DISPLAY,
            unread: Vec::new(),
            events: VecDeque::new(),
            fds: VecDeque::new(),
            names: HashMap::new(),
            bound: HashMap::new(),
        };
        client.create(DISPLAY, 1, &[]);
        client.roundtrip();
        let globals = client.take(REGISTRY, 0).into_iter();
        client.names = globals.map(|it| (it.text(1), it.words[0])).collect();
        client
    }

    pub fn send(&self, object: u32, opcode: u16, words: &[u32]) {
        self.send_fd(object, opcode, words, None);
    }

    /// A server that has hung up is found out by reading.
    pub fn send_fd(&self, object: u32, opcode: u16, words: &[u32], fd: Option<BorrowedFd<'_>>) {
        let header = [
            object,
            (8 + 4 * words.len() as u32) << 16 | u32::from(opcode),
        ];
        let bytes = Vec::from_iter(header.iter().chain(words).flat_map(|it| it.to_ne_bytes()));
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if fd.is_some() {
            control.push(SendAncillaryMessage::ScmRights(fd.as_slice()));
        }
        let _ = sendmsg(
            &self.socket,
            &[IoSlice::new(&bytes)],
            &mut control,
            SendFlags::NOSIGNAL,
        );
    }

    pub fn new_id(&mut self) -> u32 {
        self.last_id += 1;
        self.last_id
    }

    /// Sends a request whose first argument is a new object.
    pub fn create(&mut self, object: u32, opcode: u16, words: &[u32]) -> u32 {
        let id = self.new_id();
        self.send(object, opcode, &[&[id], words].concat());
        id
    }

    pub fn global(&mut self, name: &'static str) -> u32 {
        if !self.bound.contains_key(name) {
            let version = if name == "wl_compositor" { 4 } else { 1 };
            let id = self.new_id();
            self.send(
                REGISTRY,
                0,
                &[&[self.names[name]], &*text(name), &[version, id]].concat(),
            );
            self.bound.insert(name, id);
        }
        self.bound[name]
    }

    pub fn create_from(&mut self, global: &'static str, opcode: u16, words: &[u32]) -> u32 {
        let global = self.global(global);
        self.create(global, opcode, words)
    }

    /// Waits for some events, and answers any ping. The error has the server's own, if it sent one.
    pub fn read(&mut self) -> io::Result<()> {
        let (mut bytes, mut space) = (
            [0; 4096],
            [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(28))],
        );
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let received = recvmsg(
            &self.socket,
            &mut [IoSliceMut::new(&mut bytes)],
            &mut control,
            RecvFlags::CMSG_CLOEXEC,
        )?;
        if received.bytes == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                self.fds.extend(fds);
            }
        }
        self.unread.extend(&bytes[..received.bytes]);
        let length = |bytes: &[u8]| {
            Some(usize::from(u16::from_ne_bytes(
                *bytes.get(6..)?.first_chunk()?,
            )))
        };
        while let Some(length) = length(&self.unread).filter(|&it| it <= self.unread.len()) {
            let message = Vec::from_iter(self.unread.drain(..length));
            let words = Vec::from_iter(
                message
                    .as_chunks()
                    .0
                    .iter()
                    .map(|it| u32::from_ne_bytes(*it)),
            );
            let (object, opcode, words) = (words[0], words[1] as u16, words[2..].to_vec());
            let event = Event {
                object,
                opcode,
                words,
            };
            match (object, opcode) {
                (DISPLAY, 0) => return Err(io::Error::other(event.text(2))),
                (DISPLAY, _) => {}
                _ if Some(&object) == self.bound.get("xdg_wm_base") => {
                    self.send(object, 3, &event.words)
                }
                _ => self.events.push_back(event),
            }
        }
        Ok(())
    }

    /// Waits for one of an object's events. With no `opcode`, any will do.
    pub fn next(&mut self, object: u32, opcode: impl Into<Option<u16>>) -> Event {
        let opcode = opcode.into();
        loop {
            let is_it =
                |it: &Event| it.object == object && opcode.is_none_or(|code| code == it.opcode);
            match self.events.iter().position(is_it) {
                Some(index) => return self.events.remove(index).unwrap(),
                None => self.read().unwrap(),
            }
        }
    }

    /// Takes those of an object's events that have come.
    pub fn take(&mut self, object: u32, opcode: u16) -> Vec<Event> {
        let (taken, rest) = self
            .events
            .drain(..)
            .partition(|it| (it.object, it.opcode) == (object, opcode));
        self.events = rest;
        taken.into()
    }

    pub fn roundtrip(&mut self) {
        let callback = self.create(DISPLAY, 0, &[]);
        self.next(callback, 0);
    }

    /// Reads until the server ends the connection, and gives the reason.
    pub fn error(&mut self) -> String {
        std::iter::repeat_with(|| self.read())
            .find_map(Result::err)
            .unwrap()
            .to_string()
    }

    /// The server maps a pool that `is_sealed`, and reads any other.
    pub fn buffer(&mut self, (width, height): (u32, u32), format: u32, is_sealed: bool) -> Buffer {
        let file = File::from(
            memfd_create("pool", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap(),
        );
        file.set_len(u64::from(width * height * 4)).unwrap();
        if is_sealed {
            fcntl_add_seals(&file, SealFlags::SHRINK).unwrap();
        }
        let (shm, pool) = (self.global("wl_shm"), self.new_id());
        self.send_fd(shm, 0, &[pool, width * height * 4], Some(file.as_fd()));
        let id = self.create(pool, 0, &[0, width, height, width * 4, format]);
        self.send(pool, 1, &[]);
        Buffer { id, file }
    }

    pub fn solid(&mut self, size: (u32, u32), pixel: u32) -> Buffer {
        let buffer = self.buffer(size, ARGB, true);
        buffer.fill(&vec![pixel; (size.0 * size.1) as usize]);
        buffer
    }

    pub fn surface(&mut self) -> u32 {
        self.create_from("wl_compositor", 0, &[])
    }

    /// A toplevel that has been configured, and has yet to be drawn.
    pub fn window(&mut self) -> Window {
        let surface = self.surface();
        let xdg = self.create_from("xdg_wm_base", 2, &[surface]);
        let toplevel = self.create(xdg, 1, &[]);
        self.commit(surface);
        let configure = self.next(xdg, 0);
        self.send(xdg, 4, &configure.words);
        Window {
            surface,
            xdg,
            toplevel,
        }
    }

    /// `damage` is left, top, width and height, in the buffer.
    pub fn attach(&self, surface: u32, buffer: &Buffer, damage: [u32; 4]) {
        self.send(surface, 1, &[buffer.id, 0, 0]);
        self.send(surface, 9, &damage);
    }

    pub fn commit(&self, surface: u32) {
        self.send(surface, 6, &[]);
    }

    pub fn draw(&self, surface: u32, buffer: &Buffer) {
        self.attach(surface, buffer, [0, 0, i32::MAX as u32, i32::MAX as u32]);
        self.commit(surface);
    }

    pub fn frame_callback(&mut self, surface: u32) -> u32 {
        self.create(surface, 3, &[])
    }

    pub fn feedback(&mut self, surface: u32) -> u32 {
        let (presentation, id) = (self.global("wp_presentation"), self.new_id());
        self.send(presentation, 1, &[surface, id]);
        id
    }
}

/// The time in a `presented` event.
pub fn presented_at(event: &Event) -> Duration {
    Duration::new(
        u64::from(event.words[0]) << 32 | u64::from(event.words[1]),
        event.words[2],
    )
}
