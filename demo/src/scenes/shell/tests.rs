//! The shell on simulated time, with apps of one colour each.

use std::time::Duration;

use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::geometry::Color;
use frameloop::input::{Button, Key, KeyEvent, PointerAction, PointerEvent};
use frameloop::surface::Canvas;
use frameloop::time::Simulation;
use frameloop::view::{AppHandle, View};
use frameloop::wm::WindowManager;

const RED: Color = Color::hex(0xFF0000);
const GREEN: Color = Color::hex(0x00FF00);

struct Fill(Color);

impl View for Fill {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(self.0);
    }
}

struct Desk {
    apps: [AppHandle; 2],
    compositor: Compositor,
    simulation: Simulation,
}

impl Desk {
    fn new() -> Self {
        let (simulation, compositor) = (
            Simulation::new(),
            Compositor::headless(HeadlessOptions::new().size((480, 280))).unwrap(),
        );
        let manager = WindowManager::start(&compositor).unwrap();
        compositor
            .spawn_app("shell", move |app| {
                super::start(app, &manager, Default::default())
            })
            .unwrap();
        let apps = [RED, GREEN].map(|color| {
            simulation.advance(Duration::from_millis(100)).unwrap();
            compositor
                .spawn_app("fill", move |app| app.show(Fill(color)))
                .unwrap()
        });
        Self {
            apps,
            compositor,
            simulation,
        }
    }

    /// The apps that are seen at a sixth, a third and five sixths of the width, once all is still.
    fn seen(&self) -> String {
        self.simulation.advance(Duration::from_secs(1)).unwrap();
        let picture = self.compositor.screenshot().unwrap();
        let letter = |x| match picture.pixel(x, 20).unwrap() {
            RED => 'r',
            GREEN => 'g',
            _ => '.',
        };
        [80, 160, 400].map(letter).into_iter().collect()
    }

    fn press(&self, key: Key) -> String {
        self.compositor.inject(KeyEvent::press(key));
        self.compositor.inject(KeyEvent::release(key));
        self.seen()
    }

    fn drag(&self, from: (f32, f32), to: (f32, f32)) -> String {
        let (down, up) = (
            PointerAction::Down(Button::Primary),
            PointerAction::Up(Button::Primary),
        );
        for (action, at) in [(down, from), (PointerAction::Move, to), (up, to)] {
            self.compositor.inject(PointerEvent::mouse(action, at));
            self.simulation.advance(Duration::from_millis(100)).unwrap();
        }
        self.seen()
    }
}

#[test]
fn keys_switch_split_and_go_home_and_the_divider_moves() {
    let desk = Desk::new();
    assert_eq!(desk.seen(), "ggg");
    assert_eq!(
        [2, 4].map(|key| desk.press(Key::Function(key))),
        ["rrr", "rrg"]
    );
    assert_eq!(desk.drag((240.0, 100.0), (120.0, 100.0)), "rgg");
    desk.apps[1].handler().quit();
    assert_eq!(desk.seen(), "rrr");
    assert_eq!(desk.press(Key::Home), "...");
    desk.apps[0]
        .post(|app| {
            let window = app
                .add_window(frameloop::wm::WindowAttributes::app())
                .unwrap();
            app.keep((window.show(Fill(GREEN)), window));
        })
        .unwrap();
    assert_eq!(desk.seen(), "...");
    assert_eq!(desk.drag((200.0, 256.0), (200.0, 256.0)), "rrr");
}

#[test]
fn a_swipe_goes_through_only_if_it_is_long_and_recents_open_and_close_apps() {
    let desk = Desk::new();
    desk.seen();
    assert_eq!(
        [60.0, 300.0].map(|x| desk.drag((2.0, 100.0), (x, 100.0))),
        ["ggg", "rrr"]
    );
    assert_eq!(
        [250.0, 40.0].map(|y| desk.drag((300.0, 278.0), (300.0, y))),
        ["rrr", "..."]
    );
    assert_eq!(desk.press(Key::Function(3)), "...");
    let picture = desk.compositor.screenshot().unwrap();
    assert_eq!(
        [130, 350].map(|x| picture.pixel(x, 160).unwrap()),
        [RED, GREEN]
    );
    desk.drag((209.0, 92.0), (209.0, 92.0));
    assert_eq!(desk.compositor.stats().apps, 2);
    assert_eq!(desk.drag((240.0, 160.0), (240.0, 160.0)), "ggg");
}
