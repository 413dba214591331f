/* The loop of the NDK's native_app_glue, with the NDK's includes: a handler outside any callback stalls. */
#include <android/choreographer.h>
#include <android/looper.h>
#include <unistd.h>

static int frames, commands[2];

static void on_frame(int64_t time, void *data) {
    (void)time;
    if (++frames == 30 && write(commands[1], "x", 1) != 1) {
        _exit(1);
    }
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), on_frame, data);
}

static void handle_command(void) {
    char command;
    if (read(commands[0], &command, 1) == 1) {
        usleep(150 * 1000);
    }
}

int main(int argc, char **argv) {
    ALooper *looper = ALooper_prepare(ALOOPER_PREPARE_ALLOW_NON_CALLBACKS);
    if (argc != 2 || pipe(commands) != 0 || frameloop_record_start(argv[1]) != 0) {
        return 1;
    }
    ALooper_addFd(looper, commands[0], 1, ALOOPER_EVENT_INPUT, NULL, NULL);
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), on_frame, NULL);
    while (frames < 60) {
        if (ALooper_pollOnce(-1, NULL, NULL, NULL) == 1) {
            handle_command();
        }
    }
    return frameloop_record_stop() < 1;
}
