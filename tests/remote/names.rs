//! Finding a compositor.

use std::fs::{self, Permissions};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::time::Duration;

use frameloop::compositor::CompositorOptions;
use frameloop::remote::{self, Address, ClientOptions, RemoteError, Server, ServerOptions};
use frameloop::time::{Clock, Simulation};
use rustix::net::{self, SendFlags, SocketAddrUnix};
use tempfile::{TempDir, tempdir};

use crate::mock;
use crate::rig::{address, compositor};

const SECOND: Duration = Duration::from_secs(1);

fn visit(address: &Address, wait: Duration) -> Result<(), RemoteError> {
    let options = ClientOptions::new("visitor").address(address.clone());
    remote::run(options.wait(wait), |app| app.quit())
}

#[test]
fn a_live_name_cannot_be_taken_and_one_given_up_leaves_no_file() {
    let (_simulation, temporary) = (Simulation::new(), tempdir().unwrap());
    let (compositor, address) = (
        compositor(60.0, CompositorOptions::new()),
        address(&temporary),
    );
    let folder = temporary.path().join("sockets");
    let start = |at: &Address| Server::start(&compositor, ServerOptions::new().address(at.clone()));
    let first = start(&address).unwrap();
    assert_eq!(fs::metadata(&folder).unwrap().mode() & 0o777, 0o700);
    assert!(matches!(start(&address), Err(RemoteError::InUse(path)) if path == address.path()));
    drop(start(&Address::new("default.lock").folder(&folder)).unwrap());
    visit(&address, Duration::ZERO).unwrap();
    drop(first);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    drop(start(&address).unwrap());
}

#[test]
fn a_client_waits_for_as_long_as_it_is_told() {
    let (simulation, temporary) = (Simulation::new(), tempdir().unwrap());
    let (clock, address) = (simulation.clock(), address(&temporary));
    let start = clock.now();
    let missing = visit(&address, SECOND * 3);
    assert!(matches!(missing, Err(RemoteError::NotFound(path)) if path == address.path()));
    assert_eq!(clock.now() - start, SECOND * 3);

    let theirs = address.clone();
    let patient = clock.spawn("patient", move || visit(&theirs, Duration::MAX));
    clock.sleep(SECOND * 5);
    let compositor = compositor(60.0, CompositorOptions::new());
    let _server = Server::start(&compositor, ServerOptions::new().address(address)).unwrap();
    patient.unwrap().join().unwrap().unwrap();
}

#[test]
fn both_sides_refuse_a_bad_name_or_a_folder_that_is_not_private() {
    let (_simulation, temporary) = (Simulation::new(), tempdir().unwrap());
    let compositor = compositor(60.0, CompositorOptions::new());
    let at = |name: &str| temporary.path().join(name);
    for (name, mode) in [
        ("open", 0o750),
        ("private", 0o700),
        (&"long".repeat(30), 0o700),
    ] {
        fs::create_dir(at(name)).unwrap();
        fs::set_permissions(at(name), Permissions::from_mode(mode)).unwrap();
    }
    symlink(at("private"), at("link")).unwrap();
    fs::write(at("file"), "").unwrap();
    let long = "n".repeat(65);
    for (name, folder, reason) in [
        ("", "private", "cannot name"),
        ("../up", "private", "cannot name"),
        ("a\0b", "private", "cannot name"),
        (&long, "private", "cannot name"),
        ("a", "open", "its mode is 750"),
        ("a", "link", "not a folder"),
        ("a", "link/", "not a folder"),
        ("a", "file", "not a folder"),
        ("a", &"long".repeat(30), "too long"),
    ] {
        let address = Address::new(name).folder(at(folder));
        let served = Server::start(&compositor, ServerOptions::new().address(address.clone()));
        for error in [served.unwrap_err(), visit(&address, SECOND).unwrap_err()] {
            assert!(error.to_string().contains(reason), "{reason}: {error}");
        }
    }
    assert_eq!(fs::read_dir(at("private")).unwrap().count(), 0);
}

/// A socket where a server would be.
fn impostor(temporary: &TempDir) -> (Address, OwnedFd) {
    fs::set_permissions(temporary, Permissions::from_mode(0o700)).unwrap();
    let (address, listener) = (Address::default().folder(temporary.path()), mock::socket());
    net::bind(&listener, &SocketAddrUnix::new(address.path()).unwrap()).unwrap();
    net::listen(&listener, 1).unwrap();
    (address, listener)
}

#[test]
fn a_server_of_another_version_or_none_is_an_error_that_says_so() {
    let (simulation, temporary) = (Simulation::new(), tempdir().unwrap());
    let (address, listener) = impostor(&temporary);
    let answer = |packets: &[&[u8]]| {
        let address = address.clone();
        let client = (simulation.clock()).spawn("client", move || visit(&address, SECOND));
        Clock::current().sleep(SECOND);
        let socket = net::accept(&listener).unwrap();
        for packet in packets {
            net::send(&socket, packet, SendFlags::NOSIGNAL).unwrap();
        }
        client.unwrap().join().unwrap().unwrap_err().to_string()
    };
    assert_eq!(
        answer(&[&mock::greeting(7)]),
        "the compositor speaks version 7 of the protocol, and this app version 2"
    );
    assert_eq!(answer(&[]), "the compositor does not answer");
    assert!(answer(&[b"220 ready"]).contains("malformed"));
    assert!(answer(&[&mock::greeting(1), &[4, 0, 0, 0, 1]]).contains("malformed"));
}

#[test]
fn an_app_that_a_server_of_the_first_version_refuses_joins_again_and_runs() {
    let (simulation, temporary) = (Simulation::new(), tempdir().unwrap());
    let (address, listener) = impostor(&temporary);
    let options = ClientOptions::new("app").address(address.clone());
    let client = simulation.clock().spawn("client", move || {
        let start = Clock::current().now();
        let ended = remote::run(options, |app| {
            let (local, app) = (app.local(), app.clone());
            local.post_delayed(60 * SECOND, move || app.quit()).unwrap();
        });
        ended.map(|()| Clock::current().now() - start)
    });
    Clock::current().sleep(SECOND);
    let socket = net::accept(&listener).unwrap();
    net::send(&socket, &mock::greeting(1), SendFlags::NOSIGNAL).unwrap();
    let compositor = compositor(60.0, CompositorOptions::new());
    let _server = Server::start(&compositor, ServerOptions::new().address(address)).unwrap();
    Clock::current().sleep(SECOND);
    drop(socket);
    assert!(client.unwrap().join().unwrap().unwrap() >= 60 * SECOND);
}
