//! A service and its client. Run it with `serve` in one terminal, and with nothing in another.

use std::time::Duration;

use frameloop::binder::{self, Binder};
use frameloop::looper::Looper;

#[binder::interface]
trait Counter {
    fn add(&mut self, amount: u64) -> u64;
}

struct Total(u64);

impl Counter for Total {
    fn add(&mut self, amount: u64) -> u64 {
        self.0 += amount;
        self.0
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let binder = Binder::start()?;
    if std::env::args().any(|argument| argument == "serve") {
        let looper = Looper::new()?;
        let counter = CounterProxy::on_looper(&looper.local(), Total(0));
        binder.add("counter", &counter)?;
        looper.run()?;
    } else {
        let counter: CounterProxy = binder.wait("counter", Duration::from_secs(5))?;
        println!("the total is {}", counter.add(1)?);
    }
    Ok(())
}
