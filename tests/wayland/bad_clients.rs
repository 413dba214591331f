//! Clients that break the protocol or a limit. Each is told why, and the others go on.

use std::io::Write;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use frameloop::wayland::{Server, ServerOptions};

use crate::client::{ARGB, Client, Window};
use crate::{GREEN, RED, Rig, eventually};

/// Lets a client misbehave in front of another, and gives the reason for which it was disconnected.
fn reason(options: ServerOptions, misbehave: impl FnOnce(&mut Client, Window)) -> String {
    let rig = Rig::with(options);
    let ((mut good, theirs), (mut bad, window)) =
        (rig.shown((1, 1), GREEN), rig.shown((1, 1), RED));
    misbehave(&mut bad, window);
    let reason = bad.error();
    eventually(|| rig.server.clients() == 1 && rig.compositor.stats().layers == 2);
    let callback = good.frame_callback(theirs.surface);
    good.commit(theirs.surface);
    good.next(callback, 0);
    assert_eq!(rig.pixels((1, 1)), [GREEN]);
    reason
}

#[track_caller]
fn check(expected: &str, misbehave: impl FnOnce(&mut Client, Window)) {
    let reason = reason(ServerOptions::new().max_buffer_bytes(1 << 20), misbehave);
    assert!(reason.contains(expected), "{reason}");
}

#[test]
fn a_pool_that_shrinks_is_an_error_and_no_fault() {
    check("may have shrunk", |client, window| {
        let buffer = client.buffer((64, 64), ARGB, false);
        client.roundtrip();
        buffer.file.set_len(100).unwrap();
        client.draw(window.surface, &buffer);
    });
}

#[test]
fn each_broken_rule_is_named() {
    check("own ancestor", |client, _| {
        let [a, b] = [(); 2].map(|()| client.surface());
        client.create_from("wl_subcompositor", 1, &[a, b]);
        client.create_from("wl_subcompositor", 1, &[b, a]);
    });
    check("has a role", |client, window| {
        let parent = client.surface();
        client.create_from("wl_subcompositor", 1, &[window.surface, parent]);
    });
    check("scale cannot be 0", |client, window| {
        client.send(window.surface, 8, &[0])
    });
    check("a file or of shared memory", |client, _| {
        let (shm, pool) = (client.global("wl_shm"), client.new_id());
        client.send_fd(
            shm,
            0,
            &[pool, 64],
            Some(std::io::pipe().unwrap().0.as_fd()),
        );
    });
    // A request that cannot be read gets no answer.
    reason(ServerOptions::new(), |client, _| client.send(9999, 0, &[]));
}

#[test]
fn each_limit_is_named() {
    check("1048576 bytes", |client, window| {
        let buffer = client.buffer((1024, 1024), ARGB, true);
        client.draw(window.surface, &buffer);
    });
    check("256 pools", |client, _| {
        (0..300).for_each(|_| drop(client.buffer((1, 1), ARGB, true)))
    });
    check("16384 objects", |client, _| {
        (0..25_000).for_each(|_| _ = client.create_from("wl_compositor", 1, &[]))
    });
    check("fds that no request takes", |client, window| {
        (0..200)
            .for_each(|_| client.send_fd(window.surface, 6, &[], Some(std::io::stderr().as_fd())));
    });
    check("100 layers", |client, window| {
        let buffer = client.solid((1, 1), RED);
        for _ in 0..100 {
            let child = client.surface();
            client.create_from("wl_subcompositor", 1, &[child, window.surface]);
            client.draw(child, &buffer);
        }
        client.commit(window.surface);
    });
}

#[test]
fn a_flood_is_slowed() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((1, 1), RED);
    let commit = [window.surface, 8 << 16 | 6].map(u32::to_ne_bytes).concat();
    let start = Instant::now();
    client.socket.write_all(&commit.repeat(6000)).unwrap();
    client.roundtrip();
    // A commit costs 9 of the 100,000 points that a second allows, and the last piece is not waited for.
    assert!(start.elapsed() >= Duration::from_millis(450));
}

#[test]
fn random_requests_never_end_the_server() {
    let rig = Rig::new();
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut client = rig.client();
        let (window, buffer) = (client.window(), client.solid((4, 4), RED));
        let child = client.surface();
        let subsurface = client.create_from("wl_subcompositor", 1, &[child, window.surface]);
        let viewport = client.create_from("wp_viewporter", 1, &[child]);
        let region = client.create_from("wl_compositor", 1, &[]);
        let requests = [
            (window.xdg, 3, 4),
            (window.toplevel, 7, 2),
            (window.toplevel, 10, 0),
            (subsurface, 1, 2),
            (subsurface, 5, 0),
            (viewport, 1, 4),
            (viewport, 2, 2),
            (region, 1, 4),
            (region, 2, 4),
            (child, 2, 4),
            (child, 8, 1),
            (window.surface, 8, 1),
        ];
        for _ in 0..12 {
            let (object, opcode, count) = requests[random.usize(..requests.len())];
            let values = [
                1,
                1,
                2,
                256,
                1 << 19,
                i32::MAX as u32,
                i32::MAX as u32,
                i32::MIN as u32,
            ];
            client.send(
                object,
                opcode,
                &Vec::from_iter((0..count).map(|_| values[random.usize(..8)])),
            );
            for surface in [child, window.surface] {
                client.send(surface, 5, &[region]);
                client.draw(surface, &buffer);
            }
        }
        // A thread that panicked would hang up without an error.
        client.send(window.surface, 8, &[0]);
        let reason = client.error();
        assert!(
            !reason.contains("end of file") && !reason.contains("reset"),
            "seed {seed}: {reason}"
        );
    }
    let _shown = rig.shown((1, 1), GREEN);
    assert_eq!(rig.pixels((1, 1)), [GREEN]);
}

#[test]
fn a_socket_that_cannot_be_had_is_an_error_and_nothing_is_lost() {
    let (rig, folder) = (Rig::new(), tempfile::tempdir().unwrap());
    let start = |name| {
        Server::start(
            &rig.compositor,
            ServerOptions::new().socket(folder.path().join(name)),
        )
    };
    std::fs::write(folder.path().join("notes"), "kept").unwrap();
    let long = "long".repeat(70);
    let live = start("live").unwrap();
    for (name, expected) in [
        ("notes", "not a socket"),
        ("live", "another server"),
        (&long, "too long"),
        ("notes/where", "its folder cannot be made"),
    ] {
        let error = start(name).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    drop(live);
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    drop(start("new/folder").unwrap());
}
