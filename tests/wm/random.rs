//! Random opening, switching, resizing, stalling and killing, with every composed frame checked.

use std::collections::{BTreeMap, BTreeSet};

use frameloop::geometry::{Color, Rect};
use frameloop::view::AppHandle;
use frameloop::wm::{
    Edge, Mode, ShellEvent, TaskId, TaskStyle, Transaction, Transition, WindowAttributes,
};

use crate::rig::{Got, Picture, Rig, stall};

/// Only a gap has any blue, whatever is blended with whatever. A task's own colour has only green,
/// and shows only where its window is smaller than it.
const GAP: Color = Color::rgb(0, 0, 255);
const BACKDROP: u8 = 255;

struct Player {
    rig: Rig,
    random: fastrand::Rng,
    /// By their marks. The first is never killed.
    apps: BTreeMap<u8, (AppHandle, TaskId)>,
    /// The tasks in front, each with its bounds.
    front: Vec<(u8, Rect)>,
    with_dialogs: BTreeSet<u8>,
    /// The apps that have stalled, and those that have been named as late.
    stalled: BTreeSet<u8>,
    late: BTreeSet<u8>,
    stalls: bool,
    next_mark: u8,
}

impl Player {
    fn open(&mut self) -> u8 {
        self.next_mark += 2;
        let (app, task) = self.rig.app(self.next_mark);
        self.rig
            .apply(Transaction::new().set_style(task, TaskStyle::new(Color::rgb(0, BACKDROP, 0))));
        self.apps.insert(self.next_mark, (app, task));
        self.next_mark
    }

    fn any_app(&mut self) -> u8 {
        *self.random.choice(self.apps.keys()).unwrap()
    }

    /// A task that will be uncovered stays beneath, at whatever size it has.
    fn show(&mut self, first: u8, second: Option<u8>) {
        let uncovers = self.random.bool();
        self.show_by(first, second, uncovers);
    }

    fn show_by(&mut self, first: u8, second: Option<u8>, uncovers: bool) {
        let cut = self.random.u32(8..56);
        self.front = match second.filter(|&it| it != first) {
            Some(second) => vec![
                (first, Rect::new(0, 0, cut, 40)),
                (second, Rect::new(cut as i32, 0, 64 - cut, 40)),
            ],
            None => vec![(first, Rect::new(0, 0, 64, 40))],
        };
        let mut transaction = Transaction::new();
        for (mark, (_, task)) in &self.apps {
            if uncovers && self.front.iter().all(|it| it.0 != *mark) {
                transaction.lower(*task);
            }
        }
        for &(mark, bounds) in &self.front {
            transaction.set_mode(
                self.apps[&mark].1,
                if bounds.width() == 64 {
                    Mode::FullScreen
                } else {
                    Mode::Split(bounds)
                },
            );
            if !uncovers || mark == self.next_mark {
                transaction.show(self.apps[&mark].1);
            }
        }
        let transitions = [
            Transition::slide(Edge::Right),
            Transition::slide(Edge::Top),
            Transition::rise(),
            Transition::fade(),
        ];
        transitions
            .get(self.random.usize(..5))
            .inspect(|&&it| _ = transaction.transition(it));
        self.rig.apply(&transaction);
    }

    fn step(&mut self) {
        let (mark, other) = (self.any_app(), self.any_app());
        match self.random.u8(..12) {
            0 | 1 if self.next_mark < 120 => {
                let mark = self.open();
                self.show(mark, None);
            }
            0..=4 => self.show(mark, None),
            5..=7 => self.show(mark, Some(other)),
            8 if self.stalls => {
                self.stalled.insert(mark);
                stall(&self.apps[&mark].0, self.random.u64(20..400));
            }
            9 if mark != 12 => {
                // Nothing can cover the place of a task that dies with none beneath it.
                self.show(12, None);
                self.rig.advance(200);
                self.show_by(mark, None, false);
                self.rig.advance(self.random.u64(..300));
                let (window, _app) = (self.rig.window(mark).unwrap().id, self.apps.remove(&mark));
                self.rig
                    .shell(move |shell| shell.disconnect(window))
                    .unwrap();
                self.rig.advance(1);
                self.show(12, None);
            }
            10 if !self.stalled.contains(&mark) && self.with_dialogs.insert(mark) => {
                self.rig.add_to(
                    &self.apps[&mark].0,
                    WindowAttributes::dialog((4, 4)).dim(0.0),
                    mark + 1,
                );
            }
            _ => {}
        }
        self.check_input();
        self.rig
            .advance(self.random.choice([0, 5, 20, 60, 150, 900]).unwrap());
    }

