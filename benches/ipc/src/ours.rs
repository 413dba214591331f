//! Binder, with its service on a looper.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use frameloop::binder::{self, Binder, BinderOptions, SharedMemory};
use frameloop::looper::Looper;

use crate::process::Process;

#[binder::interface]
trait Total {
    fn add(&mut self, amount: u64) -> u64;
    #[one_way]
    fn add_later(&mut self, amount: u64);
    fn checksum(&self, memory: SharedMemory) -> u64;
}

impl Total for u64 {
    fn add(&mut self, amount: u64) -> u64 {
        *self += amount;
        *self
    }

    fn add_later(&mut self, amount: u64) {
        *self += amount;
    }

    fn checksum(&self, memory: SharedMemory) -> u64 {
        crate::checksum(&memory)
    }
}

fn binder(folder: &Path) -> Binder {
    Binder::start_with(BinderOptions::new().folder(folder)).unwrap()
}

pub fn serve(folder: &Path) {
    let (binder, looper) = (binder(folder), Looper::new().unwrap());
    binder
        .add("total", &TotalProxy::on_looper(&looper.local(), 0))
        .unwrap();
    println!("ready");
    looper.run().unwrap();
}

pub fn call_when_told(folder: &Path) {
    let binder = binder(folder);
    let total: TotalProxy = binder.get("total").unwrap();
    (0..5).for_each(|_| total.ping().unwrap());
    println!("ready");
    std::io::stdin()
        .lines()
        .for_each(|_| println!("{}", total.add(0).unwrap()));
}

pub struct Client {
    total: TotalProxy,
    folder: PathBuf,
    _binder: Binder,
    server: Process,
}

impl Client {
    pub fn start(folder: &Path) -> Self {
        static STARTED: AtomicU32 = AtomicU32::new(0);
        let folder = folder.join(STARTED.fetch_add(1, Ordering::Relaxed).to_string());
        let server = Process::start("ours", &[folder.as_os_str()], Stdio::null());
        let binder = binder(&folder);
        // With a timeout, a one-way call waits for room, as the peers' do.
        let total = binder
            .get::<TotalProxy>("total")
            .unwrap()
            .with_timeout(Duration::from_secs(60));
        Self {
            total,
            folder,
            _binder: binder,
            server,
        }
    }

    pub fn start_another(&self) -> Process {
        Process::start("our-client", &[self.folder.as_os_str()], Stdio::piped())
    }

    pub fn hand_over(&mut self, bytes: &[u8]) -> u64 {
        self.total
            .checksum(SharedMemory::new(bytes).unwrap())
            .unwrap()
    }
}

impl crate::Client for Client {
    fn call(&mut self, amount: u64) -> u64 {
        self.total.add(amount).unwrap()
    }

    fn server(&self) -> &Process {
        &self.server
    }
}

impl crate::Stream for Client {
    fn stream(&mut self, count: usize) {
        (0..count).for_each(|_| self.total.add_later(1).unwrap());
    }
}
