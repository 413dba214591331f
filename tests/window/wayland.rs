use rustix::process::Signal;

use crate::eventually;
use crate::guest::{GREEN, RED, if_guest, paint};
use crate::servers::{Weston, Xvfb};

#[test]
#[ignore = "needs weston, Xvfb and xdotool"]
fn a_click_changes_the_pixels_and_the_wheel_and_keys_arrive() {
    if_guest(paint);
    let xvfb = Xvfb::start(&[]);
    let weston = Weston::nested(&xvfb);
    let guest = weston.guest(&[]);
    guest.expect("layout 1024x768");
    xvfb.await_pixel(1000, 700, RED);
    // Weston follows the pointer by its moves, from the corner.
    xvfb.xdotool("mousemove 0 0 sleep 0.2 mousemove 300 320 click 1 click 5 key shift+a");
    for line in [
        "Down(Primary) 300 320",
        "wheel 1.0",
        "key Character('A') 30",
        "Commit A",
    ] {
        guest.expect(line);
    }
    xvfb.await_pixel(1000, 700, GREEN);
    // Small changes go into each of the two buffers in turn, and must not bring the red back.
    guest.tell("animate");
    guest.await_frames(5);
    guest.tell("rest");
    guest.await_sleep();
    xvfb.await_pixel(1000, 700, GREEN);
    xvfb.await_pixel(7, 7, guest.status().frames);
    guest.tell("close");
    guest.await_end("cleanly");
}

#[test]
#[ignore = "needs weston"]
fn presentation_time_gives_the_present_times() {
    if_guest(paint);
    let weston = Weston::headless(&[]);
    let guest = weston.guest(&[]);
    guest.tell("animate");
    eventually("frames have measured times", || {
        guest.status().measured > 30
    });
    let status = guest.status();
    assert_eq!(
        (&*status.display, &*status.source),
        ("wayland", "wayland-presentation")
    );
    guest.tell("rest");
    guest.await_sleep();
}

#[test]
#[ignore = "needs weston"]
fn the_scale_is_followed() {
    if_guest(paint);
    for (shell, layout) in [("kiosk", "2048x1536 at 2"), ("desktop", "800x600 at 2")] {
        let weston = Weston::headless(&["--scale=2", &format!("--shell={shell}-shell.so")]);
        let guest = weston.guest(&[]);
        guest.expect(layout);
        guest.tell("animate");
        guest.await_frames(5);
    }
}

#[test]
#[ignore = "needs weston"]
fn the_title_and_full_screen_can_be_set() {
    if_guest(paint);
    let weston = Weston::headless(&[]);
    let guest = weston.guest(&[]);
    guest.expect("layout 400x300 at 1");
    for command in ["animate", "title", "fullscreen"] {
        guest.tell(command);
    }
    guest.expect("layout 1024x768 at 1");
    guest.await_frames(5);
}

#[test]
#[ignore = "needs weston"]
fn a_window_that_gets_no_frame_callbacks_stops_drawing() {
    if_guest(paint);
    let weston = Weston::headless(&[]);
    let guest = weston.guest(&[]);
    guest.tell("animate");
    guest.await_frames(5);
    weston.process.signal(Signal::STOP);
    guest.expect("Visible(false)");
    guest.await_sleep();
    weston.process.signal(Signal::CONT);
    guest.expect("Visible(true)");
    guest.await_frames(5);
}

#[test]
#[ignore = "needs weston"]
fn a_compositor_that_ends_gives_an_error() {
    if_guest(paint);
    for command in ["animate", "rest"] {
        let weston = Weston::headless(&[]);
        let guest = weston.guest(&[]);
        guest.tell(command);
        guest.status();
        weston.process.signal(Signal::KILL);
        guest.await_end("the connection to the Wayland compositor broke");
    }
}

#[test]
#[ignore = "needs weston"]
fn a_compositor_that_is_slower_than_it_states_is_drawn_for_at_its_own_rate() {
    if_guest(paint);
    let weston = Weston::headless(&[]);
    let guest = weston.guest(&[]);
    guest.tell("animate");
    eventually("nearly every frame is shown", || {
        let before = guest.status();
        guest.await_frames(40);
        let after = guest.status();
        after.hertz < 50.0
            && (after.measured - before.measured) * 10 >= (after.frames - before.frames) * 9
    });
}
