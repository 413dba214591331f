use rustix::process::Signal;

use crate::eventually;
use crate::guest::{GREEN, Guest, RED, if_guest, paint};
use crate::servers::Xvfb;

fn open(arguments: &[&str], variables: &[(&str, &str)]) -> (Xvfb, Guest) {
    if_guest(paint);
    let xvfb = Xvfb::start(arguments);
    let guest = xvfb.guest(variables);
    xvfb.await_pixel(50, 50, RED);
    (xvfb, guest)
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn a_click_changes_the_pixels_and_the_wheel_and_keys_arrive() {
    let (xvfb, guest) = open(&[], &[]);
    xvfb.xdotool("mousemove 100 120 click 1 click 5 click 4");
    for line in [
        "Down(Primary) 100 120",
        "Up(Primary) 100 120",
        "wheel 1.0",
        "wheel -1.0",
    ] {
        guest.expect(line);
    }
    xvfb.await_pixel(399, 299, GREEN);
    xvfb.xdotool("mousedown 3 mousemove 600 20 mouseup 3");
    guest.expect("Up(Secondary) 600 20");

    xvfb.xdotool("windowfocus --sync WINDOW");
    xvfb.xdotool("key shift+a ctrl+c F5 keydown Left");
    for line in [
        "key Character('A') 30",
        "Commit A",
        "key ctrl-Character('c')",
        "key Function(5)",
        "key Left 105 again",
    ] {
        guest.expect(line);
    }
    guest.tell("close");
    guest.await_end("cleanly");
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn the_input_method_composes_text() {
    let (xvfb, guest) = open(&[], &[]);
    xvfb.xdotool("windowfocus --sync WINDOW");
    guest.tell("ime");
    guest.await_sleep();
    xvfb.xdotool("key --delay 200 dead_acute e x");
    assert_eq!(guest.expect("Commit"), "Commit é");
    assert_eq!(guest.expect("Commit"), "Commit x");
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn a_resize_is_followed() {
    let (xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    for (width, height) in [(900, 700), (1, 1), (333, 555)] {
        xvfb.xdotool(&format!("windowsize WINDOW {width} {height}"));
        guest.expect(&format!("layout {width}x{height} at 1"));
        if width > 8 {
            xvfb.await_pixel(width - 1, height - 1, RED);
        }
    }
}

#[test]
#[ignore = "needs Xvfb"]
fn the_scale_multiplies_the_size() {
    let (xvfb, guest) = open(&[], &[("WINIT_X11_SCALE_FACTOR", "1.5")]);
    guest.expect("layout 600x450 at 1.5");
    xvfb.await_pixel(599, 449, RED);
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn the_title_and_the_cursor_can_be_set() {
    let (xvfb, guest) = open(&[], &[]);
    xvfb.xdotool("mousemove 100 120");
    guest.expect("Move 100 120");
    assert!(xvfb.is_cursor_visible());
    guest.tell("cursor");
    guest.tell("title");
    eventually("the cursor is hidden", || !xvfb.is_cursor_visible());
    eventually("the title has changed", || {
        !xvfb.xdotool("search --name ^renamed!").is_empty()
    });
}

#[test]
#[ignore = "needs Xvfb"]
fn present_gives_the_rate_and_the_present_times() {
    for hertz in [60, 30, 120] {
        let (_xvfb, guest) = open(&["-fakescreenfps", &hertz.to_string()], &[]);
        guest.tell("animate");
        eventually(&format!("Present gives {hertz} Hz"), || {
            let status = guest.status();
            let follows = (status.hertz / f64::from(hertz) - 1.0).abs() < 0.02;
            follows
                && status.measured > 30
                && (&*status.display, &*status.source) == ("x11", "x11-present")
        });
    }
}

#[test]
#[ignore = "needs Xvfb"]
fn a_forced_rate_uses_a_timer() {
    let (_xvfb, guest) = open(&[], &[("REFRESH", "100")]);
    guest.tell("animate");
    guest.await_frames(40);
    let status = guest.status();
    assert_eq!(
        (&*status.source, status.hertz, status.measured),
        ("software", 100.0, 0)
    );
}

#[test]
#[ignore = "needs Xvfb"]
fn a_still_window_wakes_no_thread() {
    let (_xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    guest.await_frames(10);
    guest.tell("rest");
    guest.await_sleep();
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn an_unmapped_window_draws_nothing_and_is_repainted_on_its_return() {
    let (xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    xvfb.xdotool("windowunmap WINDOW");
    guest.expect("Visible(false)");
    guest.await_sleep();
    assert_eq!(guest.status().frames, guest.status().frames);
    xvfb.xdotool("windowmap WINDOW");
    xvfb.await_pixel(399, 299, RED);
    guest.await_frames(10);
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn a_window_that_another_client_destroys_ends_cleanly() {
    let (xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    xvfb.xdotool("windowclose WINDOW");
    guest.await_end("cleanly");
}

#[test]
#[ignore = "needs Xvfb"]
fn frames_go_on_after_the_server_has_been_stopped() {
    let (xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    guest.await_frames(10);
    xvfb.process.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_millis(500));
    guest.status();
    xvfb.process.signal(Signal::CONT);
    guest.await_frames(30);
}

#[test]
#[ignore = "needs Xvfb"]
fn a_server_that_ends_gives_an_error() {
    for command in ["animate", "rest"] {
        let (xvfb, guest) = open(&[], &[]);
        guest.tell(command);
        guest.status();
        drop(xvfb);
        guest.await_end("the connection to the X server broke");
    }
}
