//! Invalidation, barriers, traversal and updates from outside.

use std::cell::Cell;
use std::rc::Rc;

use frameloop::geometry::{Color, Rect, Region};
use frameloop::record::CallbackKind;
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerOptions, UpdateError, View, ViewContext};
use frameloop::vsync::Frame;

use crate::rig::*;

const AREA: Rect = Rect::new(10, 10, 40, 40);

#[test]
fn a_new_view_is_laid_out_animated_drawn_and_shown() {
    let rig = Rig::new();
    let view = rig.app("a").add(LayerOptions::new(), RED);
    rig.settle();
    assert_eq!(view.names(), ["layout", "animate", "draw", "focus"]);
    assert_eq!([rig.pixel(0, 0), rig.pixel(99, 79)], [RED; 2]);
    assert_eq!(rig.compositor.stats().frames, 1);
}

#[test]
fn a_still_scene_wakes_no_thread() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", AREA, RED);
    view.post(|_, cx| cx.invalidate());
    rig.compositor
        .inject(frameloop::input::KeyEvent::press('a'));
    rig.advance(PERIOD * 5);
    let wake_ups = rig.simulation.wake_ups();
    rig.advance(ms(3_600_000));
    assert_eq!(rig.simulation.wake_ups(), wake_ups);
}

#[test]
fn invalidations_add_up_to_one_draw_of_their_region() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", AREA, RED);
    let corners = [Rect::new(0, 0, 2, 2), Rect::new(38, 38, 2, 2)];
    let before = rig.compositor.stats().pixels_composed;
    view.post(move |view, cx| {
        view.color = GREEN;
        cx.invalidate_rect(corners[0]);
        cx.invalidate_rect(Rect::new(38, 38, 500, 500));
    });
    rig.settle();
    assert_eq!(view.draws(), [Region::from_iter(corners)]);
    assert_eq!(
        [10, 30, 49].map(|at| rig.pixel(at, at)),
        [GREEN, RED, GREEN]
    );
    assert_eq!(rig.compositor.stats().pixels_composed - before, 8);
}

/// The order of a draw, and of two messages that are posted just after the invalidation.
fn order_after_invalidating(barriers: bool) -> Vec<&'static str> {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", AREA, RED);
    view.post(move |view, cx| {
        cx.app().set_barriers(barriers);
        cx.invalidate();
        cx.invalidate();
        let local = cx.app().local();
        for (local, note) in [
            (local.clone(), "ordinary"),
            (local.asynchronous(), "urgent"),
        ] {
            let calls = view.calls.clone();
            local.post(move || calls.push(Call::Note(note))).unwrap();
        }
    });
    rig.settle();
    view.names()
}

#[test]
fn invalidating_holds_ordinary_messages_until_the_draw() {
    assert_eq!(
        order_after_invalidating(true),
        ["urgent", "animate", "draw", "ordinary"]
    );
    assert_eq!(
        order_after_invalidating(false),
        ["ordinary", "urgent", "animate", "draw"]
    );
}

#[test]
fn a_requested_frame_animates_and_draws_nothing() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", AREA, RED);
    view.post(|_, cx| cx.request_frame());
    rig.settle();
    assert_eq!(view.names(), ["animate"]);
    assert_eq!(
        (rig.compositor.stats().frames, app.records.take().len()),
        (1, 0)
    );
}

#[test]
fn a_requested_layout_draws_only_if_the_size_changes() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", AREA, RED);
    view.post(|_, cx| cx.request_layout());
    rig.settle();
    assert_eq!(view.names(), ["animate", "layout"]);

    view.post(|_, cx| cx.set_position((50, 30)));
    rig.settle();
    assert_eq!(view.names(), ["animate"]);
    assert_eq!([rig.pixel(10, 10), rig.pixel(89, 69)], [Color::BLACK, RED]);

    view.post(|_, cx| cx.set_bounds(Rect::new(0, 0, 5, 6)));
    rig.settle();
    assert_eq!(view.draws(), [Rect::new(0, 0, 5, 6).into()]);
    assert_eq!([rig.pixel(4, 5), rig.pixel(5, 5)], [RED, Color::BLACK]);
}

