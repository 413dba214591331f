//! A display that is resized, hidden, or changes its rate.

use frameloop::compositor::{Compositor, CompositorError, HeadlessOptions};
use frameloop::geometry::{Rect, Size};
use frameloop::view::{AppEvent, LayerOptions};

use crate::rig::*;

#[test]
fn an_app_hears_of_the_display_and_its_view_follows_the_size() {
    let rig = Rig::new();
    let (app, events) = (rig.app("a"), Log::default());
    let (view, log) = (app.add(LayerOptions::new(), RED), events.clone());
    app.call(|app| app.on_event(move |event| log.push(event.clone())).detach());
    rig.settle();
    view.calls.take();

    let size = Size::new(200, 30);
    rig.compositor.resize(size, 2.0).unwrap();
    rig.settle();
    assert_eq!(view.names(), ["layout", "draw"]);
    assert_eq!(rig.pixel(199, 29), RED);
    rig.compositor.set_focused(false);
    rig.compositor.set_visible(false);
    rig.settle();
    let events = events.take();
    assert!(matches!(events[0], AppEvent::Resized { size: it, scale: 2.0, .. } if it == size));
    assert_eq!(
        events[1..],
        [AppEvent::Focused(false), AppEvent::Visible(false)]
    );
}

#[test]
fn a_height_of_zero_skips_drawing_and_its_return_repaints_everything() {
    let rig = Rig::new();
    let view = rig.app("a").add(LayerOptions::new(), RED);
    view.animate(ms(1));
    rig.advance(PERIOD * 5);
    rig.compositor.resize((100, 0), 1.0).unwrap();
    rig.settle();
    view.calls.take();
    view.post(|view, cx| {
        view.color = GREEN;
        view.on_frame = Box::new(|_, _| {});
        cx.invalidate_rect(Rect::new(0, 0, 1, 1));
    });
    rig.settle();
    assert_eq!(view.draws(), []);

    rig.compositor.resize((100, 80), 1.0).unwrap();
    rig.settle();
    assert_eq!(view.draws(), [Rect::new(0, 0, 100, 80).into()]);
    assert_eq!(rig.pixel(99, 79), GREEN);
}

#[test]
fn while_hidden_messages_go_on_and_nothing_is_drawn_or_late() {
    // Hiding at each millisecond of a period catches a frame at each of its stages.
    for offset in 0..10 {
        let rig = Rig::new();
        let (app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
        view.animate(ms(2));
        rig.advance(PERIOD * 20 + ms(offset));
        view.post(|_, cx| cx.invalidate());
        rig.compositor.set_visible(false);
        rig.settle();
        view.calls.take();

        view.post(|view, cx| {
            cx.invalidate();
            let calls = view.calls.clone();
            let timer = move || calls.push(Call::Note("timer"));
            cx.app().local().post_delayed(ms(2000), timer).unwrap();
        });
        let wake_ups = rig.simulation.wake_ups();
        rig.advance(ms(5000));
        assert_eq!(view.names(), ["timer"]);
        assert!(rig.simulation.wake_ups() - wake_ups <= 2);

        rig.compositor.set_visible(true);
        rig.advance(PERIOD * 10);
        assert!(view.draws().len() >= 8);
        let records = app.records.take();
        // Only the frame that was under way goes unseen.
        assert!(records.iter().filter(|record| record.dropped).count() <= 1);
        for record in records {
            let requested = record.requested.unwrap_or(record.due);
            assert!(
                record.presented == Some(record.expected_present)
                    && record.due - requested < PERIOD * 3,
                "{record:?}"
            );
        }
    }
}

#[test]
fn frame_times_rise_strictly_through_changes_of_rate() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
    view.animate(ms(1));
    let mut times = Vec::new();
    for hertz in [30.0, 240.0, 60.0, 144.0] {
        rig.compositor.set_refresh(hertz).unwrap();
        rig.advance(ms(203));
        let frames = view.calls.take().into_iter().filter_map(|call| match call {
            Call::Animate(frame) => Some(frame),
            _ => None,
        });
        times.extend(frames);
        assert_eq!(
            times.last().unwrap().period().as_secs_f64().recip().round(),
            hertz
        );
    }
    assert!(times.is_sorted_by(|a, b| a.time() < b.time()));
}

#[test]
fn a_bad_display_is_refused_with_its_value() {
    let refusal = |options| Compositor::headless(options).unwrap_err();
    let new = HeadlessOptions::new;
    assert!(
        refusal(new().size((16_385, 1)))
            .to_string()
            .contains("16385x1")
    );
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(matches!(
            refusal(new().refresh(bad)),
            CompositorError::Refresh(_)
        ));
        assert!(matches!(
            refusal(new().scale(bad as f32)),
            CompositorError::Scale(_)
        ));
    }
    assert!(Rig::new().compositor.resize((1, 16_385), 1.0).is_err());
}

#[cfg(feature = "jank")]
#[test]
fn a_change_of_rate_makes_no_frame_late_at_any_phase() {
    use frameloop::jank::Judge;

    for (from, to) in [
        (120.0, 60.0),
        (60.0, 120.0),
        (144.0, 60.0),
        (60.0, 144.0),
        (60.0, 30.0),
    ] {
        for phase in 0..20 {
            let rig = Rig::new();
            rig.compositor.set_refresh(from).unwrap();
            let (app, view) = rig.show("a", Rect::new(0, 0, 9, 9), RED);
            view.animate(ms(1));
            rig.advance(ms(500) + ms(1000) * phase / 1200);
            rig.compositor.set_refresh(to).unwrap();
            rig.advance(ms(300));
            let (mut judge, records) = (Judge::new(), app.records.take());
            let verdicts = records.iter().map(|record| judge.judge(record));
            let late = verdicts.filter(|it| it.blame.is_some());
            let late = Vec::from_iter(late.map(|it| it.to_string()));
            assert_eq!(late, [""; 0], "{from} to {to} Hz, phase {phase}");
        }
    }
}
