//! A service that does whatever a test needs.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::binder::{
    self, Binder, CallbackList, Caller, Fd, Object, Pool, PoolOptions, Reply, SharedMemory,
    SharedWords, Status,
};
use frameloop::looper::{Local, Looper};
use frameloop::time::Clock;
use rustix::process::{Resource, Rlimit, getpriority_process, getrlimit, setrlimit};

use crate::child::{self, PATIENCE, eventually};

#[binder::interface(name = "test.Lab", version = 3)]
pub trait Lab {
    fn process(&self) -> u32;
    fn who(&self, caller: &Caller) -> (u32, u32, String);
    /// The thread's id, its nice value and its scheduling policy.
    fn thread(&self) -> (i32, i32, u32);
    fn sleep(&self, time: Duration);
    fn fail(&self, status: Status) -> binder::Result<u32>;
    fn panic(&self);
    fn echo(&self, numbers: &[u64]) -> Vec<u64>;
    fn length(&self, text: &str) -> usize;
    fn text(&self, length: usize) -> String;

    /// Sleeps, and then keeps the number.
    #[one_way]
    fn note(&self, number: u64, time: Duration);
    fn notes(&self) -> Vec<u64>;
    /// Sends these notes, and returns how many were taken.
    fn send_notes(&self, to: LabProxy, count: u64) -> u64;
    #[one_way]
    fn note_back(&self, to: LabProxy, number: u64);
    /// Has each lab call the next, and gives the threads that ran them.
    fn relay(&self, route: Vec<LabProxy>) -> binder::Result<Vec<i32>>;
    /// Two labs call each other until that fails.
    fn bounce(&self, to: LabProxy, back: LabProxy) -> binder::Result<()>;

    /// Keeps the reply until `answer`.
    fn ask(&self, reply: Reply<Vec<Object>>);
    /// With `None`, drops the replies. Returns how many there were.
    fn answer(&self, value: Option<Vec<Object>>) -> usize;
    /// Counts itself in the first word, and returns when the second is set.
    fn block(&self, words: SharedWords);

    fn write(&self, to: Fd, text: &str);
    fn flags(&self, fds: Vec<Fd>) -> Vec<u32>;
    fn pipes(&self, count: usize) -> Vec<Fd>;
    fn sum(&self, memory: SharedMemory) -> u64;
    fn limit_fds(&self, limit: u64);

    fn give_back(&self, objects: Vec<Object>) -> Vec<Object>;
    fn is_self(&self, object: Object) -> bool;
    /// Makes tokens, each of which adds its number to `log` when it is dropped.
    fn make(&self, numbers: Vec<u64>, log: Option<PathBuf>) -> Vec<TokenProxy>;
    fn make_in(&self, slot: u64, number: u64, log: PathBuf);
    #[one_way]
    fn keep(&self, slot: u64, token: TokenProxy);
    fn kept(&self, slot: u64) -> Option<TokenProxy>;
    fn forget(&self, slot: u64);
    fn push(&self, slot: u64, to: LabProxy, as_slot: u64) -> binder::Result<()>;
    fn pull(&self, slot: u64, from: LabProxy, as_slot: u64) -> binder::Result<()>;
    /// The number of each token that it keeps, or `None` for a dead one.
    fn survey(&self) -> BTreeMap<u64, Option<u64>>;
    /// How many objects its links hold for others, and of others.
    fn counts(&self) -> (usize, usize);

    fn register(&self, callback: LabProxy, cookie: u64) -> binder::Result<()>;
    fn unregister(&self, callback: LabProxy) -> bool;
    /// Notes each callback's cookie to it, and returns how many there are.
    fn broadcast(&self) -> usize;
    fn retire(&self) -> bool;
    /// Forks a child that tries to use `other`, and then lives until `pipe` ends.
    fn fork(&self, other: LabProxy, pipe: Fd, report: Fd);
}

#[binder::interface]
pub trait Token {
    fn number(&self) -> u64;
}

pub struct Logged(pub u64, pub Option<PathBuf>);

impl Token for Logged {
    fn number(&self) -> u64 {
        self.0
    }
}

impl Drop for Logged {
    fn drop(&mut self) {
        if let Some(Ok(mut log)) = self
            .1
            .as_ref()
            .map(|log| File::options().append(true).create(true).open(log))
        {
            log.write_all(format!("{}\n", self.0).as_bytes()).unwrap();
        }
    }
}

pub struct Service {
    binder: Option<Arc<Binder>>,
    pool: Option<Arc<Pool>>,
    notes: Arc<Mutex<Vec<u64>>>,
    replies: Mutex<Vec<Reply<Vec<Object>>>>,
    slots: Mutex<BTreeMap<u64, TokenProxy>>,
    callbacks: CallbackList<LabProxy, u64>,
}