#[test]
fn an_empty_or_hidden_view_is_not_drawn_and_comes_back_up_to_date() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", AREA, RED);
    for (hide_by_size, color) in [(true, GREEN), (false, BLUE)] {
        view.post(move |view, cx| {
            view.color = color;
            cx.invalidate();
            match hide_by_size {
                true => cx.set_bounds(Rect::new(10, 10, 40, 0)),
                false => cx.set_visible(false),
            }
        });
        rig.settle();
        assert_eq!((view.draws(), rig.pixel(20, 20)), (vec![], Color::BLACK));
        view.post(|_, cx| {
            cx.set_bounds(AREA);
            cx.set_visible(true);
        });
        rig.settle();
        assert_eq!((view.draws().len(), rig.pixel(20, 20)), (1, color));
    }
}

#[test]
fn an_animation_runs_at_the_full_rate_and_stops_when_it_changes_nothing() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", AREA, RED);
    view.post(|view, cx| {
        let mut left = 0..50;
        view.on_frame = Box::new(move |_, cx| left.next().map_or((), |_| cx.invalidate()));
        cx.request_frame();
    });
    rig.settle();
    let records = app.records.take();
    assert_eq!(records.len(), 50);
    assert!(records.iter().all(is_on_time));
    for pair in records.windows(2) {
        assert_eq!(pair[1].expected_present - pair[0].expected_present, PERIOD);
    }
}

#[test]
fn a_record_follows_its_frame_to_the_screen_and_names_the_view() {
    let rig = Rig::new();
    let (app, view) = rig.show("gallery", AREA, RED);
    view.animate(ms(2));
    rig.advance(PERIOD * 10);
    let record = app.records.take().pop().unwrap();
    assert_eq!((&*record.source, record.period), ("gallery", PERIOD));
    assert_eq!(record.queued, Some(record.woke + ms(2)));
    assert!(
        [
            record.queued,
            record.latched,
            record.composed,
            record.presented
        ]
        .is_sorted()
    );
    assert!(!record.present_measured);
    let [work] = &record.work[..] else {
        panic!("{:?}", record.work)
    };
    assert_eq!((work.kind, work.held), (CallbackKind::Traversal, ms(2)));
    assert_eq!(work.site.label(), Some("pipeline::rig::Probe"));
    assert_eq!(work.site.file(), "tests/pipeline/rig.rs");
}

#[test]
fn latency_is_back_to_normal_within_two_frames_of_a_slow_one() {
    for slow in [ms(12), ms(17), ms(100)] {
        let rig = Rig::new();
        let (app, view) = rig.show("a", AREA, RED);
        view.animate(ms(1));
        rig.advance(PERIOD * 150);
        let latency = |r: &frameloop::record::FrameRecord| r.presented.unwrap() - r.woke;
        let usual = latency(&app.records.take().pop().unwrap());
        view.post(move |view, _| {
            let mut slow = Some(slow);
            view.on_frame = Box::new(move |_, cx| {
                cx.app().clock().work(slow.take().unwrap_or_default());
                cx.invalidate();
            });
        });
        rig.advance(PERIOD * 40);
        let records = app.records.take();
        let late = records.iter().position(|r| !is_on_time(r)).unwrap();
        assert!(latency(&records[late]) > slow);
        for record in &records[late + 2..] {
            assert!(is_on_time(record) && latency(record) <= usual, "{slow:?}");
            assert_eq!(record.queue_depth, 0);
        }
    }
}

#[test]
fn partial_redraws_into_old_buffers_equal_a_full_redraw() {
    let rig = Rig::new();
    let _behind = rig.show("behind", Rect::new(0, 0, 70, 80), BLUE);
    let (_app, view) = rig.show("a", AREA, RED.with_alpha(100));
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..20 {
        for _ in 0..random.u32(1..8) {
            let (x, y) = (random.i32(-5..40), random.i32(-5..40));
            let hover = Rect::new(x, y, random.u32(1..12), random.u32(1..12));
            let position = random
                .bool()
                .then(|| (random.i32(-9..70), random.i32(-9..50)));
            view.post(move |view, cx| {
                let old = std::mem::replace(&mut view.marks, vec![(hover, GREEN.with_alpha(90))]);
                old.iter().for_each(|&(rect, _)| cx.invalidate_rect(rect));
                cx.invalidate_rect(hover);
                position.inspect(|&position| cx.set_position(position));
            });
            rig.advance(ms(random.u64(0..15)));
        }
        rig.settle();
        let partial = rig.compositor.screenshot().unwrap();
        view.post(|_, cx| cx.invalidate());
        rig.compositor.set_visible(false);
        rig.compositor.set_visible(true);
        rig.settle();
        assert_eq!(partial, rig.compositor.screenshot().unwrap());
    }
}

