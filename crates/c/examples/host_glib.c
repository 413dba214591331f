/* A looper inside GLib's main loop, as in a GTK program.
 *
 *     cc host_glib.c $(pkg-config --cflags --libs frameloop glib-2.0) && ./a.out
 */
#include <frameloop.h>
#include <glib-unix.h>
#include <stdio.h>

static GMainLoop *loop;

/* This, and the g_unix_fd_add below, are the whole of the hosting. */
static gboolean poll_looper(gint fd, GIOCondition condition, gpointer data) {
    (void)fd, (void)condition, (void)data;
    ALooper_pollOnce(0, NULL, NULL, NULL);
    return G_SOURCE_CONTINUE;
}

static void on_frame(int64_t time, void *data) {
    (void)time, (void)data;
    puts("a frame");
    g_main_loop_quit(loop);
}

static gboolean on_glib_timeout(gpointer data) {
    puts("GLib's timeout");
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), on_frame, data);
    return G_SOURCE_REMOVE;
}

static int on_tick(void *data) {
    puts("the looper's timer");
    g_timeout_add(5, on_glib_timeout, data);
    return 0;
}

static void on_message(void *data) {
    puts("a message from another thread");
    frameloop_timer_start(5 * 1000 * 1000, on_tick, data);
}

static gpointer work(gpointer looper) {
    frameloop_post(looper, on_message, NULL);
    return NULL;
}

int main(void) {
    ALooper *looper = ALooper_prepare(0);
    loop = g_main_loop_new(NULL, FALSE);
    g_unix_fd_add(frameloop_fd(looper), G_IO_IN, poll_looper, NULL);
    GThread *worker = g_thread_new("worker", work, looper);
    g_main_loop_run(loop);
    g_thread_join(worker);
    g_main_loop_unref(loop);
    return 0;
}
