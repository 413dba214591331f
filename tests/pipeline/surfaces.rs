//! Layers that plain threads draw.

use std::time::Duration;

use frameloop::bufferqueue::{BufferQueue, DequeueError, Mode};
use frameloop::geometry::{Color, Rect};
use frameloop::surface::Surface;
use frameloop::time::{Clock, Thread, Timestamp};
use frameloop::view::{LayerError, LayerOptions, Transaction};

use crate::rig::*;

/// A surface of 10x10, stretched to 40x40.
fn surface(app: &TestApp, mode: Mode) -> Surface {
    app.call(move |app| {
        let options = LayerOptions::new().bounds(Rect::new(0, 0, 40, 40));
        let queue = BufferQueue::new((10, 10)).mode(mode);
        let (layer, surface) = app.add_surface(options, queue).unwrap();
        layer.detach();
        surface
    })
}

fn shade(frame: u32) -> Color {
    Color::rgb(frame as u8, 0, 255)
}

/// Draws `frames` frames on a thread of its own, each after a call of `before`.
fn produce(
    mut surface: Surface,
    frames: u32,
    before: impl Fn(u32) -> Option<Timestamp> + Send + 'static,
) -> Thread<Result<(), DequeueError>> {
    let produce = move || {
        for frame in 0..frames {
            let present = before(frame);
            let mut canvas = surface.lock(None, Duration::MAX)?;
            canvas.clear(shade(frame));
            present.inspect(|&time| canvas.set_desired_present(time));
            canvas.post().map_err(|_| DequeueError::Disconnected)?;
        }
        Ok(())
    };
    Clock::current().spawn("producer", produce).unwrap()
}

#[test]
fn a_fifo_surface_shows_each_frame_in_turn_even_while_its_app_is_stuck() {
    let rig = Rig::new();
    let app = rig.app("player");
    let surface = surface(&app, Mode::Fifo);
    app.stall(ms(900));
    let producer = produce(surface, 30, |_| None);
    rig.advance(PERIOD * 32);
    assert!(producer.is_finished());
    assert_eq!(
        [rig.pixel(39, 39), rig.pixel(40, 39)],
        [shade(29), Color::BLACK]
    );

    rig.settle();
    let records = app.records.take();
    assert_eq!(
        (records.len(), &*records[0].source),
        (30, "player/surface 1")
    );
    for pair in records.windows(2) {
        assert_eq!(
            pair[1].presented.unwrap() - pair[0].presented.unwrap(),
            PERIOD
        );
    }
    assert!(records[20].buffer_wait > Duration::ZERO);
}

#[test]
fn a_newest_wins_surface_never_waits_and_its_dropped_frames_are_recorded() {
    let rig = Rig::new();
    let app = rig.app("camera");
    let every_2_ms = |_| (Clock::current().sleep(ms(2)), None).1;
    let producer = produce(surface(&app, Mode::NewestWins), 100, every_2_ms);
    rig.advance(ms(201));
    assert!(producer.is_finished());
    rig.settle();
    assert_eq!(rig.pixel(0, 0), shade(99));
    let records = app.records.take();
    let shown = records.iter().filter(|record| !record.dropped).count();
    assert_eq!(
        (records.len(), shown as u64),
        (100, rig.compositor.stats().frames)
    );
    assert!((20..=22).contains(&shown), "{shown}");
}

#[test]
fn film_at_60_hz_is_shown_for_three_and_two_refreshes_and_never_early() {
    let rig = Rig::new();
    rig.compositor.set_refresh(60.0).unwrap();
    let app = rig.app("player");
    let start = rig.simulation.clock().now() + ms(103);
    let at_24_fps = move |frame| Some(start + Duration::from_secs(frame as u64) / 24);
    let _producer = produce(surface(&app, Mode::Fifo), 48, at_24_fps);
    rig.advance(ms(2500));

    let records = app.records.take();
    assert_eq!(records.len(), 48);
    for record in &records {
        let (desired, presented) = (record.desired_present.unwrap(), record.presented.unwrap());
        assert!((desired..desired + record.period).contains(&presented));
        assert!(is_on_time(record));
    }
    let refreshes = records.windows(2).map(|pair| {
        let shown_for = pair[1].presented.unwrap() - pair[0].presented.unwrap();
        shown_for.div_duration_f64(pair[0].period).round() as u32
    });
    let refreshes: Vec<_> = refreshes.collect();
    assert!(
        refreshes
            .windows(2)
            .all(|pair| pair == [2, 3] || pair == [3, 2])
    );
}