#[test]
fn a_view_need_not_be_send_and_a_timer_can_update_it() {
    struct Shared(Rc<Cell<Color>>);
    impl View for Shared {
        fn draw(&mut self, canvas: &mut Canvas) {
            canvas.clear(self.0.get());
        }
    }

    let rig = Rig::new();
    rig.app("a").call(|app| {
        let color = Rc::new(Cell::new(RED));
        let root = app.show(Shared(color.clone())).unwrap();
        let view = root.handle();
        root.detach();
        let change = move || {
            color.set(GREEN);
            view.update(|_, cx| cx.invalidate()).unwrap();
        };
        app.local().post_delayed(ms(100), change).unwrap();
    });
    rig.advance(ms(99));
    assert_eq!(rig.pixel(0, 0), RED);
    rig.settle();
    assert_eq!(rig.pixel(0, 0), GREEN);
}

#[test]
fn an_update_says_why_it_cannot_reach_the_view() {
    let rig = Rig::new();
    let app = rig.app("a");
    let (handle, errors) = app.call(|app| {
        let root = app.show(Probe::new(RED)).unwrap();
        let handle = root.handle();
        let busy = handle.update(|view, cx| cx.handle(view).update(|_, _| ()));
        drop(root);
        let gone = handle.update(|_, _| ());
        (handle, [busy.unwrap(), gone])
    });
    assert_eq!(errors, [Err(UpdateError::Busy), Err(UpdateError::Gone)]);
    assert_eq!(handle.update(|_, _| ()), Err(UpdateError::OtherThread));
    rig.settle();
    assert_eq!(rig.pixel(0, 0), Color::BLACK);
}

#[test]
fn a_view_can_replace_itself_with_no_blank_frame() {
    let rig = Rig::new();
    rig.app("a").call(|app| {
        let root = app.show(Probe::new(RED)).unwrap();
        let (handle, slot) = (root.handle(), Rc::new(Cell::new(Some(root))));
        let swap = move || {
            let swap = |_: &mut Probe, cx: &mut frameloop::view::ViewContext| {
                slot.set(cx.app().show(Probe::new(GREEN)).ok());
                cx.invalidate();
            };
            handle.update(swap).unwrap();
            slot.take().unwrap().detach();
        };
        app.local().post_delayed(ms(55), swap).unwrap();
    });
    rig.advance(ms(50));
    let mut seen: Vec<_> = (0..60)
        .map(|_| (rig.advance(ms(1)), rig.pixel(0, 0)).1)
        .collect();
    seen.dedup();
    assert_eq!(seen, [RED, GREEN]);
}

#[test]
fn only_an_opaque_view_is_told_the_age_of_its_buffer() {
    struct Ages(std::sync::mpsc::Sender<u32>);

    impl View for Ages {
        fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
            cx.invalidate();
        }

        fn draw(&mut self, canvas: &mut Canvas) {
            let _ = self.0.send(canvas.age());
        }
    }

    for opaque in [false, true] {
        let (rig, (sender, ages)) = (Rig::new(), std::sync::mpsc::channel());
        let options = LayerOptions::new().opaque(opaque);
        let both = move |app: &App| {
            (
                app.add_layer(options),
                Some(app.add_view(options, Ages(sender))),
            )
        };
        rig.compositor.spawn_app("a", both).unwrap();
        rig.advance(PERIOD * 9);
        assert_eq!(ages.try_iter().nth(5).unwrap() > 0, opaque);
    }
}

#[test]
fn scattered_damage_costs_its_own_pixels_and_then_gradually_more() {
    let rig = Rig::new();
    rig.compositor.resize((1920, 1080), 1.0).unwrap();
    let (_app, view) = rig.show("app", Rect::new(0, 0, 1920, 1080), RED);
    let cost = |count: usize| {
        let before = rig.compositor.stats().pixels_composed;
        view.post(move |_, cx| {
            let mut rng = fastrand::Rng::with_seed(1);
            (0..count).for_each(|_| {
                cx.invalidate_rect(Rect::new(rng.i32(0..1916), rng.i32(0..1076), 4, 4))
            });
        });
        rig.settle();
        rig.compositor.stats().pixels_composed - before
    };
    assert_eq!([25, 35, 70].map(cost), [400, 560, 1120]);
    let costs = [120, 240, 480].map(cost);
    assert!(
        costs[0] < 100_000 && costs[1] < 400_000 && costs[2] < 1_000_000,
        "{costs:?}"
    );
}
