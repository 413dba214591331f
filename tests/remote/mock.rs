//! A client that spells out the packets of `docs/processes.md`, and so can get them wrong.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{self, MemfdFlags, SealFlags};
use rustix::io::Errno;
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

pub const HELLO: &[u8] = b"\x03\0\0\0\x04mock";
pub const COMMIT: &[u8] = &[1, 0, 0, 0];
pub const CREATE: &[u8] = &[0];
pub const TAKE_FOCUS: &[u8] = &[7];
pub const SEALS: SealFlags = SealFlags::SHRINK.union(SealFlags::GROW);

pub fn greeting(version: u8) -> Vec<u8> {
    [b"\0\0\0frameloop", &[version][..]].concat()
}

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 128 {
        bytes.push(number as u8 | 128);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

pub fn change(layer: u64, change: &[u8]) -> Vec<u8> {
    [&[0, 0], &varint(layer)[..], change].concat()
}

pub fn share(buffer: u64, width: u64, height: u64) -> Vec<u8> {
    [3, buffer, width, height].map(varint).concat()
}

/// Damages the whole of a layer, and shows a buffer in it.
pub fn show(layer: u64, buffer: u64) -> Vec<u8> {
    let damage = change(layer, &[4, 0, 0, 126, 126]);
    [damage, [4, 0, layer, buffer].map(varint).concat()].concat()
}

pub fn memory(bytes: &[u8], seals: SealFlags) -> File {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let mut file = File::from(fs::memfd_create("mock", flags).unwrap());
    file.write_all(bytes).unwrap();
    fs::fcntl_add_seals(&file, seals).unwrap();
    file
}

pub fn socket() -> OwnedFd {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    net::socket_with(family, kind, SocketFlags::CLOEXEC, None).unwrap()
}

pub struct Mock {
    pub socket: OwnedFd,
    /// Lets the server run a little.
    wait: Box<dyn Fn()>,
    pub vsync: Option<OwnedFd>,
    /// Its buffer of 16 by 16 red pixels, once it has drawn.
    pub buffer: Option<File>,
}

impl Mock {
    pub fn connect(path: &Path, wait: impl Fn() + 'static) -> Self {
        let socket = socket();
        net::connect(&socket, &SocketAddrUnix::new(path).unwrap()).unwrap();
        Self {
            socket,
            wait: Box::new(wait),
            vsync: None,
            buffer: None,
        }
    }

    /// Joins, and covers the left half of the display with layer 1, which takes input.
    pub fn draw(mut self) -> Self {
        self.packet(&greeting(1), &[]);
        self.packet(HELLO, &[]);
        let buffer = memory(&[255, 0, 0, 255].repeat(16 * 16), SEALS);
        let layer = [change(1, CREATE), change(1, &[5, 1])].concat();
        let numbered_commit = vec![1, 0, 0, 1, 0];
        let items = [layer, share(1, 16, 16), show(1, 1), numbered_commit];
        self.message(&items.concat(), &[buffer.as_fd()]);
        self.buffer = Some(buffer);
        // Nothing has been released, so the feedback has a packet to itself.
        let feedback = [2, 0, 0, 6];
        while !self.next().expect("it was refused").starts_with(&feedback) {}
        self
    }

    /// Returns whether there was room. A packet for a server that has hung up is dropped.
    pub fn try_packet(&self, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> bool {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(253))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        assert!(fds.is_empty() || control.push(SendAncillaryMessage::ScmRights(fds)));
        let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
        match net::sendmsg(&self.socket, &[IoSlice::new(bytes)], &mut control, flags) {
            Ok(_) | Err(Errno::PIPE | Errno::CONNRESET) => true,
            Err(Errno::AGAIN) => false,
            Err(error) => panic!("{error}"),
        }
    }

    pub fn packet(&self, bytes: &[u8], fds: &[BorrowedFd<'_>]) {
        self.patiently(|| self.try_packet(bytes, fds).then_some(()));
    }

    pub fn message(&self, items: &[u8], fds: &[BorrowedFd<'_>]) {
        self.packet(&[&[2, fds.len() as u8, 0], items].concat(), fds);
    }

    /// The next packet, or `None` once the server has hung up.
    pub fn next(&mut self) -> Option<Vec<u8>> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let mut bytes = [0; 2048];
        let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
        let len = self.patiently(|| {
            let into = &mut [IoSliceMut::new(&mut bytes)];
            Some(
                net::recvmsg(&self.socket, into, &mut control, flags)
                    .ok()?
                    .bytes,
            )
        });
        if let Some(RecvAncillaryMessage::ScmRights(mut fds)) = control.drain().next() {
            self.vsync = fds.next();
        }
        (len > 0).then(|| bytes[..len].to_vec())
    }

    /// Reads to the end. Returns the farewell's packet as text, or nothing if there was none.
    pub fn farewell(&mut self) -> String {
        let farewell = std::iter::from_fn(|| self.next()).find(|packet| packet[0] == 1);
        assert_eq!(self.next(), None);
        String::from_utf8_lossy(&farewell.unwrap_or_default()).into()
    }

    fn patiently<T>(&self, mut attempt: impl FnMut() -> Option<T>) -> T {
        for _ in 0..60_000 {
            match attempt() {
                Some(value) => return value,
                None => (self.wait)(),
            }
        }
        panic!("the server does nothing");
    }
}