#[test]
fn a_frame_that_waits_for_its_time_holds_back_no_view_of_its_app() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(50, 0, 10, 10), RED);
    let later = rig.simulation.clock().now() + ms(500);
    let _producer = produce(surface(&app, Mode::Fifo), 1, move |_| Some(later));
    view.animate(ms(1));
    rig.advance(ms(480));
    assert_eq!(rig.pixel(0, 0), Color::BLACK);
    let records = app.records.take();
    assert!(records.len() > 44 && records.iter().all(is_on_time));
    rig.advance(ms(30));
    assert_eq!(rig.pixel(0, 0), shade(0));
}

#[test]
fn geometry_tied_to_a_buffer_changes_with_its_pixels() {
    let rig = Rig::new();
    let (id, next, mut surface) = rig.app("a").call(|app| {
        let queue = BufferQueue::new((10, 10));
        let (layer, surface) = app.add_surface(LayerOptions::new(), queue).unwrap();
        let parts = (layer.id(), layer.next_buffer().unwrap(), surface);
        layer.detach();
        parts
    });
    let mut post = |color| {
        let mut canvas = surface.try_lock(None).unwrap();
        canvas.clear(color);
        canvas.post().unwrap();
        rig.settle();
    };
    post(RED);
    next.apply(Transaction::new().position(id, (50, 0)))
        .unwrap();
    rig.settle();
    assert_eq!([rig.pixel(0, 0), rig.pixel(50, 0)], [RED, Color::BLACK]);
    post(GREEN);
    assert_eq!([rig.pixel(0, 0), rig.pixel(50, 0)], [Color::BLACK, GREEN]);
    assert_eq!(rig.compositor.stats().frames, 2);

    let refused = next.apply(Transaction::new().parent(id, None));
    assert!(matches!(refused, Err(LayerError::Reparent)));
}

#[test]
fn a_waiting_producer_gets_an_error_when_its_layer_its_app_or_the_compositor_goes() {
    for ending in ["layer", "app", "compositor"] {
        let rig = Rig::new();
        let app = rig.app("a");
        let surface = app.call(move |app| {
            let queue = BufferQueue::new((10, 10));
            let (layer, surface) = app.add_surface(LayerOptions::new(), queue).unwrap();
            let lifetime = if ending == "layer" {
                ms(300)
            } else {
                Duration::MAX
            };
            app.local()
                .post_delayed(lifetime, move || drop(layer))
                .unwrap();
            surface
        });
        // A hidden display takes no frames, so the producer is soon left waiting.
        rig.compositor.set_visible(false);
        let producer = produce(surface, 10, |_| None);
        rig.advance(ms(250));
        assert!(!producer.is_finished());
        match ending {
            "app" => app.handle.handler().quit(),
            "compositor" => {
                app.stall(ms(1000));
                rig.compositor.quit();
            }
            _ => {}
        }
        rig.advance(ms(100));
        assert!(producer.is_finished(), "{ending}");
        assert!(matches!(
            producer.join().unwrap(),
            Err(DequeueError::Disconnected)
        ));
    }
}

#[test]
fn a_change_to_another_apps_layer_does_not_hold_up_a_surface() {
    let rig = Rig::new();
    let (next, mut surface) = rig.app("a").call(|app| {
        let queue = BufferQueue::new((10, 10));
        let (layer, surface) = app.add_surface(LayerOptions::new(), queue).unwrap();
        let parts = (layer.next_buffer().unwrap(), surface);
        layer.detach();
        parts
    });
    let other = rig.app("b").call(|app| {
        let layer = app.add_layer(LayerOptions::new()).unwrap();
        (layer.id(), layer.detach()).0
    });
    next.apply(Transaction::new().color(other, BLUE)).unwrap();
    let mut canvas = surface.try_lock(None).unwrap();
    canvas.clear(RED);
    canvas.post().unwrap();
    rig.settle();
    assert_eq!([rig.pixel(0, 0), rig.pixel(50, 0)], [RED, Color::BLACK]);
}

