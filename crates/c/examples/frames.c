/* Records 60 frames, one of which a posted message makes late.
 *
 *     cc -g frames.c $(pkg-config --cflags --libs frameloop) && ./a.out run.jsonl
 *     frameloop report run.jsonl
 */
#include <frameloop.h>
#include <stdio.h>
#include <unistd.h>

static int frames;

static void load_config(void *data) {
    (void)data;
    ATrace_beginSection("load config");
    usleep(150 * 1000);
    ATrace_endSection();
}

static void on_frame(int64_t time, void *data) {
    (void)time;
    if (++frames == 30) {
        frameloop_post(ALooper_forThread(), load_config, NULL);
    }
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), on_frame, data);
}

int main(int argc, char **argv) {
    if (!ALooper_prepare(0) || frameloop_record_start(argc > 1 ? argv[1] : "run.jsonl") != 0) {
        fprintf(stderr, "%s\n", frameloop_last_error());
        return 1;
    }
    AChoreographer_postFrameCallback64(AChoreographer_getInstance(), on_frame, NULL);
    while (frames < 60) {
        ALooper_pollOnce(-1, NULL, NULL, NULL);
    }
    printf("%lld late\n", (long long)frameloop_record_stop());
    return 0;
}
