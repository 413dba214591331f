//! The symbolizer: from addresses to functions, files and lines.

mod debug_file;
mod function;
mod module;
mod ownership;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use self::module::Module;
use super::StackOptions;
use super::maps::Maps;
use super::observation::{self, Observation};
use super::target::Target;
use crate::record::{Location, Stack, StackSample, WaitKind};
use crate::time::{ThreadUsage, Timestamp};

/// A cache starts again when it has this many addresses, or this many stacks.
const MAX_ADDRESSES: usize = 32_768;
const MAX_STACKS: usize = 4096;
/// This many observations wait for their thread to take them.
const MAX_WAITING: usize = 4096;
/// The function in which a looper runs a callback while anything observes it. It is never inlined.
const DISPATCH: &str = "frameloop::looper::core::Core::observed";

/// A sample whose stack is still addresses.
#[derive(Debug)]
pub(super) struct Unnamed {
    pub(super) addresses: Vec<u64>,
    pub(super) at: Timestamp,
    pub(super) time: Duration,
    pub(super) count: u32,
    pub(super) wait: Option<WaitKind>,
    pub(super) is_like_lock: bool,
    pub(super) usage: Option<ThreadUsage>,
    pub(super) thread: Option<Arc<str>>,
}

impl Unnamed {
    pub(super) fn new(addresses: Vec<u64>, at: Timestamp, time: Duration) -> Self {
        Self {
            addresses,
            at,
            time,
            count: 1,
            wait: None,
            is_like_lock: false,
            usage: None,
            thread: None,
        }
    }
}

pub(super) fn hash_addresses(addresses: &[u64]) -> u64 {
    let mut hasher = DefaultHasher::new();
    addresses.hash(&mut hasher);
    hasher.finish()
}

/// What one look at one thread found.
pub(super) struct Batch {
    pub(super) target: Arc<Target>,
    pub(super) samples: Vec<Unnamed>,
    pub(super) origin: Option<Vec<u64>>,
    pub(super) complete_until: Timestamp,
}

impl Batch {
    pub(super) fn new(target: &Arc<Target>, samples: Vec<Unnamed>, until: Timestamp) -> Self {
        Self {
            target: Arc::clone(target),
            samples,
            origin: None,
            complete_until: until,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.samples.is_empty() && self.origin.is_none()
    }
}

/// The names that have been found under one set of options.
#[derive(Default)]
struct Cache {
    options: StackOptions,
    locations: HashMap<u64, Vec<Location>>,
    stacks: HashMap<u64, Stack>,
}

#[derive(Default)]
pub(super) struct Symbolizer {
    modules: Maps<Module>,
    /// The most recently used is last.
    caches: Vec<Cache>,
    pub(super) advice: Option<&'static str>,
}

impl Symbolizer {
    #[cfg(feature = "wayland-server")]
    pub(super) fn of_process(process: super::proc::Process, options: &StackOptions) -> Self {
        let mut this = Self {
            modules: Maps::new(process),
            ..Self::default()
        };
        this.select_cache(options);
        this
    }

    #[cfg(feature = "wayland-server")]
    pub(super) fn read_maps(&mut self) {
        self.modules.read();
    }

    /// Names a batch, and hands it to its thread.
    pub(super) fn publish(&mut self, batch: Batch) {
        let target = &batch.target;
        self.select_cache(&target.options);
        let origin = batch.origin.map(|addresses| self.stack(&addresses).0);
        let named = batch.samples.into_iter().filter_map(|it| self.name(it));
        let named: Vec<_> = named.collect();
        let mut output = target.output.lock();
        output.origin = output.origin.take().or(origin);
        if let Some(advice) = self.advice
            && !std::mem::replace(&mut output.is_advised, true)
        {
            output.notes.push(advice.into());
        }
        for observation in named {
            if observation.sample.thread.is_none() {
                output.latest = Some((observation.sample.end, observation.sample.stack.clone()));
            }
            observation::push(&mut output.observations, observation, MAX_WAITING);
        }
        output.complete_until = output.complete_until.max(batch.complete_until);
        output.backlog -= 1;
        target.progressed.notify_all();
    }

    fn select_cache(&mut self, options: &StackOptions) {
        const MAX_CACHES: usize = 4;
        let index = self.caches.iter().position(|it| it.options == *options);
        let cache = index.map(|index| self.caches.remove(index));
        if self.caches.len() == MAX_CACHES {
            self.caches.remove(0);
        }
        self.caches.push(cache.unwrap_or_else(|| Cache {
            options: options.clone(),
            ..Cache::default()
        }));
    }

    /// Another thread that merely waits for something to do is left out.
    pub(super) fn name(&mut self, unnamed: Unnamed) -> Option<Observation> {
        let (stack, addresses) = self.stack(&unnamed.addresses);
        let wait = unnamed.wait.map(|kind| match kind {
            WaitKind::Thread if is_in_lock(&stack, unnamed.is_like_lock) => WaitKind::Lock,
            kind => kind,
        });
        let is_idle = matches!(wait, Some(WaitKind::Thread | WaitKind::Poll))
            || wait.is_some() && stack.innermost_own().is_none();
        let sample = StackSample {
            count: unnamed.count,
            wait,
            thread: unnamed.thread,
            ..StackSample::new(stack, unnamed.at, unnamed.time)
        };
        (sample.thread.is_none() || !is_idle).then_some(Observation {
            sample,
            addresses,
            usage: unnamed.usage,
        })
    }

    /// Also returns the hash of the addresses.
    fn stack(&mut self, addresses: &[u64]) -> (Stack, u64) {
        let hash = hash_addresses(addresses);
        let cache = self.caches.last_mut().expect("a cache has been selected");
        if let Some(stack) = cache.stacks.get(&hash) {
            return (stack.clone(), hash);
        }
        if cache.stacks.len() >= MAX_STACKS {
            cache.stacks.clear();
        }
        if cache.locations.len() >= MAX_ADDRESSES {
            cache.locations.clear();
        }
        let mut locations = Vec::new();
        for &address in addresses {
            let known = cache.locations.entry(address).or_insert_with(|| {
                let module = self
                    .modules
                    .get_or_load(address, |it| Module::load(it, &cache.options));
                let name = |(_, module): (_, &Module)| {
                    self.advice = self.advice.or(module.advice());
                    module.locations(address, &cache.options)
                };
                module.map(name).unwrap_or_default()
            });
            locations.extend_from_slice(known);
        }
        // The code that runs a looper is not to blame for the looper's callbacks.
        if let Some(dispatch) = locations.iter().rposition(|it| it.function() == DISPATCH) {
            locations.truncate(dispatch + 1);
        }
        let stack = Stack::new(locations);
        cache.stacks.insert(hash, stack.clone());
        (stack, hash)
    }
}

/// Whether a thread that waits on a futex is taking a lock, to judge by the functions that the
/// user's code has called or, where a library's function has no name, by the futex's value.
fn is_in_lock(stack: &Stack, is_like_lock: bool) -> bool {
    const LOCKS: [&str; 6] = [
        "Mutex",
        "mutex",
        "RwLock",
        "rwlock",
        "lock_contended",
        "lll_lock",
    ];
    let callees = stack.locations().iter().take_while(|it| !it.is_own());
    let has = |name: &str| callees.clone().any(|it| it.function().contains(name));
    if is_like_lock && has("[") && !has("cond") {
        return true;
    }
    let mut names = callees.flat_map(|it| [it.function(), it.file().unwrap_or_default()]);
    names.any(|name| LOCKS.iter().any(|lock| name.contains(lock)))
}
