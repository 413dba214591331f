//! A signal handler that copies its thread's registers and stack for another thread to unwind.
//!
//! The handler finds its buffers in a static table, whose entries are reused and never freed. It
//! takes no lock and allocates nothing.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

use super::clock;

/// This much of a stack is copied, from its innermost end.
pub(crate) const STACK_BYTES: usize = 128 << 10;
/// Captures wait in this many slots. Only those in use take memory, and that is mostly two.
const SLOTS: usize = 48;
const MAX_THREADS: usize = 128;
/// The first of these that the program has no handler for is used. None is queued, so a thread
/// that blocks it loses samples and nothing else. Debuggers pass the first without stopping.
const SIGNALS: [c_int; 3] = [libc::SIGURG, libc::SIGVTALRM, libc::SIGPWR];
/// The `si_code` of a signal from a performance counter.
const POLL_IN: c_int = 1;

const FREE: u8 = 0;
const FILLED: u8 = 1;
/// Values of an entry's `tid`.
const VACANT: i32 = 0;
const RESERVED: i32 = -1;

static TABLE: [OnceLock<Box<Entry>>; MAX_THREADS] = [const { OnceLock::new() }; MAX_THREADS];

/// The registers that unwinding needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Registers {
    pub(crate) pc: u64,
    pub(crate) sp: u64,
    /// The frame pointer, which the kernel does not give for a blocked thread.
    pub(crate) fp: Option<u64>,
}

/// Where a running thread was.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Capture {
    /// On the monotonic clock.
    pub(crate) time: u64,
    /// The CPU time that the thread has used since its previous capture.
    pub(crate) cpu: Duration,
    pub(crate) registers: Registers,
}

struct Slot {
    state: AtomicU8,
    /// The handler owns these while the slot is free, and the entry's holder while it is filled.
    capture: UnsafeCell<(Capture, usize)>,
    stack: *mut u8,
}

// SAFETY: `state` hands `capture` and the bytes at `stack` from one thread to the other.
unsafe impl Sync for Slot {}
// SAFETY: `stack` points to a leaked allocation that belongs to no thread.
unsafe impl Send for Slot {}

struct Entry {
    tid: AtomicI32,
    /// How many handlers may be looking at this entry. It is not reused until there is none.
    handlers: AtomicU32,
    /// The ends of the thread's stack, or zeroes to read it through `memory`.
    bounds: [AtomicU64; 2],
    memory: AtomicI32,
    last_cpu: AtomicU64,
    slots: [Slot; SLOTS],
}

