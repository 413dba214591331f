//! Event loops that run posted closures on a thread of their own.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use calloop::channel::Event;
use calloop::timer::{TimeoutAction, Timer};
use frameloop::looper::{Handler, Local, LooperThread, Repeat};

pub type Job = Box<dyn FnOnce() + Send>;

pub trait Poster: Clone + Send + Sync + 'static {
    /// The loop's thread, which ends when every poster and then this has been dropped.
    type Thread;

    /// Starts a loop, perhaps with a timer that repeats.
    fn start(timer: Option<Duration>) -> (Self::Thread, Self);

    fn run(&self, f: impl FnOnce() + Send + 'static);

    /// Runs `f` after all that has been posted, and waits for its answer.
    fn ask<T: Send + 'static>(&self, f: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, answer) = std::sync::mpsc::channel();
        self.run(move || sender.send(f()).unwrap());
        answer.recv().unwrap()
    }
}

pub struct Joined(Option<JoinHandle<()>>);

impl Joined {
    pub fn spawn(f: impl FnOnce() + Send + 'static) -> Self {
        Self(Some(thread::spawn(f)))
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        self.0.take().unwrap().join().unwrap();
    }
}

pub type Frameloop = Handler;

impl Poster for Frameloop {
    type Thread = LooperThread;

    fn start(timer: Option<Duration>) -> (LooperThread, Self) {
        let start = move |local: &Local| {
            if let Some(period) = timer {
                local.every(period, || Repeat::Again).detach();
            }
            Ok(())
        };
        let thread = LooperThread::spawn("looper", start).unwrap();
        let handler = thread.handler().clone();
        (thread, handler)
    }

    #[inline]
    fn run(&self, f: impl FnOnce() + Send + 'static) {
        self.post(f).unwrap();
    }
}

pub type Calloop = calloop::channel::Sender<Job>;

impl Poster for Calloop {
    type Thread = Joined;

    fn start(timer: Option<Duration>) -> (Joined, Self) {
        let (sender, channel) = calloop::channel::channel::<Job>();
        let thread = Joined::spawn(move || {
            let mut event_loop = calloop::EventLoop::<()>::try_new().unwrap();
            let (handle, signal) = (event_loop.handle(), event_loop.get_signal());
            let on_event = move |event: Event<Job>, _: &mut (), _: &mut ()| match event {
                Event::Msg(job) => job(),
                Event::Closed => signal.stop(),
            };
            handle.insert_source(channel, on_event).unwrap();
            if let Some(delay) = timer {
                handle
                    .insert_source(Timer::from_duration(delay), move |_, _, _| {
                        TimeoutAction::ToDuration(delay)
                    })
                    .unwrap();
            }
            event_loop.run(None, &mut (), |_| ()).unwrap();
        });
        (thread, sender)
    }

    #[inline]
    fn run(&self, f: impl FnOnce() + Send + 'static) {
        self.send(Box::new(f)).unwrap();
    }
}

pub type Tokio = tokio::sync::mpsc::UnboundedSender<Job>;

pub fn tokio_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}

impl Poster for Tokio {
    type Thread = Joined;

    fn start(timer: Option<Duration>) -> (Joined, Self) {
        let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel::<Job>();
        let serve = async move {
            let tick = |period| async move {
                let mut interval = tokio::time::interval(period);
                loop {
                    interval.tick().await;
                }
            };
            let _timer = timer.map(|period| tokio::spawn(tick(period)));
            let mut jobs = Vec::new();
            while receiver.recv_many(&mut jobs, 1024).await > 0 {
                jobs.drain(..).for_each(|job| job());
            }
        };
        (Joined::spawn(|| tokio_runtime().block_on(serve)), sender)
    }

    #[inline]
    fn run(&self, f: impl FnOnce() + Send + 'static) {
        self.send(Box::new(f)).unwrap();
    }
}
