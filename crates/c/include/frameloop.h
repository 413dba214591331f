/* frameloop for C and C++: the NDK's looper, choreographer and trace calls, and a few of our own.
 *
 * A program that was written for Android may keep Android's headers, and only link this library.
 * This header may come before or after those. With it, reports name each call's file and line.
 *
 * A call that fails sets errno, and frameloop_last_error() says why. A callback must return: no
 * exception, longjmp or pthread_exit may leave one. */

#ifndef FRAMELOOP_H
#define FRAMELOOP_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef ANDROID_LOOPER_H
#define ANDROID_LOOPER_H

/* A thread's event loop. It lives until the thread has ended and each acquire has been released. */
typedef struct ALooper ALooper;

enum { ALOOPER_PREPARE_ALLOW_NON_CALLBACKS = 1 };

/* What a poll returns, other than the ident of a ready fd. */
enum {
    ALOOPER_POLL_WAKE = -1,     /* ALooper_wake was called, or a signal came. */
    ALOOPER_POLL_CALLBACK = -2, /* At least one callback ran. */
    ALOOPER_POLL_TIMEOUT = -3,
    ALOOPER_POLL_ERROR = -4
};

/* The first two may be asked for. The next two are reported in any case, and the last never is. */
enum {
    ALOOPER_EVENT_INPUT = 1,
    ALOOPER_EVENT_OUTPUT = 2,
    ALOOPER_EVENT_ERROR = 4,
    ALOOPER_EVENT_HANGUP = 8,
    ALOOPER_EVENT_INVALID = 16
};

/* Returns 0 to end its watch. */
typedef int (*ALooper_callbackFunc)(int fd, int events, void *data);

/* This thread's looper, or NULL. */
ALooper *ALooper_forThread(void);
/* This thread's looper, which the first call makes with these options. NULL on failure. */
ALooper *ALooper_prepare(int opts);
void ALooper_acquire(ALooper *looper);
void ALooper_release(ALooper *looper);

/* Waits for up to timeout_ms (for ever if it is negative), and runs the callbacks that are due. For
 * a ready fd with no callback it returns the ident, and sets whichever outputs are not NULL. A
 * callback may poll too. */
int ALooper_pollOnce(int timeout_ms, int *out_fd, int *out_events, void **out_data);
/* The same, but it goes on after callbacks have run. */
int ALooper_pollAll(int timeout_ms, int *out_fd, int *out_events, void **out_data);

/* The next three are for any thread. */

/* Ends the current or the next poll. */
void ALooper_wake(ALooper *looper);
/* Watches an fd, in place of any watch that it had. With no callback, ident must be 0 or more, and
 * the looper must allow that. The fd stays the caller's. Returns 1, or -1. */
int ALooper_addFd(ALooper *looper, int fd, int ident, int events, ALooper_callbackFunc callback, void *data);
/* Returns 1, or 0 if the fd was not watched. If it has been closed the watch still ends, but the
 * result is -1. An event that a poll has already collected is still delivered. */
int ALooper_removeFd(ALooper *looper, int fd);

#endif

#ifndef ANDROID_CHOREOGRAPHER_H
#define ANDROID_CHOREOGRAPHER_H

/* It lives as long as its looper. */
typedef struct AChoreographer AChoreographer;

/* The time is the frame's, in nanoseconds of CLOCK_MONOTONIC. */
typedef void (*AChoreographer_frameCallback)(long frame_time, void *data);
typedef void (*AChoreographer_frameCallback64)(int64_t frame_time, void *data);

/* This thread's choreographer, or NULL if it has no looper. */
AChoreographer *AChoreographer_getInstance(void);

/* From any thread: calls back once on the looper's, in the next frame or the first after a delay. */
void AChoreographer_postFrameCallback(AChoreographer *choreographer, AChoreographer_frameCallback callback, void *data);
void AChoreographer_postFrameCallbackDelayed(AChoreographer *choreographer, AChoreographer_frameCallback callback,
                                             void *data, long delay_ms);
void AChoreographer_postFrameCallback64(AChoreographer *choreographer, AChoreographer_frameCallback64 callback,
                                        void *data);
void AChoreographer_postFrameCallbackDelayed64(AChoreographer *choreographer, AChoreographer_frameCallback64 callback,
                                               void *data, uint32_t delay_ms);

#endif

#ifndef ANDROID_NATIVE_TRACE_H
#define ANDROID_NATIVE_TRACE_H

/* Whether this thread is recording. */
bool ATrace_isEnabled(void);
/* A section is a span in this thread's recording. Sections nest, and the name is copied. */
void ATrace_beginSection(const char *name);
void ATrace_endSection(void);
/* A recording has no place for these three, so they do nothing. */
void ATrace_beginAsyncSection(const char *name, int32_t cookie);
void ATrace_endAsyncSection(const char *name, int32_t cookie);
void ATrace_setCounter(const char *name, int64_t value);

