//! Eight bytes each way on a blocking socket, with no encoding, no deadline and no loop.

use std::os::fd::OwnedFd;

use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

use crate::process::Process;

pub fn serve() {
    let (socket, mut total, mut bytes) = (std::io::stdin(), 0_u64, [0; 8]);
    println!("ready");
    while net::recv(&socket, &mut bytes, RecvFlags::empty())
        .unwrap()
        .1
        == 8
    {
        total += u64::from_ne_bytes(bytes);
        net::send(&socket, &total.to_ne_bytes(), SendFlags::empty()).unwrap();
    }
}

pub struct Client(OwnedFd, Process);

impl Client {
    pub fn start() -> Self {
        let pair = net::socketpair(
            AddressFamily::UNIX,
            SocketType::SEQPACKET,
            SocketFlags::CLOEXEC,
            None,
        );
        let (ours, theirs) = pair.unwrap();
        Self(ours, Process::start("bare", &[], theirs.into()))
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        let mut bytes = amount.to_ne_bytes();
        net::send(&self.0, &bytes, SendFlags::empty()).unwrap();
        net::recv(&self.0, &mut bytes, RecvFlags::empty()).unwrap();
        u64::from_ne_bytes(bytes)
    }

    fn server(&self) -> &Process {
        &self.1
    }
}