impl Service {
    fn new(
        binder: Option<Arc<Binder>>,
        pool: Option<Arc<Pool>>,
        callbacks: CallbackList<LabProxy, u64>,
    ) -> Self {
        let notes = Arc::<Mutex<Vec<u64>>>::default();
        let dead = Arc::clone(&notes);
        let callbacks = callbacks.on_death(move |_, cookie| dead.lock().unwrap().push(*cookie));
        Self {
            binder,
            pool,
            notes,
            replies: Mutex::default(),
            slots: Mutex::default(),
            callbacks,
        }
    }

    pub fn on_looper(local: &Local, binder: Option<Arc<Binder>>) -> LabProxy {
        LabProxy::on_looper(local, Self::new(binder, None, CallbackList::new(local)))
            .with_timeout(PATIENCE)
    }

    pub fn on_pool(pool: &Pool) -> LabProxy {
        LabProxy::on_pool(pool, Self::new(None, None, CallbackList::new_in(pool)))
            .with_timeout(PATIENCE)
    }

    fn token(&self, token: Logged) -> TokenProxy {
        match &self.pool {
            Some(pool) => TokenProxy::on_pool(pool, token),
            None => TokenProxy::on_looper(&Local::current().unwrap(), token),
        }
    }
}

pub fn serve(folder: &Path, name: &str) -> ! {
    let (binder, looper) = (
        Arc::new(child::binder(folder, name)),
        Looper::new().unwrap(),
    );
    let options = match name {
        "pool-floor" => PoolOptions::new().min_priority(-7),
        "pool-inherit" => PoolOptions::new().inherit_priority(true),
        _ => PoolOptions::new(),
    };
    let lab = if name.starts_with("pool") {
        let pool = Arc::new(Pool::start_with(options).unwrap());
        LabProxy::on_pool(
            &pool,
            Service::new(
                Some(Arc::clone(&binder)),
                Some(Arc::clone(&pool)),
                CallbackList::new_in(&pool),
            ),
        )
    } else {
        Service::on_looper(&looper.local(), Some(Arc::clone(&binder)))
    };
    binder.replace(name, &lab).unwrap();
    panic!("the looper has ended: {:?}", looper.run());
}

impl Lab for Service {
    fn process(&self) -> u32 {
        std::process::id()
    }

    fn who(&self, caller: &Caller) -> (u32, u32, String) {
        (caller.pid(), caller.uid(), caller.name().into())
    }

    fn thread(&self) -> (i32, i32, u32) {
        let (id, stat) = (
            rustix::thread::gettid(),
            std::fs::read_to_string("/proc/thread-self/stat").unwrap(),
        );
        let policy = stat
            .rsplit_once(") ")
            .unwrap()
            .1
            .split(' ')
            .nth(38)
            .unwrap();
        (
            id.as_raw_nonzero().get(),
            getpriority_process(Some(id)).unwrap(),
            policy.parse().unwrap(),
        )
    }

    fn sleep(&self, time: Duration) {
        Clock::current().sleep(time);
    }

    fn fail(&self, status: Status) -> binder::Result<u32> {
        Err(status.into())
    }

    fn panic(&self) {
        panic!("as asked");
    }

    fn echo(&self, numbers: &[u64]) -> Vec<u64> {
        numbers.into()
    }

    fn length(&self, text: &str) -> usize {
        text.len()
    }

    fn text(&self, length: usize) -> String {
        "x".repeat(length)
    }

    fn note(&self, number: u64, time: Duration) {
        if !time.is_zero() {
            self.sleep(time);
        }
        self.notes.lock().unwrap().push(number);
    }

    fn notes(&self) -> Vec<u64> {
        std::mem::take(&mut self.notes.lock().unwrap())
    }

    fn send_notes(&self, to: LabProxy, count: u64) -> u64 {
        (0..count)
            .take_while(|&number| to.note(number, Duration::ZERO).is_ok())
            .count() as u64
    }

    fn note_back(&self, to: LabProxy, number: u64) {
        to.note(number, Duration::ZERO).unwrap();
    }

    fn relay(&self, route: Vec<LabProxy>) -> binder::Result<Vec<i32>> {
        let rest = route
            .split_first()
            .map(|(next, rest)| next.with_timeout(PATIENCE).relay(rest.into()));
        Ok([vec![self.thread().0], rest.transpose()?.unwrap_or_default()].concat())
    }

    fn bounce(&self, to: LabProxy, back: LabProxy) -> binder::Result<()> {
        to.with_timeout(PATIENCE).bounce(back, to)
    }

    fn ask(&self, reply: Reply<Vec<Object>>) {
        self.replies.lock().unwrap().push(reply);
    }

