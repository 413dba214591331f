//! iceoryx2's request and response, with both sides polling.

use std::path::Path;
use std::process::Stdio;

use iceoryx2::port::client;
use iceoryx2::prelude::*;
use iceoryx2::service::port_factory::request_response::PortFactory;

use crate::process::Process;

/// The amount that has the server end, so that it leaves no shared memory behind.
const QUIT: u64 = u64::MAX;

fn open(
    folder: &Path,
) -> (
    Node<ipc::Service>,
    PortFactory<ipc::Service, u64, (), u64, ()>,
) {
    set_log_level(LogLevel::Error);
    let mut config = Config::default();
    config
        .global
        .set_root_path(&folder.to_str().unwrap().try_into().unwrap());
    let node = NodeBuilder::new().config(&config).create().unwrap();
    let service = node
        .service_builder(&"total".try_into().unwrap())
        .request_response::<u64, u64>()
        .open_or_create()
        .unwrap();
    (node, service)
}

pub fn serve(folder: &Path) {
    let (node, service) = open(folder);
    let (server, mut total) = (service.server_builder().create().unwrap(), 0);
    println!("ready");
    loop {
        match server.receive().unwrap() {
            Some(request) if *request == QUIT => break,
            Some(request) => {
                total += *request;
                request.send_copy(total).unwrap();
            }
            None => std::hint::spin_loop(),
        }
    }
    drop((server, service, node));
    println!("ended");
}

pub struct Client {
    client: client::Client<ipc::Service, u64, (), u64, ()>,
    _node: Node<ipc::Service>,
    server: Process,
}

impl Client {
    pub fn start(folder: &Path) -> Self {
        let server = Process::start("iceoryx", &[folder.as_os_str()], Stdio::null());
        let (_node, service) = open(folder);
        let client = service.client_builder().create().unwrap();
        Self {
            client,
            _node,
            server,
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _request = self.client.send_copy(QUIT).unwrap();
        self.server.line();
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        let pending = self.client.send_copy(amount).unwrap();
        loop {
            match pending.receive().unwrap() {
                Some(response) => return *response,
                None => std::hint::spin_loop(),
            }
        }
    }

    fn server(&self) -> &Process {
        &self.server
    }
}
