//! The four scenes together, on simulated time.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::geometry::{Color, Size};
use frameloop::input::{Button, KeyEvent, PointerAction, PointerEvent, WheelDelta, WheelEvent};
use frameloop::time::Simulation;

use super::link::{Sample, sampler};
use super::{Options, Scene, theme, wire};

/// A quarter of the size that the scenes are laid out for.
const SIZE: Size = Size::new(320, 180);

struct Demo {
    compositor: Compositor,
    samples: Receiver<Sample>,
    sim: Simulation,
}

impl Demo {
    fn start() -> Self {
        let sim = Simulation::new();
        let compositor = Compositor::headless(HeadlessOptions::new().size(SIZE)).unwrap();
        let (sender, samples) = mpsc::channel();
        for (scene, link) in wire().unwrap() {
            let sender = sender.clone();
            let app = compositor.spawn_app(scene.name(), move |app| {
                let report = sampler(scene, move |sample| _ = sender.send(sample));
                app.keep(app.choreographer().on_record(report));
                scene.start(
                    app,
                    Options {
                        link,
                        ..Options::default()
                    },
                )
            });
            app.unwrap();
        }
        let demo = Self {
            compositor,
            samples,
            sim,
        };
        demo.run(200);
        demo
    }

    /// The frames that are shown in the next `millis`.
    fn run(&self, millis: u64) -> Vec<Sample> {
        self.sim.advance(Duration::from_millis(millis)).unwrap();
        self.samples.try_iter().collect()
    }

    fn press(&self, key: char) {
        self.compositor.inject(KeyEvent::press(key));
        self.compositor.inject(KeyEvent::release(key));
    }

    fn mouse(&self, action: PointerAction, at: (f32, f32)) {
        self.compositor.inject(PointerEvent::mouse(action, at));
        self.run(16);
    }

    fn column(&self, x: u32, rows: std::ops::Range<u32>) -> Vec<Color> {
        let picture = self.compositor.screenshot().unwrap();
        rows.map(|y| picture.pixel(x, y).unwrap()).collect()
    }
}

fn of(samples: &[Sample], scene: Scene) -> impl Iterator<Item = &Sample> {
    samples.iter().filter(move |sample| sample.scene == scene)
}

#[test]
fn a_stall_costs_only_the_list_and_the_strip_shows_it() {
    let demo = Demo::start();
    let lamp = || demo.column(7, 163..164)[0];
    assert!(lamp().g > lamp().r);
    demo.press('s');
    let samples = demo.run(600);
    let late: Vec<_> = samples
        .iter()
        .filter_map(|s| Some((s.scene, s.late.as_ref()?)))
        .collect();
    let [(Scene::List, (23 | 24, why))] = late[..] else {
        panic!("{late:?}")
    };
    assert!(
        why.contains("message posted at demo/src/scenes/list.rs:"),
        "{why}"
    );
    assert_eq!(of(&samples, Scene::Card).count(), 36);
    assert!(lamp().r > lamp().g);
}

#[test]
fn a_flood_delays_frames_only_without_barriers() {
    let demo = Demo::start();
    let slowest = |millis| {
        of(&demo.run(millis), Scene::List)
            .map(|s| s.frame_time)
            .max()
            .unwrap()
    };
    demo.press('f');
    demo.run(100);
    assert!(slowest(300) < Duration::from_millis(1));
    demo.press('b');
    demo.run(100);
    let samples = demo.run(1000);
    let late = Vec::from_iter(of(&samples, Scene::List).filter_map(|it| it.late.as_ref()));
    assert!(
        of(&samples, Scene::List).count() < 25 && late.len() > 5,
        "{late:?}"
    );
    assert!(
        late.iter()
            .all(|it| it.1.contains("demo/src/scenes/list.rs:")),
        "{late:?}"
    );
    demo.press('b');
    demo.run(300);
    assert!(slowest(300) < Duration::from_millis(1));
}

#[test]
fn nothing_wakes_while_paused_even_in_a_flood() {
    let demo = Demo::start();
    demo.press('f');
    demo.press(' ');
    demo.run(2000);
    let wake_ups = demo.sim.wake_ups();
    assert_eq!(demo.run(60_000), []);
    assert_eq!(demo.sim.wake_ups(), wake_ups);

    demo.press(' ');
    let samples = demo.run(200);
    assert!(
        samples.iter().all(|sample| sample.late.is_none()),
        "{samples:?}"
    );
    for scene in [Scene::List, Scene::Card, Scene::Ticker, Scene::Strip] {
        assert!(of(&samples, scene).count() >= 9, "{scene:?}");
    }
}

#[test]
fn the_list_and_the_card_follow_the_pointer() {
    let demo = Demo::start();
    demo.press(' ');
    demo.run(100);
    let drag = |from, to| {
        demo.mouse(PointerAction::Down(Button::Primary), from);
        demo.mouse(PointerAction::Move, to);
        demo.run(200);
        demo.mouse(PointerAction::Up(Button::Primary), to);
        demo.run(100);
    };
    // Where the swatches are, down the list, from row `top` on.
    let swatches = |top| {
        Vec::from_iter(
            demo.column(7, top..top + 60)
                .iter()
                .map(|&c| c != theme::PANEL),
        )
    };
    let (five_on, eleven_on) = (swatches(35), swatches(41));
    assert_ne!(five_on, eleven_on);
    drag((40.0, 80.0), (40.0, 75.0));
    assert_eq!(swatches(30), five_on);
    (demo.compositor).inject(WheelEvent::new(WheelDelta::Pixels(0.0, 6.0), (40.0, 80.0)));
    demo.run(600);
    assert_eq!(swatches(30), eleven_on);

    let beside = demo.column(250, 10..20);
    drag((150.0, 100.0), (240.0, 47.0));
    assert!(
        demo.column(250, 10..20)
            .iter()
            .zip(&beside)
            .all(|(now, then)| now != then)
    );
}

#[test]
fn a_tiny_window_leaves_the_card_where_it_was() {
    let demo = Demo::start();
    demo.press(' ');
    demo.run(100);
    let before = [10, 150].map(|x| demo.column(x, 0..70));
    for size in [Size::new(1, 1), SIZE] {
        demo.compositor.resize(size, 1.0).unwrap();
        demo.run(100);
    }
    assert_eq!([10, 150].map(|x| demo.column(x, 0..70)), before);
}
