/* Plugs in a touch screen, taps it at X Y (each from 0 to 9999), and unplugs it. */
#include <err.h>
#include <fcntl.h>
#include <linux/uinput.h>
#include <stdlib.h>
#include <unistd.h>

static int device;

static void emit(int type, int code, int value) {
    struct input_event event = {.type = type, .code = code, .value = value};
    if (write(device, &event, sizeof event) < 0) err(1, "write");
}

static void add_axis(int code, int most) {
    struct uinput_abs_setup axis = {.code = code, .absinfo.maximum = most};
    if (ioctl(device, UI_SET_ABSBIT, code) || ioctl(device, UI_ABS_SETUP, &axis)) err(1, "axis");
}

int main(int count, char **arguments) {
    if (count != 3) errx(2, "usage: touch X Y");
    device = open("/dev/uinput", O_WRONLY);
    if (device < 0) err(1, "/dev/uinput");
    ioctl(device, UI_SET_EVBIT, EV_KEY);
    ioctl(device, UI_SET_KEYBIT, BTN_TOUCH);
    ioctl(device, UI_SET_EVBIT, EV_ABS);
    ioctl(device, UI_SET_PROPBIT, INPUT_PROP_DIRECT);
    add_axis(ABS_MT_SLOT, 9);
    add_axis(ABS_MT_TRACKING_ID, 65535);
    add_axis(ABS_MT_POSITION_X, 9999);
    add_axis(ABS_MT_POSITION_Y, 9999);
    struct uinput_setup setup = {.id.bustype = BUS_VIRTUAL, .name = "touch screen"};
    if (ioctl(device, UI_DEV_SETUP, &setup) || ioctl(device, UI_DEV_CREATE)) err(1, "create");

    /* Nothing tells when a reader has opened it. */
    sleep(2);
    emit(EV_ABS, ABS_MT_TRACKING_ID, 1);
    emit(EV_ABS, ABS_MT_POSITION_X, atoi(arguments[1]));
    emit(EV_ABS, ABS_MT_POSITION_Y, atoi(arguments[2]));
    emit(EV_KEY, BTN_TOUCH, 1);
    emit(EV_SYN, SYN_REPORT, 0);
    emit(EV_ABS, ABS_MT_TRACKING_ID, -1);
    emit(EV_KEY, BTN_TOUCH, 0);
    emit(EV_SYN, SYN_REPORT, 0);
    sleep(1);
    return 0;
}
