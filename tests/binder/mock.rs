//! A peer that spells out the bytes of `docs/binder-wire.md`, and so can get them wrong.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, MemfdFlags, SealFlags};
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

use crate::child::{Child, eventually};

const SEGMENT: u64 = 32 << 10;
/// Where each direction's ring begins.
const RINGS: [u64; 2] = [512, 512 + 32 * SEGMENT];
pub const GREETING: &[u8] = b"\0\0\0frameloop\x02";
pub const SEALS: SealFlags = SealFlags::SHRINK.union(SealFlags::GROW);

pub fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 128 {
        bytes.push(number as u8 | 128);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

fn take_varint(bytes: &mut &[u8]) -> u64 {
    let (own, rest) = bytes.split_at(bytes.iter().position(|byte| *byte < 128).unwrap() + 1);
    *bytes = rest;
    own.iter()
        .rfold(0, |number, byte| number << 7 | u64::from(byte & 127))
}

fn hash(name: &str) -> [u8; 4] {
    name.bytes()
        .fold(0x811C_9DC5_u32, |hash, byte| {
            (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
        })
        .to_le_bytes()
}

pub fn memory(len: u64, seals: SealFlags) -> File {
    let file = File::from(
        fs::memfd_create("mock", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING).unwrap(),
    );
    file.set_len(len).unwrap();
    fs::fcntl_add_seals(&file, seals).unwrap();
    file
}

/// The head of a call. `method` is `interface/method`.
pub fn call(number: Option<u64>, object: u64, method: &str, references: &[Vec<u8>]) -> Vec<u8> {
    let (interface, method) = method.split_once('/').unwrap();
    let reply_to = number.map_or(vec![0], |number| {
        [vec![1], varint(number), vec![0]].concat()
    });
    let target = [&object.to_le_bytes()[..], &hash(interface), &hash(method)].concat();
    [
        vec![1],
        reply_to,
        target,
        vec![0],
        varint(references.len() as u64),
        references.concat(),
    ]
    .concat()
}

pub struct Mock<'a> {
    pub socket: OwnedFd,
    pub memory: File,
    /// It is stopped while the mock uses the memory, since `pread` and `pwrite` are not atomic.
    server: &'a Child,
    written: u64,
    read: u64,
    /// The lab that it was handed.
    pub lab: u64,
}

impl<'a> Mock<'a> {
    pub fn connect(address: &SocketAddrUnix, server: &'a Child) -> Self {
        let socket = net::socket_with(
            AddressFamily::UNIX,
            SocketType::SEQPACKET,
            SocketFlags::CLOEXEC,
            None,
        )
        .unwrap();
        net::connect(&socket, address).unwrap();
        let memory = memory(RINGS[1] + 32 * SEGMENT, SEALS);
        Self {
            socket,
            memory,
            server,
            written: RINGS[0],
            read: RINGS[1],
            lab: 0,
        }
    }

    pub fn greet(mut self) -> Self {
        self.packet(GREETING, &[]);
        self.write(b"\0\x07\x01\x04mock", &[], &[]);
        self.packet(&[5, 1, 0], &[self.memory.as_fd()]);
        assert_eq!(self.next().0[0], 0, "the first message is a hello");
        self
    }

    /// Gets `lab` from the manager, which is in the server's process, and then links to its owner.
    pub fn join(folder: &Path, server: &'a Child) -> Self {
        let mut manager = Self::connect(
            &SocketAddrUnix::new(folder.join("@services.socket")).unwrap(),
            server,
        )
        .greet();
        manager.send(
            &call(Some(0), 0, "frameloop.Registry/get", &[]),
            b"\x63lab",
            &[],
        );
        let (head, body) = manager.next();
        // The reply to call 0 has one reference, to a third process's object. The value is `{"Ok": 0}`.
        assert_eq!(
            (&head[..5], &body[..]),
            (&[2, 0, 0, 1, 2][..], &b"\xA1\x62Ok\0"[..])
        );
        let mut fields = &head[5..];
        let [pid, node, lab] = [(); 3].map(|()| take_varint(&mut fields));
        assert_eq!(pid, u64::from(server.pid()));
        let address =
            SocketAddrUnix::new_abstract_name(format!("frameloop/{node:016x}").as_bytes());
        let mut mock = Self::connect(&address.unwrap(), server).greet();
        mock.lab = lab;
        mock.send(&[vec![4, 1], varint(lab)].concat(), &[], &[]);
        assert_eq!(mock.ask("length", &[], b"\x62ab"), (vec![0, 0], vec![2]));
        mock
    }

    /// A packet for a server that has hung up, or has no room, is dropped.
    pub fn packet(&self, bytes: &[u8], fds: &[BorrowedFd<'_>]) {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(253))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        assert!(fds.is_empty() || control.push(SendAncillaryMessage::ScmRights(fds)));
        let _ = net::sendmsg(
            &self.socket,
            &[IoSlice::new(bytes)],
            &mut control,
            SendFlags::NOSIGNAL | SendFlags::DONTWAIT,
        );
    }

    /// Lets `f` write, and then wakes the server.
    pub fn batch(&mut self, f: impl FnOnce(&mut Self)) {
        self.server.stop();
        f(self);
        self.packet(&[6, 0, 0], &[]);
        self.server.resume();
    }

    /// Calls until the lab's looper offers its doorbell, and gives that fd.
    pub fn doorbell(&mut self) -> File {
        (0..3).for_each(|_| _ = self.ask("process", &[], &[]));
        loop {
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let mut bytes = [0; 64];
            let packet = &mut [IoSliceMut::new(&mut bytes)];
            let received = net::recvmsg(&self.socket, packet, &mut control, RecvFlags::DONTWAIT);
            received.expect("a doorbell has been offered");
            if let Some(RecvAncillaryMessage::ScmRights(mut fds)) = control.drain().next() {
                return fds.next().unwrap().into();
            }
        }
    }

    /// Like `batch`, but it wakes only the looper, which then reads the ring itself.
    pub fn batch_for(&mut self, mut doorbell: &File, f: impl FnOnce(&mut Self)) {
        self.server.stop();
        f(self);
        doorbell.read_exact(&mut [0; 8]).unwrap();
        self.server.resume();
    }

    pub fn send(&mut self, head: &[u8], body: &[u8], fds: &[BorrowedFd<'_>]) {
        self.batch(|mock| mock.write(head, body, fds));
    }

    pub fn write(&mut self, head: &[u8], body: &[u8], fds: &[BorrowedFd<'_>]) {
        if !fds.is_empty() {
            self.packet(&[6, fds.len() as u8, 0], fds);
        }
        self.entry(
            1 | (fds.len() as u64) << 8 | (head.len() as u64) << 16 | (body.len() as u64) << 32,
            head,
            body,
        );
    }

    /// It uses each segment once.
    pub fn entry(&mut self, header: u64, head: &[u8], body: &[u8]) {
        let mut bytes = header.to_ne_bytes().to_vec();
        for part in [head, body] {
            bytes.extend(part);
            bytes.resize(bytes.len().next_multiple_of(8), 0);
        }
        bytes.resize(bytes.len().next_multiple_of(64), 0);
        let next = (self.written - RINGS[0]) / SEGMENT + 1;
        if self.written + bytes.len() as u64 >= RINGS[0] + next * SEGMENT {
            self.memory
                .write_all_at(&(2 | next << 8).to_ne_bytes(), self.written)
                .unwrap();
            self.written = RINGS[0] + next * SEGMENT;
        }
        self.memory.write_all_at(&bytes, self.written).unwrap();
        self.written += bytes.len() as u64;
    }

    fn bytes(&self, at: u64, len: u64) -> Vec<u8> {
        let mut bytes = vec![0; len as usize];
        self.memory.read_exact_at(&mut bytes, at).unwrap();
        bytes
    }

    /// The head and the body of the next entry, other than a doorbell.
    pub fn next(&mut self) -> (Vec<u8>, Vec<u8>) {
        eventually("an entry comes", || self.bytes(self.read, 8) != [0; 8]);
        let header = u64::from_ne_bytes(self.bytes(self.read, 8).try_into().unwrap());
        if header & 0x7F == 2 {
            self.read = RINGS[1] + (header >> 8) * SEGMENT;
            return self.next();
        }
        let (head_len, body_len) = (header >> 16 & 0xFFFF, header >> 32);
        let body_at = self.read + 8 + head_len.next_multiple_of(8);
        let entry = (
            self.bytes(self.read + 8, head_len),
            self.bytes(body_at, body_len),
        );
        self.read = (body_at + body_len).next_multiple_of(64);
        if entry.0[0] == 7 { self.next() } else { entry }
    }

    /// The outcome of the next reply, and its body.
    pub fn reply(&mut self) -> (Vec<u8>, Vec<u8>) {
        let (head, body) = std::iter::repeat_with(|| self.next())
            .find(|entry| entry.0[0] == 2)
            .unwrap();
        let mut outcome = &head[1..];
        take_varint(&mut outcome);
        (outcome.into(), body)
    }

    pub fn ask(&mut self, method: &str, references: &[Vec<u8>], body: &[u8]) -> (Vec<u8>, Vec<u8>) {
        self.send(
            &call(Some(0), self.lab, &format!("test.Lab/{method}"), references),
            body,
            &[],
        );
        self.reply()
    }

    /// Reads the socket to its end, and returns the farewell as text.
    pub fn farewell(&self) -> String {
        let (mut farewell, mut bytes) = (String::new(), [0; 2048]);
        eventually("it hangs up", || {
            match net::recv(&self.socket, &mut bytes, RecvFlags::DONTWAIT) {
                Ok((len, _)) if len > 0 && bytes[0] == 1 => {
                    farewell = String::from_utf8_lossy(&bytes[..len]).into();
                    false
                }
                received => received.is_ok_and(|it| it.0 == 0),
            }
        });
        farewell
    }
}
