//! What goes wrong before a window opens.

use std::fs;

use frameloop::time::Simulation;
use frameloop::window::{self, WindowError, WindowOptions};
use tempfile::TempDir;

use crate::guest::{Guest, RED, if_guest, paint};
use crate::servers::Xvfb;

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
