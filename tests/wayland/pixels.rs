//! What clients commit, on the screen.

use std::time::Duration;

use frameloop::geometry::{Color, Rect};
use frameloop::view::LayerOptions;

use crate::client::{ARGB, XRGB, presented_at};
use crate::{BLACK, BLUE, GREEN, RED, Rig, eventually};

#[test]
fn random_damage_leaves_the_screen_equal_to_the_buffer() {
    for (seed, is_sealed, count) in [(1, true, 1), (2, false, 1), (3, true, 2), (4, false, 2)] {
        let (rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(seed));
        let mut client = rig.client();
        let window = client.window();
        let buffers = [(); 2].map(|()| client.buffer((40, 30), XRGB, is_sealed));
        let mut is_busy = [false; 2];
        let mut model = vec![0; 40 * 30];
        for commit in 0..60 {
            let (x, y, pixel) = (random.u32(..40), random.u32(..30), random.u32(..));
            let (width, height) = (random.u32(1..=40 - x), random.u32(1..=30 - y));
            (0..width * height)
                .for_each(|it| model[((y + it / width) * 40 + x + it % width) as usize] = pixel);
            let buffer = &buffers[commit % count];
            if std::mem::replace(&mut is_busy[commit % count], true) {
                client.next(buffer.id, 0);
            }
            buffer.fill(&model);
            client.attach(window.surface, buffer, [x, y, width, height]);
            client.commit(window.surface);
            if commit % 4 == 3 {
                let expected = Vec::from_iter(model.iter().map(|it| it | BLACK));
                assert!(
                    rig.pixels((40, 30)) == expected,
                    "seed {seed}, commit {commit}"
                );
            }
        }
    }
}

#[test]
fn each_transform_is_undone() {
    let rig = Rig::new();
    let mut client = rig.client();
    let (window, buffer) = (client.window(), client.buffer((3, 2), XRGB, true));
    buffer.fill(&[1, 2, 3, 4, 5, 6]);
    // The client has turned its picture anticlockwise, after any flip from left to right.
    let upright = [
        [1, 2, 3, 4, 5, 6],
        [4, 1, 5, 2, 6, 3],
        [6, 5, 4, 3, 2, 1],
        [3, 6, 2, 5, 1, 4],
        [3, 2, 1, 6, 5, 4],
        [1, 4, 2, 5, 3, 6],
        [4, 5, 6, 1, 2, 3],
        [6, 3, 5, 2, 4, 1],
    ];
    for (transform, expected) in (0..).zip(upright) {
        client.send(window.surface, 7, &[transform]);
        client.draw(window.surface, &buffer);
        let size = if transform % 2 == 0 { (3, 2) } else { (2, 3) };
        assert_eq!(
            rig.pixels(size),
            expected.map(|it| it | BLACK),
            "{transform}"
        );
    }
}

#[test]
fn a_scale_shrinks_a_buffer_and_a_viewport_crops_and_stretches_it() {
    let rig = Rig::new();
    let mut client = rig.client();
    let (window, buffer) = (client.window(), client.buffer((8, 2), ARGB, true));
    buffer.fill(&[[RED, RED, GREEN, GREEN, GREEN, GREEN, BLUE, BLUE]; 2].concat());
    client.send(window.surface, 8, &[2]);
    client.draw(window.surface, &buffer);
    assert_eq!(rig.pixels((5, 1)), [RED, GREEN, GREEN, BLUE, BLACK]);

    let viewport = client.create_from("wp_viewporter", 1, &[window.surface]);
    client.send(viewport, 1, &[384, 0, 256, 256]);
    client.send(viewport, 2, &[3, 1]);
    client.commit(window.surface);
    assert_eq!(rig.pixels((4, 1)), [GREEN, GREEN, GREEN, BLACK]);
}

#[test]
fn a_subsurface_waits_for_its_parent_and_can_go_behind_it() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((2, 1), RED);
    let (child, buffer) = (client.surface(), client.solid((2, 1), GREEN));
    let subsurface = client.create_from("wl_subcompositor", 1, &[child, window.surface]);
    client.send(subsurface, 1, &[1, 0]);
    client.draw(child, &buffer);
    assert_eq!(rig.pixels((3, 1)), [RED, RED, BLACK]);
    client.commit(window.surface);
    assert_eq!(rig.pixels((3, 1)), [RED, GREEN, GREEN]);
    for (opcode, middle) in [(3, RED), (2, GREEN)] {
        client.send(subsurface, opcode, &[window.surface]);
        client.commit(window.surface);
        assert_eq!(rig.pixels((3, 1)), [RED, middle, GREEN]);
    }
    client.send(subsurface, 0, &[]);
    assert_eq!(rig.pixels((3, 1)), [RED, RED, BLACK]);
}

