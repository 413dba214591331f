//! Bare channels, each drained by a thread that may use the looper's own tricks.

use std::hint;
use std::marker::PhantomData;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::loops::{Job, Joined, Poster};

/// The looper's longest spin, and its pause in which a stream's messages gather.
const SPIN: Duration = Duration::from_micros(20);
const GATHER: Duration = Duration::from_micros(10);

pub trait Channel: 'static {
    type Sender<T: Send + 'static>: Clone + Send + Sync + 'static;
    type Receiver<T: Send + 'static>: Send + 'static;

    fn unbounded<T: Send>() -> (Self::Sender<T>, Self::Receiver<T>);
    fn send<T: Send>(sender: &Self::Sender<T>, value: T);
    /// Gives `Ok(None)` at the timeout.
    fn recv<T: Send>(
        receiver: &Self::Receiver<T>,
        timeout: Option<Duration>,
    ) -> Result<Option<T>, ()>;
    /// Takes what is there, in the channel's fastest way. `batch` is for its own use.
    fn drain<T: Send>(receiver: &Self::Receiver<T>, batch: &mut Vec<T>, f: impl FnMut(T));
}

macro_rules! channel {
    ($name:ident, $module:ident, $new:ident, $timeout:path, |$receiver:ident, $batch:pat_param| $drain:expr) => {
        pub struct $name;

        impl Channel for $name {
            type Sender<T: Send + 'static> = $module::Sender<T>;
            type Receiver<T: Send + 'static> = $module::Receiver<T>;

            fn unbounded<T: Send + 'static>() -> (Self::Sender<T>, Self::Receiver<T>) {
                $module::$new()
            }

            #[inline]
            fn send<T: Send + 'static>(sender: &Self::Sender<T>, value: T) {
                assert!(sender.send(value).is_ok());
            }

            #[inline]
            fn recv<T: Send + 'static>(
                receiver: &Self::Receiver<T>,
                timeout: Option<Duration>,
            ) -> Result<Option<T>, ()> {
                match timeout.map(|timeout| receiver.recv_timeout(timeout)) {
                    None => receiver.recv().map(Some).map_err(drop),
                    Some(Err($timeout)) => Ok(None),
                    Some(other) => other.map(Some).map_err(drop),
                }
            }

            #[inline]
            fn drain<T: Send + 'static>(
                $receiver: &Self::Receiver<T>,
                $batch: &mut Vec<T>,
                f: impl FnMut(T),
            ) {
                $drain.for_each(f);
            }
        }
    };
}

channel!(
    Std,
    mpsc,
    channel,
    mpsc::RecvTimeoutError::Timeout,
    |it, _| it.try_iter()
);
channel!(
    Crossbeam,
    crossbeam_channel,
    unbounded,
    crossbeam_channel::RecvTimeoutError::Timeout,
    |it, _| it.try_iter()
);
channel!(
    Flume,
    flume,
    unbounded,
    flume::RecvTimeoutError::Timeout,
    |it, _| it.drain()
);
channel!(
    Kanal,
    kanal,
    unbounded,
    kanal::ReceiveErrorTimeout::Timeout,
    |it, batch| {
        let _ = it.drain_into(batch);
        batch.drain(..)
    }
);

/// Receives until the senders have gone. A repeating `timer` is looked at only between batches.
///
/// With `TUNED` it takes whole batches, lets a stream gather, and spins before it sleeps. Without, it
/// blocks for each message that is not there yet, as most users' loops do.
pub fn serve<C: Channel, T: Send + 'static, const TUNED: bool>(
    receiver: &C::Receiver<T>,
    timer: Option<Duration>,
    mut f: impl FnMut(T),
) {
    let (mut batch, mut due) = (Vec::new(), timer.map(|period| Instant::now() + period));
    let (mut empty_looks, mut idle_since) = (0, None);
    loop {
        let mut count = 0;
        if TUNED || timer.is_some() {
            C::drain(receiver, &mut batch, |value| {
                count += 1;
                f(value);
            });
        }
        let timeout = due.as_mut().zip(timer).map(|(due, period)| {
            let now = Instant::now();
            *due += period * u32::from(now >= *due);
            due.saturating_duration_since(now)
        });
        if TUNED && count > 0 {
            (empty_looks, idle_since) = (0, None);
            let start = (2..256).contains(&count).then(Instant::now);
            while start.is_some_and(|start| start.elapsed() < GATHER) {
                (0..16).for_each(|_| hint::spin_loop());
            }
            continue;
        }
        empty_looks += 1;
        if TUNED
            && (empty_looks % 16 != 0
                || idle_since.get_or_insert_with(Instant::now).elapsed() < SPIN)
        {
            hint::spin_loop();
            continue;
        }
        match C::recv(receiver, timeout) {
            Ok(value) => value.into_iter().for_each(&mut f),
            Err(()) => return,
        }
        (empty_looks, idle_since) = (0, None);
    }
}

/// A channel of boxed closures.
pub struct Jobs<C: Channel, const TUNED: bool>(C::Sender<Job>, PhantomData<fn() -> C>);

impl<C: Channel, const TUNED: bool> Clone for Jobs<C, TUNED> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<C: Channel, const TUNED: bool> Poster for Jobs<C, TUNED> {
    type Thread = Joined;

    fn start(timer: Option<Duration>) -> (Joined, Self) {
        let (sender, receiver) = C::unbounded::<Job>();
        let thread = Joined::spawn(move || serve::<C, Job, TUNED>(&receiver, timer, |job| job()));
        (thread, Self(sender, PhantomData))
    }

    #[inline]
    fn run(&self, f: impl FnOnce() + Send + 'static) {
        C::send::<Job>(&self.0, Box::new(f));
    }
}
