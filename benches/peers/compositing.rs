//! The compositor against pixman, tiny-skia, its own full redraw, and the speed of memory.

use std::thread;
use std::time::Duration;

use frameloop::geometry::{Color, Rect, Rotation};
use frameloop::tiny_skia_0_12::{
    BlendMode, FillRule, PathBuilder, Pixmap, PixmapPaint, PixmapRef, Transform,
};

use crate::memory_limit::Limit;
use crate::pixman::Pixman;
use crate::race::{Race, median, time};
use crate::stacks::{self, Layer, SCREEN, Stack};

/// Prints the rows that `wanted` accepts.
pub fn rows(wanted: &dyn Fn(&str) -> bool) {
    for (name, layers) in [
        ("blend", stacks::blend as fn() -> _),
        ("blend-ui", stacks::ui),
        ("windows", stacks::windows),
    ] {
        if wanted(name) {
            against_pixman(name, &layers());
        }
    }
    if wanted("blend-skia") {
        against_tiny_skia(&stacks::blend());
    }
    if wanted("damage") {
        against_a_full_redraw(&stacks::windows());
    }
    if wanted("rotation") {
        cost_of_rotation("blend", &stacks::blend());
        cost_of_rotation("windows", &stacks::windows());
        cost_of_rotation("blend-ui", &stacks::ui());
        cost_of_rotation("one opaque layer", &stacks::sprites(0));
    }
    if wanted("layers") {
        cost_of_a_layer();
    }
    if wanted("one-thread") {
        against_two_threads(&stacks::blend());
    }
}

/// The contestants take turns, each drawing a few frames, of which the median counts, in ms.
fn race<const N: usize>(frames: [&mut dyn FnMut() -> Duration; N]) -> Race<N> {
    let mut turns = frames.map(|frame| move || median((0..7).map(|_| frame().as_secs_f64() * 1e3)));
    Race::run(turns.each_mut().map(|turn| turn as &mut dyn FnMut() -> f64))
}

impl Race<3> {
    /// For a race of frameloop, a peer and the memory limit.
    fn print_with_limit(&self, name: &str, peer: &str) {
        let (ratio, multiple) = (self.ratio(1, 0), self.ratio(0, 2));
        let [ours, theirs, limit] = [0, 1, 2].map(|contestant| self.cost(contestant));
        println!(
            "{name} {ratio:.2}  frameloop {ours:.3} ms, {peer} {theirs:.3} ms; \
             {multiple:.2} times the memory limit of {limit:.3} ms"
        );
    }
}

fn against_pixman(name: &str, layers: &[Layer]) {
    let mut pixman = match Pixman::load(layers) {
        Ok(pixman) => pixman,
        Err(error) => return println!("{name} skipped  it needs libpixman-1-dev: {error}"),
    };
    let (mut ours, mut limit) = (Stack::new(layers), Limit::new(layers));
    ours.picture.fill(0);
    let race = race([
        &mut || time(|| ours.redraw()),
        &mut || time(|| pixman.redraw()),
        &mut || time(|| limit.touch(SCREEN.into())),
    ]);
    assert!(ours.picture == pixman.picture(), "the pictures differ");
    race.print_with_limit(name, "pixman");
}

fn against_tiny_skia(layers: &[Layer]) {
    let (mut ours, mut limit) = (Stack::new(layers), Limit::new(layers));
    let mut theirs = Pixmap::new(SCREEN.width, SCREEN.height).unwrap();
    let mut draw = |layer: &Layer| {
        let rect = layer.rect;
        let image = PixmapRef::from_bytes(layer.pixels.as_flattened(), rect.width(), rect.height());
        let mut paint = PixmapPaint::default();
        if layer.opaque {
            paint.blend_mode = BlendMode::Source;
        }
        theirs.draw_pixmap(
            rect.left(),
            rect.top(),
            image.unwrap(),
            &paint,
            Transform::identity(),
            None,
        );
    };
    let race = race([
        &mut || time(|| ours.redraw()),
        &mut || time(|| layers.iter().for_each(&mut draw)),
        &mut || time(|| limit.touch(SCREEN.into())),
    ]);
    for (ours, theirs) in ours.picture.iter().zip(theirs.pixels()) {
        let theirs = [255, theirs.red(), theirs.green(), theirs.blue()];
        assert!((ours.to_be_bytes().iter().zip(theirs)).all(|(a, b)| a.abs_diff(b) <= 1));
    }
    race.print_with_limit("blend-skia", "tiny-skia");
}