    fn hear(&mut self) {
        for event in self.rig.events.take() {
            if let ShellEvent::Late(windows) = event {
                self.late
                    .extend(windows.iter().map(|it| it.app.parse::<u8>().unwrap()));
            }
        }
    }

    /// An app that has stalled may be answering an earlier press.
    fn check_input(&mut self) {
        self.rig.advance(1);
        self.rig.got.take();
        self.rig
            .click(self.random.u32(..64), self.random.choice([2, 20]).unwrap());
        self.rig.advance(1);
        for (mark, _) in self
            .rig
            .got
            .take()
            .into_iter()
            .filter(|it| it.1 == Got::Down && !self.stalled.contains(&(it.0 & !1)))
        {
            assert!(
                self.front.iter().any(|it| it.0 == mark & !1),
                "{mark} is leaving"
            );
            assert!(
                !self.with_dialogs.contains(&mark),
                "{mark} is under a dialog"
            );
        }
    }

    fn check_frame(&self, picture: &Picture, is_still: bool) {
        let has_late_app = !self.late.is_empty();
        assert!(
            picture.1.iter().all(|pixel| pixel & 0xFF == 0),
            "a gap at {:?}: {:?}",
            picture.0,
            picture.row(0)
        );
        let has_backdrop = |y| picture.row(y).iter().any(|run| run.0 == (0, BACKDROP));
        assert!(
            has_late_app || !has_backdrop(0) && !has_backdrop(39),
            "a window is too small: {:?}",
            picture.row(0)
        );
        // With nothing moving, each run is a whole window, which must be as wide as it was drawn.
        for ((mark, width), len) in picture.row(0).into_iter().filter(|_| is_still) {
            assert!(
                usize::from(width) == len || self.late.contains(&mark) || mark == 0 && has_late_app,
                "{:?}",
                picture.row(0)
            );
        }
    }
}

#[test]
fn no_frame_has_a_gap_or_a_wrong_size_and_no_leaving_or_covered_window_gets_a_press() {
    let (mut frames, mut still_frames, mut late_runs) = (0, 0, 0);
    for seed in 0..12 {
        let mut rig = Rig::without_shell(Some(frameloop::time::Simulation::new()));
        rig.start_shell();
        let permit = rig.shell(|shell| shell.permit());
        let wallpaper = move |app: &frameloop::view::App| {
            let window = app.add_window(WindowAttributes::wallpaper(permit))?;
            Ok::<_, frameloop::view::LayerError>((
                app.add_layer(
                    frameloop::view::LayerOptions::new()
                        .parent(window.id())
                        .color(GAP),
                )?,
                window,
            ))
        };
        rig.compositor.spawn_app("wallpaper", wallpaper).unwrap();
        let mut player = Player {
            rig,
            random: fastrand::Rng::with_seed(seed),
            apps: BTreeMap::new(),
            front: Vec::new(),
            with_dialogs: BTreeSet::new(),
            stalled: BTreeSet::new(),
            late: BTreeSet::new(),
            stalls: seed % 2 == 0,
            next_mark: 10,
        };
        let first = player.open();
        assert_eq!(player.rig.settled().1[0], 0xFF00_00FF);
        player.show(first, None);
        player.rig.settled();
        player.rig.pictures.take();
        for _ in 0..60 {
            player.step();
        }
        player.rig.advance(2000);
        player.hear();
        let moving = BTreeSet::from_iter(
            player
                .rig
                .records
                .take()
                .iter()
                .filter_map(|it| it.composed),
        );
        for picture in player.rig.pictures.take() {
            let is_still = !moving.contains(&picture.0);
            player.check_frame(&picture, is_still);
            still_frames += usize::from(is_still);
            frames += 1;
        }
        assert!(player.late.is_subset(&player.stalled), "seed {seed}");
        late_runs += usize::from(!player.late.is_empty());
        player.rig.advance(1000);
        player.show(first, None);
        player.rig.advance(1000);
        let picture = player.rig.compositor.screenshot().unwrap();
        assert_eq!(
            [0, 63].map(|x| picture.pixel(x, 0)),
            [Some(Color::rgb(first, 64, 0)); 2],
            "seed {seed}"
        );
    }
    assert!(
        frames > 2000 && still_frames > 40 && (1..12).contains(&late_runs),
        "{frames} frames, {still_frames} still, {late_runs} runs with a late app"
    );
}
