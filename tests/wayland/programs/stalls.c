/* A GTK 4 animation with four bugs, each of whose lines ends in a comment that names it.
 *
 * The keys 1 to 4 set one off in the key's handler, 5 to 8 in the next draw, and Q, W, E and R in a
 * timer between frames. P pauses the animation, or resumes it. */

#include <gtk/gtk.h>
#include <math.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define STALL_US 90000
#define SEPARATE __attribute__((noinline))

static GtkWidget *area;
static guint tick;
static int bug_in_draw;
static int server[2];
static GMutex cache;
static GAsyncQueue *has_lock;
static volatile double sink;

SEPARATE static void lay_out(void) {
    gint64 until = g_get_monotonic_time() + STALL_US;
    while (g_get_monotonic_time() < until)
        for (int row = 0; row < 100000; row++) sink += row * 0.5; /* busy */
}

SEPARATE static void debounce(void) {
    usleep(STALL_US); /* sleep */
    sink += 1;
}

static gpointer serve(gpointer unused) {
    char byte;
    while (read(server[1], &byte, 1) == 1) {
        usleep(STALL_US);
        if (write(server[1], &byte, 1) != 1) break;
    }
    return unused;
}

SEPARATE static void fetch(void) {
    char byte = '?';
    struct pollfd reply = {server[0], POLLIN, 0};
    if (write(server[0], &byte, 1) != 1) abort();
    if (poll(&reply, 1, 5000) != 1) abort(); /* request */
    if (read(server[0], &byte, 1) != 1) abort();
}

static gpointer fill_cache(gpointer unused) {
    g_mutex_lock(&cache);
    g_async_queue_push(has_lock, &cache);
    usleep(STALL_US);
    g_mutex_unlock(&cache);
    return unused;
}

SEPARATE static void read_cache(void) {
    g_thread_unref(g_thread_new("filler", fill_cache, NULL));
    g_async_queue_pop(has_lock);
    g_mutex_lock(&cache); /* mutex */
    sink += 1;
    g_mutex_unlock(&cache);
}

static void (*const bugs[])(void) = {lay_out, debounce, fetch, read_cache};

static void draw(GtkDrawingArea *self, cairo_t *cairo, int width, int height, gpointer unused) {
    (void)self, (void)unused;
    if (bug_in_draw) bugs[bug_in_draw - 1]();
    bug_in_draw = 0;
    double turn = g_get_monotonic_time() / 4e5;
    cairo_set_source_rgb(cairo, 0.9, 0.3, 0.4);
    cairo_arc(cairo, width / 2.0 + 70 * cos(turn), height / 2.0 + 70 * sin(turn), 24, 0, 2 * G_PI);
    cairo_fill(cairo);
}

static gboolean animate(GtkWidget *widget, GdkFrameClock *clock, gpointer unused) {
    (void)clock, (void)unused;
    gtk_widget_queue_draw(widget);
    return G_SOURCE_CONTINUE;
}

static gboolean in_timer(gpointer bug) {
    bugs[GPOINTER_TO_INT(bug)]();
    return G_SOURCE_REMOVE;
}

static gboolean on_key(GtkEventControllerKey *self, guint key) {
    static const char timers[] = "qwer";
    const char *timer = key < 128 ? strchr(timers, (int)key) : NULL;
    (void)self;
    if (key >= '1' && key <= '4') {
        bugs[key - '1']();
    } else if (key >= '5' && key <= '8') {
        bug_in_draw = (int)key - '4';
    } else if (timer) {
        g_timeout_add(50, in_timer, GINT_TO_POINTER(timer - timers));
    } else if (key == 'p' && tick) {
        gtk_widget_remove_tick_callback(area, tick);
        tick = 0;
    } else if (key == 'p') {
        tick = gtk_widget_add_tick_callback(area, animate, NULL, NULL);
    }
    gtk_widget_queue_draw(area);
    return TRUE;
}

int main(void) {
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, server) != 0) return 1;
    has_lock = g_async_queue_new();
    g_thread_new("server", serve, NULL);

    gtk_init();
    GtkWidget *window = gtk_window_new();
    GtkEventController *keys = gtk_event_controller_key_new();
    g_signal_connect(keys, "key-pressed", G_CALLBACK(on_key), NULL);
    gtk_widget_add_controller(window, keys);
    area = gtk_drawing_area_new();
    gtk_widget_set_size_request(area, 200, 200);
    gtk_widget_set_halign(area, GTK_ALIGN_CENTER);
    gtk_widget_set_valign(area, GTK_ALIGN_CENTER);
    gtk_drawing_area_set_draw_func(GTK_DRAWING_AREA(area), draw, NULL, NULL);
    tick = gtk_widget_add_tick_callback(area, animate, NULL, NULL);
    gtk_window_set_child(GTK_WINDOW(window), area);
    gtk_window_present(GTK_WINDOW(window));
    while (g_list_model_get_n_items(gtk_window_get_toplevels()) > 0)
        g_main_context_iteration(NULL, TRUE);
    return 0;
}