fn against_a_full_redraw(layers: &[Layer]) {
    let (mut partial, mut full, mut limit) =
        (Stack::new(layers), Stack::new(layers), Limit::new(layers));
    let (front, mut step) = (layers[layers.len() - 1].rect, 0);
    let race = race([
        &mut || partial.change_a_patch(),
        &mut || {
            full.change_a_patch();
            time(|| full.redraw())
        },
        &mut || {
            step += 1;
            time(|| limit.touch(stacks::patch(step).translated(front.left(), front.top())))
        },
    ]);
    assert!(partial.picture == full.picture, "the pictures differ");
    race.print_with_limit("damage", "full redraw");
}

/// The ratio is that of the slowest turn to none.
fn cost_of_rotation(name: &str, layers: &[Layer]) {
    use Rotation::*;
    let [mut a, mut b, mut c, mut d] = [Deg0, Deg90, Deg180, Deg270].map(|rotation| {
        let mut stack = Stack::new(layers);
        move || time(|| stack.redraw_turned(rotation))
    });
    let race = race([&mut a, &mut b, &mut c, &mut d]);
    let worst = (1..4).map(|it| race.ratio(it, 0)).fold(0.0, f64::max);
    let costs = [0, 1, 2, 3].map(|it| format!("{:.2} ms at {}°", race.cost(it), it * 90));
    println!("rotation {worst:.2}  {name}: {}", costs.join(", "));
}

/// Every layer moves in every frame. The ratio is a layer's cost among 40 over that among 4,000.
fn cost_of_a_layer() {
    const COUNTS: [usize; 3] = [40, 400, 4000];
    let [mut few, mut more, mut most] = COUNTS.map(|count| {
        let mut stack = Stack::new(&stacks::sprites(count));
        move || time(|| stack.move_all()) / count as u32
    });
    let race = race([&mut few, &mut more, &mut most]);
    let costs = [0, 1, 2].map(|i| format!("{:.2} µs among {}", race.cost(i) * 1e3, COUNTS[i]));
    println!(
        "layers {:.2}  a moving layer costs {}",
        race.ratio(0, 2),
        costs.join(", ")
    );
}

/// Would a second thread pay? Each takes half of the picture, alone and then while an app draws.
fn against_two_threads(layers: &[Layer]) {
    let half = |top| Stack::showing(layers, Rect::new(0, top, SCREEN.width, SCREEN.height / 2));
    let disc = PathBuilder::from_circle(960.0, 540.0, 530.0).unwrap();
    let [alone, beside_an_app] = [false, true].map(|app_draws| {
        let (mut whole, mut upper, mut lower) = (Stack::new(layers), half(0), half(540));
        let frame = |compose: &mut dyn FnMut(), canvas: &mut Pixmap| {
            let draw = || {
                canvas.fill_path(
                    &disc,
                    &Color::WHITE.with_alpha(99).into(),
                    FillRule::Winding,
                    Transform::identity(),
                    None,
                )
            };
            time(|| {
                thread::scope(|scope| {
                    app_draws.then(|| scope.spawn(draw));
                    compose();
                });
            })
        };
        let mut split = || {
            thread::scope(|scope| {
                scope.spawn(|| upper.redraw());
                lower.redraw();
            });
        };
        let [mut a, mut b] = [(); 2].map(|()| Pixmap::new(SCREEN.width, SCREEN.height).unwrap());
        let race = race([&mut || frame(&mut || whole.redraw(), &mut a), &mut || {
            frame(&mut split, &mut b)
        }]);
        assert!(whole.picture == [upper.picture, lower.picture].concat());
        race
    });
    println!(
        "one-thread {:.2}  while an app draws, one thread {:.3} ms, two {:.3} ms; alone, {:.3} and {:.3} ms",
        beside_an_app.ratio(1, 0),
        beside_an_app.cost(0),
        beside_an_app.cost(1),
        alone.cost(0),
        alone.cost(1),
    );
}
