//! What goes wrong before a window opens.

use std::fs;

use frameloop::compositor::CompositorOptions;
use frameloop::geometry::Color;
use frameloop::time::Simulation;
use frameloop::view::LayerOptions;
use frameloop::window::{self, WindowError, WindowOptions};
use rustix::process::{Resource, Rlimit, setrlimit};
use tempfile::TempDir;

use crate::guest::{Guest, RED, if_guest, paint};
use crate::servers::{Weston, Xvfb};

static_assertions::assert_impl_all!(WindowError: std::error::Error, Send, Sync);
static_assertions::assert_impl_all!(WindowOptions: Clone, Send, Sync);

#[test]
fn bad_options_are_quoted() {
    let options = || WindowOptions::new("bad");
    for (options, quoted) in [
        (options().size((0, 5)), "0x5"),
        (options().size((99_999, 5)), "99999x5"),
        (options().refresh(0.5), "0.5"),
        (options().refresh(f64::NAN), "NaN"),
    ] {
        let error = window::run(options, |_| ()).unwrap_err();
        assert!(
            matches!(&error, WindowError::Invalid(reason) if reason.contains(quoted)),
            "{error}"
        );
    }
    let _simulation = Simulation::new();
    assert!(matches!(
        window::run(options(), |_| ()),
        Err(WindowError::Invalid(_))
    ));
}

#[test]
fn with_no_display_the_error_says_so() {
    if_guest(paint);
    Guest::spawn(&[("DISPLAY", "")])
        .await_end("no display: neither WAYLAND_DISPLAY nor DISPLAY is set");
    Guest::spawn(&[("DISPLAY", "nonsense")]).await_end("no display: DISPLAY is \"nonsense\"");
}

#[test]
#[ignore = "needs Xvfb"]
fn a_missing_library_is_named_by_its_package() {
    if_guest(paint);
    let xvfb = Xvfb::start(&[]);
    for (library, package) in [
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
        ("libXi.so.6", "libxi6"),
    ] {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(library), "hides the real one").unwrap();
        xvfb.guest(&[("LD_LIBRARY_PATH", folder.path().to_str().unwrap())])
            .await_end(package);
    }
}

#[test]
#[ignore = "needs Xvfb"]
fn x11_stands_in_for_a_wayland_that_does_not_answer() {
    if_guest(paint);
    let (xvfb, folder) = (Xvfb::start(&[]), TempDir::new().unwrap());
    let absent = [
        ("XDG_RUNTIME_DIR", folder.path().to_str().unwrap()),
        ("WAYLAND_DISPLAY", "absent"),
    ];
    Guest::spawn(&absent).await_end("no display: WAYLAND_DISPLAY is \"absent\"");
    let _guest = xvfb.guest(&absent);
    xvfb.await_pixel(50, 50, RED);
}

#[test]
#[ignore = "needs Xvfb"]
fn a_failed_setup_ends_the_window_and_a_second_is_refused() {
    if_guest(|| {
        for _ in 0..2 {
            let result = window::run_with(WindowOptions::new("brief"), |_| Err::<(), _>("no font"));
            println!("ended with: {}", result.unwrap_err());
        }
    });
    let xvfb = Xvfb::start(&[]);
    let guest = xvfb.guest(&[]);
    guest.expect("ended with: no font");
    guest.await_end("only one window");
}

#[test]
#[ignore = "needs Xvfb and weston"]
fn running_out_of_fds_at_any_point_is_an_error_and_no_panic() {
    if_guest(|| {
        let limit = std::env::var("FDS").unwrap().parse().ok();
        let (current, maximum) = (limit, limit);
        setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
        std::panic::set_hook(Box::new(|_| std::process::abort()));
        let once = CompositorOptions::new().max_frames(1);
        let options = WindowOptions::new("brief").size((9, 9)).compositor(once);
        let fill = LayerOptions::new().color(Color::WHITE);
        let result = window::run(options, move |app| app.add_layer(fill));
        println!("ended with: {result:?}");
    });
    let (xvfb, weston) = (Xvfb::start(&[]), Weston::headless(&[]));
    for limit in 4..=44 {
        let ending = match limit {
            ..20 => "Too many open files",
            44 => "Ok",
            _ => "ended with",
        };
        let limit = limit.to_string();
        xvfb.guest(&[("FDS", &limit)]).await_end(ending);
        weston.guest(&[("FDS", &limit)]).await_end(ending);
    }
}