/// The captures of one thread, which takes them until this is dropped.
pub(crate) struct Captures(&'static Entry);

impl Captures {
    /// For the calling thread. It is `None` if too many threads are being sampled.
    pub(crate) fn of_this_thread() -> Option<Self> {
        clock::prepare_for_samples();
        let tid = super::thread_id();
        Self::claim(tid, stack_bounds()?, -1, clock::thread_cpu())
    }

    /// For another thread, whose stack is read through `memory`, this process's `mem` file.
    pub(crate) fn of_thread(tid: i32, memory: BorrowedFd<'static>) -> Option<Self> {
        Self::claim(tid, 0..0, memory.as_raw_fd(), Duration::ZERO)
    }

    fn claim(tid: i32, bounds: Range<u64>, memory: c_int, cpu: Duration) -> Option<Self> {
        let mut entries = TABLE.iter().map(|cell| &**cell.get_or_init(Entry::new));
        let entry = entries.find(|entry| {
            if (entry.tid.compare_exchange(VACANT, RESERVED, SeqCst, SeqCst)).is_err() {
                return false;
            }
            let is_unused = entry.handlers.load(SeqCst) == 0;
            if !is_unused {
                entry.tid.store(VACANT, SeqCst);
            }
            is_unused
        })?;
        entry.bounds[0].store(bounds.start, Relaxed);
        entry.bounds[1].store(bounds.end, Relaxed);
        entry.memory.store(memory, Relaxed);
        entry.last_cpu.store(cpu.as_nanos() as u64, Relaxed);
        (entry.slots.iter()).for_each(|slot| slot.state.store(FREE, Relaxed));
        entry.tid.store(tid, SeqCst);
        Some(Self(entry))
    }

    /// Gives each waiting capture and its stack's bytes to `take`, in no particular order.
    pub(crate) fn drain(&mut self, mut take: impl FnMut(Capture, &[u8])) {
        for slot in &self.0.slots {
            if slot.state.load(Acquire) == FILLED {
                // SAFETY: the handler leaves a filled slot alone, only this holder reads it, and
                // the handler wrote `len` bytes before it published the state.
                let (capture, stack) = unsafe {
                    let (capture, len) = *slot.capture.get();
                    (capture, std::slice::from_raw_parts(slot.stack, len))
                };
                take(capture, stack);
                slot.state.store(FREE, Release);
            }
        }
    }
}

impl Drop for Captures {
    fn drop(&mut self) {
        self.0.tid.store(VACANT, SeqCst);
    }
}

impl Entry {
    fn new() -> Box<Self> {
        let slot = |_| Slot {
            state: AtomicU8::new(FREE),
            capture: UnsafeCell::default(),
            stack: Box::leak(Box::<[u8]>::new_uninit_slice(STACK_BYTES))
                .as_mut_ptr()
                .cast(),
        };
        Box::new(Self {
            tid: AtomicI32::new(VACANT),
            handlers: AtomicU32::new(0),
            bounds: Default::default(),
            memory: AtomicI32::new(-1),
            last_cpu: AtomicU64::new(0),
            slots: std::array::from_fn(slot),
        })
    }

    /// Only the handler calls this, on the entry's own thread.
    fn capture(&self, registers: Registers) {
        let [low, high] = [0, 1].map(|end| self.bounds[end].load(Relaxed));
        if high != 0 {
            clock::count_sample();
        }
        let used = clock::thread_cpu().as_nanos() as u64;
        let cpu = Duration::from_nanos(used.saturating_sub(self.last_cpu.swap(used, Relaxed)));
        let Some(slot) = (self.slots.iter()).find(|slot| slot.state.load(Acquire) == FREE) else {
            return;
        };
        let sp = registers.sp;
        let len = if (low..high).contains(&sp) {
            let len = STACK_BYTES.min((high - sp) as usize);
            // SAFETY: the source is the live part of this thread's stack, and a free slot's
            // `STACK_BYTES` bytes are the handler's. The signal is blocked while it runs.
            unsafe { libc::memcpy(slot.stack.cast(), sp as *const c_void, len) };
            len
        } else {
            let (memory, into) = (self.memory.load(Relaxed), slot.stack.cast::<c_void>());
            // SAFETY: as above for the slot. The kernel checks the source, and the fd is either
            // invalid or open for good. The raw call is no cancellation point.
            let read = unsafe { libc::syscall(libc::SYS_pread64, memory, into, STACK_BYTES, sp) };
            read.max(0) as usize
        };
        let capture = Capture {
            time: clock::monotonic(),
            cpu,
            registers,
        };
        // SAFETY: the slot is free, so its holder does not read it.
        unsafe { *slot.capture.get() = (capture, len) };
        slot.state.store(FILLED, Release);
    }
}

extern "C" fn handle(_: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a valid `siginfo_t` and `ucontext_t` to an `SA_SIGINFO` handler,
    // and every thread has an `errno`.
    let (code, context, errno) = unsafe {
        let context = &*context.cast::<libc::ucontext_t>();
        ((*info).si_code, context, *libc::__errno_location())
    };
    if ![libc::SI_TIMER, POLL_IN, libc::SI_TKILL].contains(&code) {
        return;
    }
    let tid = super::thread_id();
    for entry in TABLE.iter().map_while(OnceLock::get) {
        if entry.tid.load(Relaxed) == tid {
            entry.handlers.fetch_add(1, SeqCst);
            if entry.tid.load(SeqCst) == tid {
                entry.capture(registers(context));
            }
            entry.handlers.fetch_sub(1, SeqCst);
        }
    }
    // SAFETY: as above.
    unsafe { *libc::__errno_location() = errno };
}

#[cfg(target_arch = "x86_64")]
fn registers(context: &libc::ucontext_t) -> Registers {
    let register = |index: c_int| context.uc_mcontext.gregs[index as usize] as u64;
    Registers {
        pc: register(libc::REG_RIP),
        sp: register(libc::REG_RSP),
        fp: Some(register(libc::REG_RBP)),
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn registers(_: &libc::ucontext_t) -> Registers {
    Registers::default()
}

fn stack_bounds() -> Option<Range<u64>> {
    let mut attributes = MaybeUninit::uninit();
    let (mut low, mut size) = (ptr::null_mut(), 0);
    // SAFETY: the attributes are read, and destroyed, only once they have been filled in.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    Some(low as u64..low as u64 + size as u64)
}

/// A signal whose handler takes a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CaptureSignal(pub(super) c_int);

impl CaptureSignal {
    /// Those that can be used, in order of preference.
    pub(crate) const ALL: [Self; 3] = [Self(SIGNALS[0]), Self(SIGNALS[1]), Self(SIGNALS[2])];

    /// The signal that has the handler, or else one that the program does not use, which then
    /// gets it for good. Those in the mask `blocked` are passed over.
    pub(crate) fn install(blocked: u64) -> Option<Self> {
        let signals = Self::ALL.into_iter().filter(|it| !it.is_in(blocked));
        signals.clone().find(|it| it.is_installed()).or_else(|| {
            let signal = signals.clone().find(|it| it.handler() == libc::SIG_DFL)?;
            // SAFETY: zeroes are a valid `sigaction`, and `handle` is async-signal-safe.
            let status = unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                action.sa_sigaction = handle as *const () as usize;
                action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
                // No handler may run inside this one, for it might never return.
                libc::sigfillset(&mut action.sa_mask);
                libc::sigaction(signal.0, &action, ptr::null_mut())
            };
            (status == 0).then_some(signal)
        })
    }

    /// Takes a capture of the calling thread, before this returns.
    pub(crate) fn raise(self) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::raise(self.0) };
    }

    /// Whether the program has left the handler in place.
    pub(crate) fn is_installed(self) -> bool {
        self.handler() == handle as *const () as usize
    }

    /// Whether it is in a signal mask, as `/proc` shows one.
    pub(crate) fn is_in(self, mask: u64) -> bool {
        mask >> (self.0 - 1) & 1 == 1
    }

    fn handler(self) -> libc::sighandler_t {
        // SAFETY: zeroes are a valid `sigaction`, and the call only writes to it.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(self.0, ptr::null(), &mut action);
            action.sa_sigaction
        }
    }
}
