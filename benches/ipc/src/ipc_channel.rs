//! ipc-channel: as it comes, or spinning before each sleep as Binder does.

use std::process::Stdio;
use std::time::{Duration, Instant};

use ipc_channel::ipc::{self, IpcOneShotServer, IpcReceiver, IpcSender, IpcSharedMemory};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::process::Process;

#[derive(Serialize, Deserialize)]
enum Request {
    Add(u64),
    AddLater(u64),
    Checksum(IpcSharedMemory),
}

type Ends = (IpcSender<Request>, IpcReceiver<u64>);

fn receive<T: Serialize + DeserializeOwned>(receiver: &IpcReceiver<T>, spins: bool) -> Option<T> {
    let start = spins.then(Instant::now);
    while start.is_some_and(|start| start.elapsed() < Duration::from_micros(200)) {
        if let Ok(value) = receiver.try_recv() {
            return Some(value);
        }
    }
    receiver.recv().ok()
}

pub fn serve(name: &str, spins: bool) {
    let ((requester, requests), (replies, replied)) =
        (ipc::channel().unwrap(), ipc::channel().unwrap());
    IpcSender::<Ends>::connect(name.into())
        .unwrap()
        .send((requester, replied))
        .unwrap();
    println!("ready");
    let mut total = 0;
    while let Some(request) = receive(&requests, spins) {
        match request {
            Request::Add(amount) => {
                total += amount;
                replies.send(total).unwrap();
            }
            Request::AddLater(amount) => total += amount,
            Request::Checksum(memory) => replies.send(crate::checksum(&memory)).unwrap(),
        }
    }
}

pub struct Client {
    ends: Ends,
    spins: bool,
    server: Process,
}

impl Client {
    pub fn start(spins: bool) -> Self {
        let (meeting, name) = IpcOneShotServer::<Ends>::new().unwrap();
        let server = Process::start(
            "ipc-channel",
            &[name.as_ref(), spins.to_string().as_ref()],
            Stdio::null(),
        );
        Self {
            ends: meeting.accept().unwrap().1,
            spins,
            server,
        }
    }

    fn ask(&self, request: Request) -> u64 {
        self.ends.0.send(request).unwrap();
        receive(&self.ends.1, self.spins).unwrap()
    }

    pub fn hand_over(&mut self, bytes: &[u8]) -> u64 {
        self.ask(Request::Checksum(IpcSharedMemory::from_bytes(bytes)))
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        self.ask(Request::Add(amount))
    }

    fn server(&self) -> &Process {
        &self.server
    }
}

impl crate::Stream for Client {
    fn stream(&mut self, count: usize) {
        (0..count).for_each(|_| self.ends.0.send(Request::AddLater(1)).unwrap());
    }
}