#[test]
fn clients_share_the_compositor_with_views_and_leave_no_layer() {
    let rig = Rig::new();
    let options = LayerOptions::new()
        .bounds(Rect::new(0, 0, 2, 1))
        .color(Color::rgb(0, 0, 255));
    rig.compositor
        .spawn_app("paper", move |app| app.add_layer(options))
        .unwrap();
    eventually(|| rig.pixels((2, 1)) == [BLUE, BLUE]);
    let (mut client, window) = rig.shown((1, 1), 0x8080_0000);
    assert_eq!(rig.pixels((2, 1)), [0xFF80_007F, BLUE]);

    let region = client.create_from("wl_compositor", 1, &[]);
    client.send(region, 1, &[0, 0, 1, 1]);
    client.send(window.surface, 4, &[region]);
    client.commit(window.surface);
    assert_eq!(rig.pixels((2, 1)), [0xFF80_0000, BLUE]);
    drop(client);
    eventually(|| rig.compositor.stats().layers == 1 && rig.server.clients() == 0);
}

#[test]
fn a_main_window_follows_the_displays_size() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((64, 48), RED);
    assert_eq!(client.next(window.toplevel, 0).words[..2], [64, 48]);
    rig.compositor.resize((100, 60), 2.0).unwrap();
    while client.next(window.toplevel, 0).words[..2] != [50, 30] {}
}

#[test]
fn each_frame_callback_has_a_vsync_of_its_own_and_each_commit_its_feedback() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((4, 4), RED);
    let buffers = [GREEN, BLUE].map(|it| client.solid((4, 4), it));
    let start = std::time::Instant::now();
    let mut feedbacks = Vec::new();
    for frame in 0..30 {
        let callback = client.frame_callback(window.surface);
        feedbacks.push(client.feedback(window.surface));
        client.draw(window.surface, &buffers[frame % 2]);
        client.next(callback, 0);
        let releases = client.take(buffers[(frame + 1) % 2].id, 0);
        assert_eq!(releases.len(), frame.min(1));
    }
    assert!(start.elapsed() > Duration::from_millis(4) * 28);
    let outcomes = feedbacks.into_iter().map(|it| client.next(it, None));
    let times = Vec::from_iter(
        outcomes
            .filter(|it| it.opcode == 1)
            .map(|it| presented_at(&it)),
    );
    assert!(
        times.len() > 1 && times.is_sorted_by(|a, b| a < b),
        "{times:?}"
    );
}

#[test]
fn a_commit_that_another_replaces_is_discarded() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((1, 1), RED);
    let (child, buffer) = (client.surface(), client.solid((1, 1), GREEN));
    client.create_from("wl_subcompositor", 1, &[child, window.surface]);
    let feedbacks = [(); 2].map(|()| {
        let feedback = client.feedback(child);
        client.draw(child, &buffer);
        feedback
    });
    client.commit(window.surface);
    assert_eq!(feedbacks.map(|it| client.next(it, None).opcode), [2, 1]);
}

#[test]
fn a_window_with_no_geometry_includes_a_title_bar_that_is_a_subsurface() {
    let rig = Rig::new();
    let mut client = rig.client();
    let window = client.window();
    let (title, bar, body) = (
        client.surface(),
        client.solid((1, 1), GREEN),
        client.solid((1, 1), RED),
    );
    let subsurface = client.create_from("wl_subcompositor", 1, &[title, window.surface]);
    client.send(subsurface, 1, &[0, -1_i32 as u32]);
    client.draw(title, &bar);
    client.draw(window.surface, &body);
    client.roundtrip();
    assert_eq!(rig.pixels((1, 2)), [GREEN, RED]);
}

#[test]
fn a_buffer_that_waited_for_its_parent_is_released_when_its_surface_goes() {
    let rig = Rig::new();
    let (mut client, window) = rig.shown((2, 1), RED);
    let (child, buffer) = (client.surface(), client.solid((2, 1), GREEN));
    client.create_from("wl_subcompositor", 1, &[child, window.surface]);
    client.draw(child, &buffer);
    client.send(child, 0, &[]);
    client.roundtrip();
    assert_eq!(client.take(buffer.id, 0).len(), 1);
}
