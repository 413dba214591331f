//! tarpc, with bincode on a Unix socket and one thread on each side.

use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::StreamExt;
use tarpc::context::{self, Context};
use tarpc::serde_transport::unix;
use tarpc::server::{BaseChannel, Channel};
use tarpc::tokio_serde::formats::Bincode;
use tokio::runtime::{Builder, Runtime};

use crate::process::Process;

pub fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

#[tarpc::service]
trait Total {
    async fn add(amount: u64) -> u64;
}

impl Total for &'static AtomicU64 {
    async fn add(self, _: Context, amount: u64) -> u64 {
        self.fetch_add(amount, Ordering::Relaxed) + amount
    }
}

pub fn serve(socket: &Path) {
    static TOTAL: AtomicU64 = AtomicU64::new(0);
    runtime().block_on(async {
        let mut listener = unix::listen(socket, Bincode::default).await.unwrap();
        println!("ready");
        let channel = BaseChannel::with_defaults(listener.next().await.unwrap().unwrap());
        channel
            .execute((&TOTAL).serve())
            .for_each_concurrent(None, |reply| reply)
            .await;
    });
}

pub struct Client(TotalClient, Runtime, Process);

impl Client {
    pub fn start(folder: &Path) -> Self {
        let (socket, runtime) = (folder.join("tarpc"), runtime());
        let server = Process::start("tarpc", &[socket.as_os_str()], Stdio::null());
        let client = runtime.block_on(async {
            let transport = unix::connect(&socket, Bincode::default).await.unwrap();
            TotalClient::new(tarpc::client::Config::default(), transport).spawn()
        });
        Self(client, runtime, server)
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        self.1
            .block_on(self.0.add(context::current(), amount))
            .unwrap()
    }

    fn server(&self) -> &Process {
        &self.2
    }
}

/// It has no one-way calls, so many are in flight at once.
impl crate::Stream for Client {
    fn stream(&mut self, count: usize) {
        let add = |_| async { _ = self.0.add(context::current(), 1).await.unwrap() };
        self.1
            .block_on(futures::stream::iter(0..count).for_each_concurrent(256, add));
    }
}
