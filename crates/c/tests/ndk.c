/* A program that knows only Android's headers. Each test has a thread, and so a looper, of its own. */
#define _GNU_SOURCE
#include <android/choreographer.h>
#include <android/looper.h>
#include <android/trace.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "check.h"

/* Only a hang reaches it. */
enum { LONG = 120 * 1000 };

static int poll_once(int timeout) { return ALooper_pollOnce(timeout, NULL, NULL, NULL); }
static int ready_fd(void) { return eventfd(1, EFD_NONBLOCK); }

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static void on_thread(void *(*run)(void *), void *data) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, data) == 0 && pthread_join(thread, NULL) == 0);
}

static int count_and_stop(int fd, int events, void *count) {
    CHECK(fd >= 0 && events == ALOOPER_EVENT_INPUT);
    ++*(int *)count;
    return 0;
}

static void *a_thread_has_one_looper(void *kept) {
    CHECK(!ALooper_forThread() && !AChoreographer_getInstance() && poll_once(0) == ALOOPER_POLL_ERROR);
    ALooper *looper = ALooper_prepare(0);
    CHECK(looper && looper == ALooper_forThread() && looper == ALooper_prepare(1));
    CHECK(ALooper_addFd(looper, ready_fd(), 1, ALOOPER_EVENT_INPUT, NULL, NULL) == -1);
    ALooper_release(looper);
    ALooper_acquire(looper);
    *(ALooper **)kept = looper;
    int64_t start = now();
    CHECK(poll_once(20) == ALOOPER_POLL_TIMEOUT && now() - start >= 20000000);
    return NULL;
}

static void *add_later(void *looper) {
    usleep(10000);
    CHECK(ALooper_addFd(looper, ready_fd(), 7, ALOOPER_EVENT_INPUT, NULL, looper) == 1);
    return NULL;
}

static void *wake_later(void *looper) {
    usleep(10000);
    ALooper_wake(looper);
    return NULL;
}

static void *other_threads_end_a_poll(void *unused) {
    ALooper *looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    pthread_t thread;
    int fd = -1, events = -1;
    void *data = looper;
    pthread_create(&thread, NULL, wake_later, looper);
    CHECK(ALooper_pollOnce(-1, &fd, &events, &data) == ALOOPER_POLL_WAKE && !fd && !events && !data);
    pthread_join(thread, NULL);
    pthread_create(&thread, NULL, add_later, looper);
    CHECK(ALooper_pollAll(LONG, &fd, &events, &data) == 7 && events == ALOOPER_EVENT_INPUT && data == looper);
    pthread_join(thread, NULL);
    CHECK(ALooper_removeFd(looper, fd) == 1 && ALooper_removeFd(looper, fd) == 0 && fcntl(fd, F_GETFD) != -1);
    return unused;
}

static int poll_inside(int fd, int events, void *count) {
    eventfd_t value;
    CHECK(events == ALOOPER_EVENT_INPUT && eventfd_read(fd, &value) == 0);
    ALooper_addFd(ALooper_forThread(), ready_fd(), 0, ALOOPER_EVENT_INPUT, count_and_stop, count);
    CHECK(poll_once(LONG) == ALOOPER_POLL_CALLBACK && *(int *)count == 2);
    return 1;
}

static void *a_callback_may_poll(void *unused) {
    ALooper *looper = ALooper_prepare(0);
    int count = 0;
    ALooper_addFd(looper, ready_fd(), 0, ALOOPER_EVENT_INPUT, poll_inside, &count);
    ALooper_addFd(looper, ready_fd(), 0, ALOOPER_EVENT_INPUT, count_and_stop, &count);
    CHECK(poll_once(LONG) == ALOOPER_POLL_CALLBACK && poll_once(0) == ALOOPER_POLL_TIMEOUT && count == 2);
    return unused;
}

static void *a_closed_fd_that_has_a_duplicate_is_forgotten(void *unused) {
    ALooper *looper = ALooper_prepare(0);
    int count = 0, fd = ready_fd();
    ALooper_addFd(looper, fd, 0, ALOOPER_EVENT_INPUT, count_and_stop, &count);
    CHECK(dup(fd) >= 0 && close(fd) == 0);
    ALooper_removeFd(looper, fd);
    CHECK(poll_once(20) == ALOOPER_POLL_TIMEOUT && count == 0);
    return unused;
}

