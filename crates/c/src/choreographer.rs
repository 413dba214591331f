//! `AChoreographer_*`.

use std::ffi::{c_char, c_int, c_long, c_void};
use std::ptr;
use std::time::Duration;

use frameloop::choreographer::{Choreographer, Phase};

use crate::call::{Data, guarded, invalid, required};
use crate::shared::AChoreographer;
use crate::sites::site;
use crate::thread::Thread;

/// `T` is the type of the frame's time.
type Callback<T> = unsafe extern "C" fn(T, *mut c_void);

#[unsafe(no_mangle)]
extern "C" fn AChoreographer_getInstance() -> *const AChoreographer {
    guarded(ptr::null(), || {
        Ok(&raw const Thread::required()?.shared.choreographer)
    })
}

/// # Safety
/// The header's contract.
unsafe fn post<T: 'static>(
    choreographer: *const AChoreographer,
    callback: Option<Callback<T>>,
    convert: fn(u64) -> T,
    data: *mut c_void,
    delay_ms: u64,
    (file, line): (*const c_char, c_int),
) -> c_int {
    // SAFETY: the caller's promise.
    guarded(-1, || unsafe {
        let (choreographer, callback) =
            (AChoreographer::from_c(choreographer)?, required(callback)?);
        let (handle, data) = (
            choreographer.handle.at(site(file, line, callback as _)),
            Data(data),
        );
        handle.post_delayed(
            Phase::Animation,
            Duration::from_millis(delay_ms),
            move |frame| {
                callback(convert(frame.time().as_nanos()), data.for_call());
            },
        )?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn AChoreographer_postFrameCallback(
    choreographer: *const AChoreographer,
    callback: Option<Callback<c_long>>,
    data: *mut c_void,
) {
    // SAFETY: the header's contract.
    unsafe { AChoreographer_postFrameCallbackDelayed(choreographer, callback, data, 0) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn AChoreographer_postFrameCallbackDelayed(
    choreographer: *const AChoreographer,
    callback: Option<Callback<c_long>>,
    data: *mut c_void,
    delay_ms: c_long,
) {
    let delay_ms = delay_ms.try_into().unwrap_or(0);
    // SAFETY: the header's contract.
    unsafe {
        post(
            choreographer,
            callback,
            |time| time as c_long,
            data,
            delay_ms,
            (ptr::null(), 0),
        )
    };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn AChoreographer_postFrameCallback64(
    choreographer: *const AChoreographer,
    callback: Option<Callback<i64>>,
    data: *mut c_void,
) {
    // SAFETY: the header's contract.
    unsafe { AChoreographer_postFrameCallbackDelayed64(choreographer, callback, data, 0) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn AChoreographer_postFrameCallbackDelayed64(
    choreographer: *const AChoreographer,
    callback: Option<Callback<i64>>,
    data: *mut c_void,
    delay_ms: u32,
) {
    // SAFETY: the header's contract.
    unsafe {
        frameloop_post_frame_at_line(choreographer, callback, data, delay_ms, ptr::null(), 0)
    };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_post_frame_at_line(
    choreographer: *const AChoreographer,
    callback: Option<Callback<i64>>,
    data: *mut c_void,
    delay_ms: u32,
    file: *const c_char,
    line: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        post(
            choreographer,
            callback,
            u64::cast_signed,
            data,
            delay_ms.into(),
            (file, line),
        )
    }
}

#[unsafe(no_mangle)]
extern "C" fn frameloop_set_refresh_rate(hertz: f64) -> c_int {
    guarded(-1, || {
        if !(1.0..=1000.0).contains(&hertz) {
            return Err(invalid("the rate is not from 1 to 1,000 Hz"));
        }
        let choreographer = Choreographer::of(&Thread::required()?.looper.local());
        choreographer.set_period(Duration::from_secs_f64(1.0 / hertz));
        Ok(0)
    })
}