#[test]
fn a_film_plays_on_while_hidden_and_those_frames_are_recorded_as_dropped() {
    let rig = Rig::new();
    let app = rig.app("player");
    let start = rig.simulation.clock().now() + ms(53);
    let _producer = produce(surface(&app, Mode::Fifo), 20, move |n| {
        Some(start + ms(40) * n)
    });
    rig.advance(ms(230));
    rig.compositor.set_visible(false);
    rig.advance(ms(400));
    rig.compositor.set_visible(true);
    rig.settle();
    let records = app.records.take();
    assert!(
        records
            .iter()
            .all(|r| r.presented == Some(r.expected_present))
    );
    let dropped: Vec<_> = records.iter().map(|r| r.dropped).collect();
    assert_eq!(
        dropped,
        [[false; 5], [true; 5], [true; 5], [false; 5]].concat()
    );
}

#[cfg(feature = "jank")]
#[test]
fn one_stall_of_a_film_is_one_late_frame() {
    use frameloop::jank::{Cause, Judge};

    let rig = Rig::new();
    rig.compositor.set_refresh(60.0).unwrap();
    let app = rig.app("player");
    let mut surface = surface(&app, Mode::Fifo);
    let start = rig.simulation.clock().now() + ms(103);
    for frame in 0..48 {
        let mut canvas = surface.lock(None, Duration::MAX).unwrap();
        canvas.clear(shade(frame));
        Clock::current().work(ms(if frame % 20 == 10 { 200 } else { 1 }));
        canvas.set_desired_present(start + Duration::from_secs(frame.into()) / 24);
        assert_eq!(canvas.post(), Ok(frame.into()));
    }
    rig.settle();
    let (mut judge, records) = (Judge::new(), app.records.take());
    let verdicts = records.iter().map(|record| judge.judge(record));
    let late: Vec<_> = verdicts
        .filter_map(|v| Some((v.frame, v.blame?.cause)))
        .collect();
    assert_eq!(late, [(10, Cause::Traversal), (30, Cause::Traversal)]);
}

/// The report of two seconds of a film at 60 Hz, whose frames have these times in ms.
#[cfg(feature = "jank")]
fn film(frames: u32, time: impl Fn(u32) -> f64 + Send + 'static) -> frameloop::jank::Report {
    use frameloop::jank::{Analysis, Run};

    let rig = Rig::new();
    rig.compositor.set_refresh(60.0).unwrap();
    let app = rig.app("player");
    let surface = app.call(|app| {
        let queue = BufferQueue::new((10, 10)).buffers(8);
        let (layer, surface) = app.add_surface(LayerOptions::new(), queue).unwrap();
        layer.detach();
        surface
    });
    let start = rig.simulation.clock().now() + ms(103);
    let stamp = move |frame| Some(start + Duration::from_secs_f64(time(frame) / 1000.0));
    let _producer = produce(surface, frames, stamp);
    rig.advance(ms(3000));
    let mut analysis = Analysis::new(Run::new("film"));
    for record in app.records.take() {
        analysis.add(&record);
    }
    let report = analysis.report();
    assert_eq!(report.frames, u64::from(frames));
    report
}

#[cfg(feature = "jank")]
#[test]
fn a_drop_that_leaves_a_picture_repeated_is_late() {
    const FRAME: f64 = 1000.0 / 60.0;
    for (every, moved_by, frame_ms) in [
        (4, 3.0 - FRAME, FRAME),
        (2, 3.0 - FRAME, FRAME),
        (10, FRAME - 1.0, FRAME),
        (6, 1.0 - 2.0 * FRAME, 2.0 * FRAME),
    ] {
        let moved = move |frame| {
            if frame % every == every - 1 {
                moved_by
            } else {
                0.0
            }
        };
        let report = film(61, move |frame| f64::from(frame) * frame_ms + moved(frame));
        let expected = u64::from(60 / every);
        assert_eq!(report.dropped, expected);
        // No picture comes before the first, so a drop there repeats none.
        assert_eq!(report.janky, expected - u64::from(every == 2), "{report}");
        assert_eq!(report.causes[0].cause, frameloop::jank::Cause::Timestamps);
        assert!(report.check(0.0).is_err());
    }
}

