use rustix::process::Signal;

use crate::eventually;
use crate::guest::{GREEN, Guest, RED, if_guest, paint};
use crate::servers::{Weston, Xvfb};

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

#[track_caller]
fn await_rate(guest: &Guest, source: &str, hertz: f64) {
    let holds = || {
        let status = guest.status();
        status.source == source && (status.hertz / hertz - 1.0).abs() < 0.01
    };
    eventually(&format!("it stays {source} at {hertz} Hz"), || {
        holds() && {
            guest.await_frames(60);
            holds()
        }
    });
}

#[test]
#[ignore = "needs Xorg's dummy driver, xrandr and xdotool"]
fn the_rate_follows_the_monitor_and_its_mode() {
    if_guest(paint);
    let xorg = Xvfb::with_two_monitors();
    let guest = xorg.guest(&[]);
    guest.tell("animate");
    await_rate(&guest, "x11-present", 60.0);
    // This driver has no vblank, so Present goes on ticking at 60 Hz.
    xorg.xdotool("windowmove WINDOW 1100 100");
    await_rate(&guest, "nominal", 144.0);
    xorg.xdotool("windowmove WINDOW 700 100");
    await_rate(&guest, "x11-present", 60.0);
    xorg.tool("xrandr", "--output DUMMY0 --mode fast");
    await_rate(&guest, "nominal", 144.0);
}

#[test]
#[ignore = "needs weston and Xwayland"]
fn xwaylands_ticks_are_not_taken_for_vsyncs() {
    if_guest(paint);
    let weston = Weston::headless(&[]);
    let xwayland = Xvfb::under(&weston);
    let guest = xwayland.guest(&[]);
    xwayland.await_pixel(50, 50, RED);
    guest.tell("animate");
    await_rate(&guest, "nominal", 60.0);
    assert_eq!(guest.status().measured, 0);
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn a_server_with_no_shared_memory_or_another_depth_gets_its_pixels() {
    if_guest(paint);
    for (arguments, red) in [
        ("-screen 0 2880x1620x24 -extension MIT-SHM", RED),
        (
            "-screen 0 2880x1620x16",
            0b11001 << 11 | 0b001000 << 5 | 0b00010,
        ),
        ("-screen 0 2880x1620x30", 0x333 << 20 | 0x088 << 10 | 0x044),
    ] {
        let xvfb = Xvfb::start(&Vec::from_iter(arguments.split(' ')));
        let guest = xvfb.guest(&[]);
        xvfb.await_pixel(399, 299, red);
        xvfb.xdotool("windowsize WINDOW 2879 1620");
        xvfb.await_pixel(2878, 1619, red);
        guest.tell("animate");
        guest.await_frames(5);
    }
    let xvfb = Xvfb::start(&["-screen", "0", "640x480x8"]);
    xvfb.guest(&[]).await_end("a palette of 8 bits");
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn each_click_of_the_wheel_is_one_event() {
    let (xvfb, guest) = open(&[], &[]);
    xvfb.xdotool("mousemove 100 120 click --repeat 2 --delay 0 5 click 4 click 5 click 1");
    let wheels = [(); 4].map(|()| guest.expect("wheel"));
    assert_eq!(
        wheels,
        ["wheel 1.0", "wheel 1.0", "wheel -1.0", "wheel 1.0"]
    );
    assert_eq!(guest.expect(""), "Down(Primary) 100 120");
}

#[test]
#[ignore = "needs Xvfb, xdotool, xprop and setxkbmap"]
fn the_keyboard_comes_with_the_focus_and_shortcuts_hold_in_any_layout() {
    let (xvfb, guest) = open(&[], &[]);
    assert!(
        xvfb.tool("xprop", "-id WINDOW WM_CLASS")
            .contains("org.example.Paint")
    );
    guest.tell("focus");
    guest.expect("has the keyboard: false");
    xvfb.xdotool("windowfocus --sync WINDOW");
    guest.expect("Focused(true)");
    xvfb.xdotool("key XF86AudioRaiseVolume");
    guest.expect("Some(VolumeUp)");
    for (layout, letter) in [("ru", 'с'), ("gr", 'ψ')] {
        xvfb.tool("setxkbmap", layout);
        eventually("the layout is in use", || {
            // These are the codes of Ctrl and C.
            xvfb.xdotool("key 37+54");
            guest
                .expect("as Character('c')")
                .contains(&format!("ctrl-Character('{letter}')"))
        });
    }
}

#[test]
#[ignore = "needs Xvfb, xdotool and xprop"]
fn a_window_that_is_minimised_but_left_mapped_draws_nothing() {
    let (xvfb, guest) = open(&[], &[]);
    guest.tell("animate");
    for (name, format, value) in [
        ("_NET_WM_STATE", "32a", "_NET_WM_STATE_HIDDEN"),
        ("WM_STATE", "32c", "3"),
    ] {
        xvfb.tool(
            "xprop",
            &format!("-id WINDOW -f {name} {format} -set {name} {value}"),
        );
        guest.expect("Visible(false)");
        guest.await_sleep();
        xvfb.tool("xprop", &format!("-id WINDOW -remove {name}"));
        guest.await_frames(10);
    }
}
