/* The calls that the NDK does not have. The argument is a folder for recordings. */
#include <errno.h>
#include <frameloop.h>
#include <poll.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "check.h"

enum { LONG = 120 * 1000, MS = 1000 * 1000 };

static ALooper *looper;
static char logged[16];

static int poll_once(int timeout) { return ALooper_pollOnce(timeout, NULL, NULL, NULL); }
static void note(void *text) { strcat(logged, text); }

static void expect(const char *text) {
    while (strlen(logged) < strlen(text)) {
        CHECK(poll_once(LONG) == ALOOPER_POLL_CALLBACK);
    }
    CHECK(poll_once(0) == ALOOPER_POLL_TIMEOUT && strcmp(logged, text) == 0);
    logged[0] = 0;
}

static void posts_keep_their_order_and_barriers_hold_them(void) {
    FrameloopMessage id, none = {{0, 0}}, forged = {{0, ~0ULL}};
    frameloop_post(looper, note, "b");
    frameloop_post_delayed(looper, 0, 0, note, "x", &id);
    int64_t barrier = frameloop_barrier_raise(looper);
    frameloop_post(looper, note, "d");
    frameloop_post_delayed(looper, 2 * MS, FRAMELOOP_ASYNCHRONOUS, note, "c", NULL);
    frameloop_post_delayed(looper, 0, FRAMELOOP_FRONT, note, "a", NULL);
    CHECK(frameloop_cancel(looper, id) == 1 && frameloop_cancel(looper, id) == 0);
    CHECK(frameloop_cancel(looper, none) == 0 && frameloop_cancel(looper, forged) == 0);
    expect("abc");
    CHECK(frameloop_barrier_lift(looper, barrier) == 0 && frameloop_barrier_lift(looper, barrier) == -1);
    expect("d");
}

static int tick(void *text) {
    note(text);
    return strlen(logged) < 3;
}

static void a_timer_repeats_until_it_is_stopped(void) {
    int64_t timer = frameloop_timer_start(MS, tick, "t");
    CHECK(frameloop_timer_stop(frameloop_timer_start(MS, tick, "x")) == 1);
    expect("ttt");
    CHECK(timer > 0 && frameloop_timer_stop(timer) == 0 && poll_once(10) == ALOOPER_POLL_TIMEOUT);
}

static void poll_inside(void *text) {
    (frameloop_post)(looper, note, "inner ");
    CHECK(poll_once(LONG) == ALOOPER_POLL_CALLBACK);
    note(text);
}

static void poll_inside_a_frame(int64_t time, void *text) {
    CHECK(time > 0);
    poll_inside(text);
}

static void a_message_or_a_frame_may_poll(void) {
    frameloop_post(looper, poll_inside, "outer");
    expect("inner outer");
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), poll_inside_a_frame, "frame");
    expect("inner frame");
}

static void the_host_s_fd_outlives_a_rebuilt_set(void) {
    struct pollfd host = {frameloop_fd(looper), POLLIN, 0};
    int ends[2];
    CHECK(pipe(ends) == 0 && write(ends[1], "x", 1) == 1 && poll(&host, 1, 0) == 0);
    ALooper_addFd(looper, ends[0], 1, ALOOPER_EVENT_INPUT, NULL, NULL);
    CHECK(poll(&host, 1, 0) == 1 && dup(ends[0]) >= 0 && close(ends[0]) == 0);
    CHECK(ALooper_removeFd(looper, ends[0]) == -1 && poll_once(0) == ALOOPER_POLL_TIMEOUT && poll(&host, 1, 0) == 0);
    frameloop_post_delayed(looper, 5 * MS, 0, note, "a", NULL);
    CHECK(poll(&host, 1, LONG) == 1 && frameloop_fd(looper) == host.fd);
    expect("a");
}

static bool failed(int64_t result, int code, const char *cause) {
    return result == -1 && errno == code && strstr(frameloop_last_error(), cause);
}

static void errors_name_their_cause(void) {
    CHECK(failed(frameloop_post(NULL, note, NULL), EINVAL, "ALooper is NULL"));
    CHECK(failed(frameloop_post(looper, NULL, NULL), EINVAL, "callback is NULL"));
    CHECK(failed(frameloop_post_delayed(looper, -1, 0, note, NULL, NULL), EINVAL, "negative"));
    CHECK(failed(frameloop_post_delayed(looper, 0, 64, note, NULL, NULL), EINVAL, "flag"));
    CHECK(failed(frameloop_post_delayed(looper, 1, FRAMELOOP_FRONT, note, NULL, NULL), EINVAL, "no delay"));
    CHECK(failed(frameloop_timer_start(0, tick, NULL), EINVAL, "period"));
    CHECK(failed(frameloop_set_refresh_rate(0), EINVAL, "Hz"));
    CHECK(failed(frameloop_record_start("no/such/folder"), ENOENT, "no/such/folder"));
    CHECK(failed(frameloop_record_start("/dev/full"), ENOSPC, "/dev/full"));
    CHECK(failed(frameloop_record_stop(), EINVAL, "not recording"));
    CHECK(failed(ALooper_addFd(looper, 999, 1, ALOOPER_EVENT_INPUT, NULL, NULL), EBADF, "fd 999"));
}

static void count_frame(int64_t time, void *count) { *(int *)count += time > 0; }

static void *record_and_end(void *kept) {
    ALooper_acquire(*(ALooper **)kept = ALooper_prepare(0));
    CHECK(frameloop_set_refresh_rate(100) == 0 && frameloop_record_start("ended.jsonl") == 0 && ATrace_isEnabled());
    for (int count = 0; count < 3; poll_once(LONG)) {
        AChoreographer_postFrameCallback64(AChoreographer_getInstance(), count_frame, &count);
    }
    return NULL;
}

static void a_thread_s_end_finishes_its_recording_and_refuses_posts(void) {
    pthread_t thread;
    ALooper *kept;
    CHECK(pthread_create(&thread, NULL, record_and_end, &kept) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(failed(frameloop_post(kept, note, "x"), EPIPE, "has ended"));
    ALooper_release(kept);
    CHECK(system("grep -c '\"period\":10000000,' ended.jsonl | grep -qx 3 && grep -q end_of_recording ended.jsonl") == 0);
}

int main(int argc, char **argv) {
    CHECK(argc == 2 && chdir(argv[1]) == 0);
    looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    posts_keep_their_order_and_barriers_hold_them();
    a_timer_repeats_until_it_is_stopped();
    a_message_or_a_frame_may_poll();
    the_host_s_fd_outlives_a_rebuilt_set();
    errors_name_their_cause();
    a_thread_s_end_finishes_its_recording_and_refuses_posts();
    return 0;
}
