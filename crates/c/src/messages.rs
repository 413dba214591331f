//! Posts, timers and barriers.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::time::Duration;

use frameloop::looper::{MessageId, Repeat};

use crate::call::{Data, guarded, invalid, required};
use crate::looper::write_unless_null;
use crate::shared::{ALooper, new_id};
use crate::sites::site;
use crate::thread::Thread;

const ASYNCHRONOUS: c_int = 1;
const FRONT: c_int = 2;

type Callback = unsafe extern "C" fn(*mut c_void);
type Tick = unsafe extern "C" fn(*mut c_void) -> c_int;

#[repr(C)]
struct Message([u64; 2]);

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_post(
    looper: *const ALooper,
    callback: Option<Callback>,
    data: *mut c_void,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { frameloop_post_delayed(looper, 0, 0, callback, data, ptr::null_mut()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_post_delayed(
    looper: *const ALooper,
    delay_ns: i64,
    flags: c_int,
    callback: Option<Callback>,
    data: *mut c_void,
    id: *mut Message,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { frameloop_post_at_line(looper, delay_ns, flags, callback, data, id, ptr::null(), 0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_post_at_line(
    looper: *const ALooper,
    delay_ns: i64,
    flags: c_int,
    callback: Option<Callback>,
    data: *mut c_void,
    id: *mut Message,
    file: *const c_char,
    line: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    guarded(-1, || unsafe {
        write_unless_null(id, Message([0; 2]));
        let (looper, callback) = (ALooper::from_c(looper)?, required(callback)?);
        let delay = u64::try_from(delay_ns).map_err(|_| invalid("the delay is negative"))?;
        if flags & !(ASYNCHRONOUS | FRONT) != 0 {
            return Err(invalid("a flag is not known"));
        } else if flags & FRONT != 0 && delay > 0 {
            return Err(invalid("a front post can have no delay"));
        }
        let mut handler = looper.handler.at(site(file, line, callback as _));
        if flags & ASYNCHRONOUS != 0 {
            handler = handler.asynchronous();
        }
        let data = Data(data);
        let run = move || callback(data.for_call());
        let posted = match flags & FRONT {
            0 => handler.post_delayed(Duration::from_nanos(delay), run)?,
            _ => handler.post_front(run)?,
        };
        write_unless_null(id, Message(posted.to_bits()));
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_cancel(looper: *const ALooper, id: Message) -> c_int {
    guarded(-1, || {
        // SAFETY: the header's contract.
        let handler = &unsafe { ALooper::from_c(looper)? }.handler;
        let id = MessageId::from_bits(id.0);
        Ok(id.is_some_and(|id| handler.cancel(id)).into())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_timer_start(
    period_ns: i64,
    tick: Option<Tick>,
    data: *mut c_void,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe { frameloop_timer_start_at_line(period_ns, tick, data, ptr::null(), 0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_timer_start_at_line(
    period_ns: i64,
    tick: Option<Tick>,
    data: *mut c_void,
    file: *const c_char,
    line: c_int,
) -> i64 {
    // SAFETY: the header's contract.
    guarded(-1, || unsafe {
        let (thread, tick, id) = (Thread::required()?, required(tick)?, new_id());
        let period = u64::try_from(period_ns).ok().filter(|period| *period > 0);
        let period = period.ok_or_else(|| invalid("the period is not above 0"))?;
        let local = thread.looper.local().at(site(file, line, tick as _));
        let timer = local.every(Duration::from_nanos(period), move || {
            if tick(Data(data).for_call()) == 0 {
                frameloop_timer_stop(id);
            }
            Repeat::Again
        });
        thread.timers.borrow_mut().insert(id, timer);
        Ok(id)
    })
}

#[unsafe(no_mangle)]
extern "C" fn frameloop_timer_stop(id: i64) -> c_int {
    guarded(-1, || {
        let timer = Thread::required()?.timers.borrow_mut().remove(&id);
        Ok(timer.is_some().into())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_barrier_raise(looper: *const ALooper) -> i64 {
    // SAFETY: the header's contract.
    unsafe { frameloop_barrier_raise_at_line(looper, ptr::null(), 0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_barrier_raise_at_line(
    looper: *const ALooper,
    file: *const c_char,
    line: c_int,
) -> i64 {
    guarded(-1, || {
        // SAFETY: the header's contract.
        let (looper, site) = unsafe { (ALooper::from_c(looper)?, site(file, line, ptr::null())) };
        let (barrier, id) = (looper.handler.at(site).sync_barrier()?, new_id());
        looper.barriers.lock().insert(id, barrier);
        Ok(id)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_barrier_lift(looper: *const ALooper, id: i64) -> c_int {
    guarded(-1, || {
        // SAFETY: the header's contract.
        let barrier = unsafe { ALooper::from_c(looper)? }
            .barriers
            .lock()
            .remove(&id);
        barrier
            .map(|_| 0)
            .ok_or_else(|| invalid("that barrier is not standing on this looper"))
    })
}