static void *a_forked_child_leaves_its_parent_alone(void *unused) {
    ALooper *looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    int fd = ready_fd(), status;
    ALooper_addFd(looper, fd, 3, ALOOPER_EVENT_INPUT, NULL, NULL);
    pid_t child = fork();
    if (child == 0) {
        CHECK(poll_once(0) == 3 && ALooper_removeFd(looper, fd) == 1 && poll_once(0) == ALOOPER_POLL_TIMEOUT);
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && status == 0 && poll_once(0) == 3);
    return unused;
}

static void note_time(int64_t time, void *slot) { *(int64_t *)slot = time; }
static void note_long_time(long time, void *slot) { *(int64_t *)slot = time; }

static void post_again(int64_t time, void *slots) {
    note_time(time, slots);
    ATrace_beginSection("next frame");
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), note_time, (int64_t *)slots + 1);
    ATrace_endSection();
}

static int64_t times[5];

static void *post_a_frame(void *choreographer) {
    AChoreographer_postFrameCallbackDelayed(choreographer, note_long_time, &times[4], 30);
    return NULL;
}

static void *frames_come_as_callbacks_and_never_as_wakes(void *unused) {
    ALooper_prepare(0);
    AChoreographer *choreographer = AChoreographer_getInstance();
    int64_t start = now();
    AChoreographer_postFrameCallback64(choreographer, post_again, &times[0]);
    AChoreographer_postFrameCallback(choreographer, note_long_time, &times[2]);
    AChoreographer_postFrameCallbackDelayed64(choreographer, note_time, &times[3], 50);
    on_thread(post_a_frame, choreographer);
    while (!times[1] || !times[3] || !times[4]) {
        CHECK(poll_once(LONG) == ALOOPER_POLL_CALLBACK);
    }
    CHECK(times[0] == times[2] && times[0] < times[1] && times[1] <= now() && now() - start >= 50000000);
    CHECK(poll_once(40) == ALOOPER_POLL_TIMEOUT && !ATrace_isEnabled());
    return unused;
}

static void *wrong_arguments_are_errors(void *unused) {
    ALooper *looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    ALooper *wrong[] = {NULL, (ALooper *)AChoreographer_getInstance(), (ALooper *)times};
    for (int i = 0; i < 3; i++) {
        CHECK(ALooper_addFd(wrong[i], 0, 1, ALOOPER_EVENT_INPUT, NULL, NULL) == -1);
        CHECK(ALooper_removeFd(wrong[i], 0) == -1);
        ALooper_wake(wrong[i]), ALooper_acquire(wrong[i]), ALooper_release(wrong[i]);
    }
    CHECK(ALooper_addFd(looper, -1, 1, ALOOPER_EVENT_INPUT, NULL, NULL) == -1);
    CHECK(ALooper_addFd(looper, ready_fd(), -1, ALOOPER_EVENT_INPUT, NULL, NULL) == -1);
    AChoreographer_postFrameCallback64(NULL, note_time, NULL);
    AChoreographer_postFrameCallback64((AChoreographer *)looper, note_time, NULL);
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), NULL, NULL);
    ATrace_endSection(), ATrace_beginSection(NULL), ATrace_endSection();
    ATrace_beginAsyncSection("a", 1), ATrace_endAsyncSection("a", 1), ATrace_setCounter("b", 2);
    CHECK(poll_once(40) == ALOOPER_POLL_TIMEOUT);
    return unused;
}

int main(void) {
    ALooper *kept;
    on_thread(a_thread_has_one_looper, &kept);
    ALooper_wake(kept);
    CHECK(ALooper_removeFd(kept, 0) == 0);
    ALooper_release(kept);
    on_thread(other_threads_end_a_poll, NULL);
    on_thread(a_callback_may_poll, NULL);
    on_thread(a_closed_fd_that_has_a_duplicate_is_forgotten, NULL);
    on_thread(a_forked_child_leaves_its_parent_alone, NULL);
    on_thread(frames_come_as_callbacks_and_never_as_wakes, NULL);
    on_thread(wrong_arguments_are_errors, NULL);
    return 0;
}