#endif

/* Our own calls. Those that return a number return -1 on failure. Data stays the caller's. */

/* Why this thread's latest failed call failed, or "". It is valid until the next fails. */
const char *frameloop_last_error(void);

/* Names one posted message. Zeroes name none. */
typedef struct FrameloopMessage {
    uint64_t bits[2];
} FrameloopMessage;

enum {
    FRAMELOOP_ASYNCHRONOUS = 1, /* It passes barriers. */
    FRAMELOOP_FRONT = 2         /* It runs before everything else, and can have no delay. */
};

typedef void (*FrameloopCallback)(void *data);
/* Returns 0 to stop its timer. */
typedef int (*FrameloopTick)(void *data);

/* From any thread: runs a callback on the looper's, in a poll. out_id may be NULL. Returns 0. If
 * the thread ends first, the callback never runs. */
int frameloop_post(ALooper *looper, FrameloopCallback callback, void *data);
int frameloop_post_delayed(ALooper *looper, int64_t delay_ns, int flags, FrameloopCallback callback, void *data,
                           FrameloopMessage *out_id);
/* From any thread. Returns 1 if this call stopped the message from running, and otherwise 0. */
int frameloop_cancel(ALooper *looper, FrameloopMessage id);

/* Calls back on this thread every period, without drift. Returns the timer's id, which is above 0. */
int64_t frameloop_timer_start(int64_t period_ns, FrameloopTick tick, void *data);
/* On the timer's thread. Returns 1, or 0 if it had stopped. */
int frameloop_timer_stop(int64_t timer);

/* From any thread: holds back the ordinary messages that are not yet due. Frames, fds and
 * asynchronous messages go on. Returns the barrier's id, which is above 0. */
int64_t frameloop_barrier_raise(ALooper *looper);
/* From any thread. Returns 0. */
int frameloop_barrier_lift(ALooper *looper, int64_t barrier);

/* For another event loop: an fd that is readable when the looper's thread should poll with a timeout
 * of 0. It never changes. Do not read or close it. */
int frameloop_fd(ALooper *looper);

/* This thread's frames come at 60 Hz until it is given another rate, from 1 to 1,000. Returns 0. */
int frameloop_set_refresh_rate(double hertz);

/* Records this thread's frames, with the stacks of the late ones, in a file for `frameloop report`.
 * The stacks are sampled by threads that this starts. Returns 0. */
int frameloop_record_start(const char *path);
/* Finishes the file, as the thread's end does. Returns how many frames were late. */
int64_t frameloop_record_stop(void);

/* The same calls with their caller's line, which the macros below pass. A wrapper may pass its own
 * caller's. file may be NULL. */
int frameloop_post_at_line(ALooper *looper, int64_t delay_ns, int flags, FrameloopCallback callback, void *data,
                           FrameloopMessage *out_id, const char *file, int line);
int64_t frameloop_timer_start_at_line(int64_t period_ns, FrameloopTick tick, void *data, const char *file, int line);
int64_t frameloop_barrier_raise_at_line(ALooper *looper, const char *file, int line);
int frameloop_add_fd_at_line(ALooper *looper, int fd, int ident, int events, ALooper_callbackFunc callback, void *data,
                             const char *file, int line);
int frameloop_post_frame_at_line(AChoreographer *choreographer, AChoreographer_frameCallback64 callback, void *data,
                                 uint32_t delay_ms, const char *file, int line);
void frameloop_begin_section_at_line(const char *name, const char *file, int line);

/* They are variadic so that an argument may hold commas, as a C++ lambda does. */
#define frameloop_post(looper, ...) frameloop_post_at_line(looper, 0, 0, __VA_ARGS__, 0, __FILE__, __LINE__)
#define frameloop_post_delayed(...) frameloop_post_at_line(__VA_ARGS__, __FILE__, __LINE__)
#define frameloop_timer_start(...) frameloop_timer_start_at_line(__VA_ARGS__, __FILE__, __LINE__)
#define frameloop_barrier_raise(...) frameloop_barrier_raise_at_line(__VA_ARGS__, __FILE__, __LINE__)
#define ALooper_addFd(...) frameloop_add_fd_at_line(__VA_ARGS__, __FILE__, __LINE__)
#define AChoreographer_postFrameCallback64(...) ((void)frameloop_post_frame_at_line(__VA_ARGS__, 0, __FILE__, __LINE__))
#define AChoreographer_postFrameCallbackDelayed64(...) \
    ((void)frameloop_post_frame_at_line(__VA_ARGS__, __FILE__, __LINE__))
#define ATrace_beginSection(...) frameloop_begin_section_at_line(__VA_ARGS__, __FILE__, __LINE__)

#ifdef __cplusplus
}
#endif

#endif