    fn answer(&self, value: Option<Vec<Object>>) -> usize {
        let replies = std::mem::take(&mut *self.replies.lock().unwrap());
        replies
            .into_iter()
            .map(|reply| value.clone().map(|it| reply.send(it)))
            .fold(0, |count, _| count + 1)
    }

    fn block(&self, words: SharedWords) {
        words[0].fetch_add(1, SeqCst);
        eventually("it is let go", || words[1].load(SeqCst) == 1);
    }

    fn write(&self, to: Fd, text: &str) {
        File::from(to.into_owned().unwrap())
            .write_all(text.as_bytes())
            .unwrap();
    }

    fn flags(&self, fds: Vec<Fd>) -> Vec<u32> {
        fds.iter()
            .map(|fd| rustix::fs::fcntl_getfl(fd).unwrap().bits())
            .collect()
    }

    fn pipes(&self, count: usize) -> Vec<Fd> {
        (0..count)
            .map(|_| Fd::new(std::io::pipe().unwrap().0))
            .collect()
    }

    fn sum(&self, memory: SharedMemory) -> u64 {
        memory.iter().copied().map(u64::from).sum()
    }

    fn limit_fds(&self, limit: u64) {
        setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(limit),
                ..getrlimit(Resource::Nofile)
            },
        )
        .unwrap();
    }

    fn give_back(&self, objects: Vec<Object>) -> Vec<Object> {
        objects
    }

    fn is_self(&self, object: Object) -> bool {
        let (bound, pooled) = (object.state::<Self>(), object.pooled_state::<Self>());
        bound.is_some_and(|it| std::ptr::eq(it.as_ptr(), self))
            || pooled.is_some_and(|it| std::ptr::eq(&*it, self))
    }

    fn make(&self, numbers: Vec<u64>, log: Option<PathBuf>) -> Vec<TokenProxy> {
        numbers
            .into_iter()
            .map(|number| self.token(Logged(number, log.clone())))
            .collect()
    }

    fn make_in(&self, slot: u64, number: u64, log: PathBuf) {
        self.keep(slot, self.token(Logged(number, Some(log))));
    }

    fn keep(&self, slot: u64, token: TokenProxy) {
        self.slots.lock().unwrap().insert(slot, token);
    }

    fn kept(&self, slot: u64) -> Option<TokenProxy> {
        self.slots.lock().unwrap().get(&slot).cloned()
    }

    fn forget(&self, slot: u64) {
        self.slots.lock().unwrap().remove(&slot);
    }

    fn push(&self, slot: u64, to: LabProxy, as_slot: u64) -> binder::Result<()> {
        to.keep(as_slot, self.kept(slot).unwrap())
    }

    fn pull(&self, slot: u64, from: LabProxy, as_slot: u64) -> binder::Result<()> {
        from.with_timeout(PATIENCE)
            .kept(slot)
            .map(|token| self.keep(as_slot, token.unwrap()))
    }

    fn survey(&self) -> BTreeMap<u64, Option<u64>> {
        let slots = self.slots.lock().unwrap().clone();
        slots
            .into_iter()
            .map(|(slot, token)| (slot, token.with_timeout(PATIENCE).number().ok()))
            .collect()
    }

    fn counts(&self) -> (usize, usize) {
        let links = self.binder.as_ref().unwrap().links();
        (
            links.iter().map(|it| it.exported).sum(),
            links.iter().map(|it| it.imported).sum(),
        )
    }

    fn register(&self, callback: LabProxy, cookie: u64) -> binder::Result<()> {
        self.callbacks.register(callback, cookie)
    }

    fn unregister(&self, callback: LabProxy) -> bool {
        self.callbacks.unregister(&callback)
    }

    fn broadcast(&self) -> usize {
        self.callbacks
            .broadcast(|callback, &cookie| _ = callback.note(cookie, Duration::ZERO));
        self.callbacks.len()
    }

    fn retire(&self) -> bool {
        self.binder.as_ref().unwrap().retire().unwrap()
    }

    #[allow(unsafe_code)]
    fn fork(&self, other: LabProxy, pipe: Fd, report: Fd) {
        other.ping().unwrap();
        // SAFETY: the child ends below, and what it calls first looks for a fork and takes no lock.
        if unsafe { libc::fork() } == 0 {
            let binder = self.binder.as_ref().unwrap();
            let errors = [
                other.ping(),
                other.note(0, Duration::ZERO),
                binder.list().map(drop),
                binder.add("a", &other),
            ];
            self.write(report, &format!("{errors:?}\n"));
            let _ = rustix::io::read(pipe, &mut [0]);
            // SAFETY: it takes no pointer.
            unsafe { libc::_exit(0) };
        }
    }

    fn dump(&self, arguments: &[String]) -> String {
        format!("{} slots, {arguments:?}", self.slots.lock().unwrap().len())
    }

    fn extension(&self) -> Option<Object> {
        self.kept(0).map(Object::from)
    }
}
