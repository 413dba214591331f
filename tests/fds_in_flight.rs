//! The kernel refuses more fds in flight than the sender may have open, counting those of all the
//! user's programs. This lowers the limit of its whole process, so it is a test of its own.

use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use frameloop::compositor::{Compositor, CompositorOptions, HeadlessOptions};
use frameloop::geometry::Color;
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::surface::Canvas;
use frameloop::time::Simulation;
use frameloop::view::View;
use rustix::io::Errno;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

struct White;

impl View for White {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::WHITE);
    }
}

/// The fds stay in flight until this is dropped.
fn use_up_the_limit() -> UnixDatagram {
    let (sender, receiver) = UnixDatagram::pair().unwrap();
    let file = tempfile::tempfile().unwrap();
    let fds = [file.as_fd(); 200];
    let send = || {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(200))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        assert!(control.push(SendAncillaryMessage::ScmRights(&fds)));
        sendmsg(
            &sender,
            &[IoSlice::new(&[0])],
            &mut control,
            SendFlags::DONTWAIT,
        )
    };
    assert_eq!(
        std::iter::repeat_with(send).find_map(Result::err),
        Some(Errno::TOOMANYREFS)
    );
    receiver
}

#[test]
fn a_link_waits_until_fewer_fds_are_in_flight() {
    // Root is exempt. The threads that this one starts inherit its capabilities.
    let mut sets = capabilities(None).unwrap();
    sets.effective -= CapabilitySet::SYS_RESOURCE | CapabilitySet::SYS_ADMIN;
    set_capabilities(None, sets).unwrap();
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: Some(256),
            ..getrlimit(Resource::Nofile)
        },
    )
    .unwrap();

    let (simulation, folder) = (Simulation::new(), tempfile::tempdir().unwrap());
    let options = HeadlessOptions::new()
        .size((8, 8))
        .compositor(CompositorOptions::new().keep_alive(true));
    let compositor = Compositor::headless(options).unwrap();
    let address = Address::default().folder(folder.path().join("sockets"));
    let _server =
        Server::start(&compositor, ServerOptions::new().address(address.clone())).unwrap();
    let after = |wait| {
        simulation.advance(Duration::from_millis(wait)).unwrap();
        compositor.screenshot().unwrap().pixel(0, 0).unwrap()
    };

    // The server's welcome has an fd, and so has the app's first buffer after a resize.
    let held = use_up_the_limit();
    let run = || {
        remote::run(ClientOptions::new("app").address(address), |app| {
            app.show(White)
        })
    };
    let app = simulation.clock().spawn("app", run).unwrap();
    assert_eq!(after(500), Color::BLACK);
    drop(held);
    assert_eq!(after(100), Color::WHITE);

    let held = use_up_the_limit();
    compositor.resize((16, 16), 1.0).unwrap();
    after(500);
    drop(held);
    after(100);
    assert_eq!(
        compositor.screenshot().unwrap().pixel(15, 15),
        Some(Color::WHITE)
    );
    assert!(!app.is_finished());
}