#[cfg(feature = "jank")]
#[test]
fn a_film_that_is_faster_than_the_display_is_not_late_even_if_it_pauses() {
    for (fps, pause) in [(120.0, 0.0), (90.0, 0.0), (61.0, 0.0), (120.0, 150.0)] {
        let paused = move |frame| if frame >= 60 { pause } else { 0.0 };
        let report = film(120, move |frame| {
            f64::from(frame) * 1000.0 / fps + paused(frame)
        });
        assert!(report.dropped > 0);
        assert_eq!(report.janky, 0, "{fps} fps: {report}");
    }
}

#[test]
fn a_film_near_the_displays_rate_slips_one_vsync_at_a_time_whatever_its_offset() {
    for (fps, offset) in [59.94, 29.97]
        .into_iter()
        .flat_map(|fps| (0..8).map(move |it| (fps, it)))
    {
        let rig = Rig::new();
        rig.compositor.set_refresh(60.0).unwrap();
        let app = rig.app("player");
        let start = Clock::current().now() + ms(100) + Duration::from_micros(offset * 2083);
        let time = move |frame| Some(start + ms((f64::from(frame) * 1e3 / fps).round() as u64));
        let frames = (20.0 * fps) as u32;
        produce(surface(&app, Mode::Fifo), frames, time);
        rig.advance(ms(21_000));
        let records = app.records.take();
        assert_eq!(
            records.iter().filter(|it| !it.dropped).count(),
            frames as usize
        );
        assert!(records.iter().all(|it| it.presented >= it.desired_present));
        let shown = Vec::from_iter(records.iter().map(|it| it.presented.unwrap()));
        let holds = shown
            .windows(2)
            .map(|it| ((it[1] - it[0]).as_secs_f64() * 60.0).round());
        let odd = holds.filter(|&it| it != (60.0 / fps).round()).count();
        assert!(odd <= 2, "{odd} at {fps} fps, offset {offset}");
        #[cfg(feature = "jank")]
        {
            let mut judge = frameloop::jank::Judge::new();
            assert!(
                records.iter().all(|it| judge.judge(it).blame.is_none()),
                "{fps} fps, offset {offset}"
            );
        }
    }
}

#[test]
fn a_producer_whose_first_frame_comes_while_the_display_is_hidden_is_told() {
    let rig = Rig::new();
    let mut surface = rig.app("player").call(|app| {
        let (layer, surface) = app
            .add_surface(LayerOptions::new(), BufferQueue::new((4, 4)))
            .unwrap();
        app.keep(layer);
        surface
    });
    rig.compositor.set_visible(false);
    rig.settle();
    surface.try_lock(None).unwrap().post().unwrap();
    rig.settle();
    assert!(!surface.is_visible());
}

#[test]
fn a_producer_is_told_while_its_frames_cannot_be_seen() {
    let rig = Rig::new();
    let app = rig.app("player");
    let (parent, mut surface) = app.call(|app| {
        let parent = app.add_layer(LayerOptions::new()).unwrap();
        let id = parent.id();
        let (layer, surface) = app
            .add_surface(LayerOptions::new().parent(id), BufferQueue::new((4, 4)))
            .unwrap();
        app.keep((parent, layer));
        (id, surface)
    });
    surface.try_lock(None).unwrap().post().unwrap();
    let after = |change: &Transaction| {
        let change = change.clone();
        app.call(move |app| app.apply(&change).unwrap());
        rig.settle();
        surface.is_visible()
    };
    assert!(after(&Transaction::new()));
    assert!(!after(Transaction::new().visible(parent, false)));
    assert!(after(Transaction::new().visible(parent, true)));
    assert!(!after(Transaction::new().group_alpha(parent, 0.0)));
    assert!(after(Transaction::new().group_alpha(parent, 0.5)));
    rig.compositor.set_visible(false);
    rig.settle();
    assert!(matches!(
        surface.wait_visible(ms(50)),
        Err(DequeueError::TimedOut)
    ));
    rig.compositor.set_visible(true);
    surface.wait_visible(Duration::MAX).unwrap();
}
