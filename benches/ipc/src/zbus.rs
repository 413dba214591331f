//! zbus with no bus: peer to peer on a Unix socket, with one thread on each side.

use std::path::Path;
use std::process::Stdio;

use tokio::net::{UnixListener, UnixStream};
use tokio::runtime::Runtime;
use zbus::Guid;
use zbus::connection::Builder;

use crate::process::Process;
use crate::tarpc::runtime;

struct Service(u64);

#[zbus::interface(name = "bench.Total", spawn = false)]
impl Service {
    fn add(&mut self, amount: u64) -> u64 {
        self.0 += amount;
        self.0
    }
}

#[zbus::proxy(
    interface = "bench.Total",
    default_service = "bench.Total",
    default_path = "/total",
    gen_blocking = false
)]
trait Total {
    fn add(&self, amount: u64) -> zbus::Result<u64>;
    #[zbus(name = "Add", no_reply)]
    fn add_later(&self, amount: u64) -> zbus::Result<()>;
}

pub fn serve(socket: &Path) {
    runtime().block_on(async {
        let listener = UnixListener::bind(socket).unwrap();
        println!("ready");
        let builder = Builder::unix_stream(listener.accept().await.unwrap().0)
            .server(Guid::generate())
            .unwrap();
        let _connection = builder
            .p2p()
            .serve_at("/total", Service(0))
            .unwrap()
            .build()
            .await
            .unwrap();
        std::future::pending::<()>().await;
    });
}

/// The proxy is dropped inside its runtime.
pub struct Client(Option<TotalProxy<'static>>, Runtime, Process);

impl Client {
    pub fn start(folder: &Path) -> Self {
        let (socket, runtime) = (folder.join("zbus"), runtime());
        let server = Process::start("zbus", &[socket.as_os_str()], Stdio::null());
        let proxy = runtime.block_on(async {
            let builder = Builder::unix_stream(UnixStream::connect(&socket).await.unwrap());
            TotalProxy::new(&builder.p2p().build().await.unwrap())
                .await
                .unwrap()
        });
        Self(Some(proxy), runtime, server)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _inside = self.1.enter();
        self.0 = None;
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        self.1
            .block_on(self.0.as_ref().unwrap().add(amount))
            .unwrap()
    }

    fn server(&self) -> &Process {
        &self.2
    }
}

impl crate::Stream for Client {
    fn stream(&mut self, count: usize) {
        self.1.block_on(async {
            for _ in 0..count {
                self.0.as_ref().unwrap().add_later(1).await.unwrap();
            }
        });
    }
}
