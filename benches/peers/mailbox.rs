//! One-word values from one thread to another.

use std::sync::mpsc;
use std::time::Duration;

use frameloop::looper::LooperThread;

use crate::channels::{Channel, Crossbeam, Flume, Kanal, Std, serve};
use crate::loops::{Joined, tokio_runtime};
use crate::race::{Race, nanos_each, time};

const VALUES: usize = 1_000_000;

/// A receiver that adds the values up, and a function that times the sending of them all to it.
fn parts<S: FnMut(usize)>() -> (impl FnMut(usize) + Send + 'static, impl FnOnce(S) -> f64) {
    let ((done, total), mut sum) = (mpsc::channel(), 0);
    let receive = move |value| {
        sum += value;
        if value == VALUES {
            done.send(sum).unwrap();
        }
    };
    let measure = move |send| {
        let elapsed = time(|| {
            (1..=VALUES).for_each(send);
            assert_eq!(total.recv().unwrap(), VALUES * (VALUES + 1) / 2);
        });
        nanos_each(elapsed, VALUES)
    };
    (receive, measure)
}

fn ours() -> f64 {
    let (mut receive, measure) = parts();
    let thread = LooperThread::spawn("looper", |local| {
        Ok(local.mailbox(move |value, _| receive(value)))
    });
    let thread = thread.unwrap();
    let mailbox = thread.call(Duration::MAX, |it| it.clone()).unwrap();
    measure(|value| _ = mailbox.send(value).unwrap())
}

fn channel<C: Channel, const TUNED: bool>() -> f64 {
    let ((receive, measure), (sender, receiver)) = (parts(), C::unbounded::<usize>());
    let _thread = Joined::spawn(move || serve::<C, usize, TUNED>(&receiver, None, receive));
    measure(move |value| C::send(&sender, value))
}

fn tokio() -> f64 {
    let ((mut receive, measure), (sender, mut receiver)) =
        (parts(), tokio::sync::mpsc::unbounded_channel());
    let serve = async move {
        let mut values = Vec::new();
        while receiver.recv_many(&mut values, 1024).await > 0 {
            values.drain(..).for_each(&mut receive);
        }
    };
    let _thread = Joined::spawn(|| tokio_runtime().block_on(serve));
    measure(move |value| sender.send(value).unwrap())
}

pub fn against_channels(row: &str) {
    let contestants: [(_, fn() -> f64); _] = [
        ("frameloop", ours),
        ("kanal", channel::<Kanal, false>),
        ("tuned kanal", channel::<Kanal, true>),
        ("crossbeam", channel::<Crossbeam, false>),
        ("tuned crossbeam", channel::<Crossbeam, true>),
        ("flume", channel::<Flume, false>),
        ("tuned flume", channel::<Flume, true>),
        ("std", channel::<Std, false>),
        ("tuned std", channel::<Std, true>),
        ("tokio", tokio),
    ];
    Race::print_named(row, contestants, |it| it(), "ns a value");
}
