//! A tokio service whose state lives on a looper thread. Requests reach it with `call_async`, a
//! debounce makes one save of a burst of writes, and a watchdog names the line that blocks it.
//!
//! `cargo run --example service`, or `cargo test --example service` for the simulated run.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;

use frameloop::looper::{CallError, Coalesced, LooperThread, StateHandler};
use frameloop::time::Clock;
use frameloop::watchdog::Watchdog;

type Outcome = Result<(), Box<dyn Error>>;

const QUIET: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_millis(500);

/// Only the worker touches this, so it needs no lock.
#[derive(Default)]
struct Store {
    hits: BTreeMap<&'static str, u32>,
    unsaved: bool,
    saves: u32,
}

impl Store {
    fn save(&mut self) {
        if std::mem::take(&mut self.unsaved) {
            self.saves += 1;
            println!("save {}: {:?}", self.saves, self.hits);
        }
    }

    fn compact(&mut self) {
        // Unlike `thread::sleep`, this follows simulated time in a test.
        Clock::current().sleep(PATIENCE * 2);
    }
}

/// What each request handler holds.
#[derive(Clone)]
struct Service {
    store: StateHandler<Store>,
    save: Coalesced,
}

impl Service {
    fn new(worker: &LooperThread<Store>) -> Self {
        Self {
            store: worker.state_handler(),
            save: worker.coalesced(Store::save),
        }
    }

    async fn hit(self, page: &'static str) -> Result<u32, CallError> {
        let Self { store, save } = self;
        store
            .call_async(move |store| {
                let hits = store.hits.entry(page).or_default();
                *hits += 1;
                store.unsaved = true;
                // Here, a cancelled request cannot part the write from its save. The post is refused
                // only after the worker has quit.
                let _ = save.debounce(QUIET);
                *hits
            })
            .await
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let worker = LooperThread::spawn("store", |_| Ok(Store::default()))?;
    let watchdog = Watchdog::spawn(|alert| eprintln!("{alert}"))?;
    let _watched = watchdog.watch(worker.handler(), PATIENCE);
    let service = Service::new(&worker);

    let requests = ["/", "/about", "/"].map(|page| tokio::spawn(service.clone().hit(page)));
    for request in requests {
        println!("hit {}", request.await??);
    }
    tokio::time::sleep(QUIET * 2).await;

    // The worker is stuck but tokio is not, so a request can time out. That drops its future,
    // which cancels the write.
    worker.post(Store::compact)?;
    let lost = tokio::time::timeout(QUIET, service.clone().hit("/lost")).await;
    println!("during compaction: {lost:?}");
    println!("after it: {}", service.clone().hit("/").await?);
    tokio::time::sleep(QUIET / 2).await;

    // Quitting drops a debounce that is not yet due, and joining blocks.
    service.save.flush()?;
    tokio::task::spawn_blocking(|| worker.join()).await??;
    Ok(())
}

#[test]
fn a_burst_is_saved_once_and_a_stall_is_reported() -> Outcome {
    use frameloop::time::Simulation;
    use frameloop::watchdog::Stage;

    // First, so that the worker and the watchdog start on its clock.
    let simulation = Simulation::new();
    let worker = LooperThread::spawn("store", |_| Ok(Store::default()))?;
    let service = Service::new(&worker);
    let saves = || worker.call(PATIENCE, |store| store.saves);

    for _ in 0..10 {
        simulation.block_on(service.clone().hit("/"))??;
        simulation.advance(QUIET / 2)?;
    }
    assert_eq!(saves()?, 0);
    simulation.advance(QUIET / 2)?;
    assert_eq!(saves()?, 1);

    let (sender, alerts) = std::sync::mpsc::channel();
    let watchdog = Watchdog::spawn(move |alert| sender.send(alert.stage).unwrap())?;
    let _watched = watchdog.watch(worker.handler(), PATIENCE);
    worker.post(Store::compact)?;
    simulation.advance(PATIENCE * 3)?;
    let stages: Vec<_> = alerts.try_iter().collect();
    assert_eq!(stages, [Stage::Half, Stage::Overdue, Stage::Recovered]);
    Ok(())
}
