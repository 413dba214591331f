//! Seeded runs of everything at once.

use std::any::Any;
use std::cell::RefCell;

use fastrand::Rng;
use frameloop::bufferqueue::{BufferQueue, Mode};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{Button, PointerAction, PointerEvent};
use frameloop::surface::Surface;
use frameloop::view::{App, LayerId, LayerOptions, Transaction, ViewHandle};

use crate::rig::*;

struct Owned {
    id: LayerId,
    view: Option<ViewHandle<Probe>>,
    surface: Option<Surface>,
    _guard: Box<dyn Any>,
}

thread_local! {
    static LAYERS: RefCell<Vec<Owned>> = const { RefCell::new(Vec::new()) };
}

fn rect(random: &mut Rng) -> Rect {
    let (x, y) = (random.i32(-10..60), random.i32(-10..50));
    Rect::new(x, y, random.u32(0..40), random.u32(0..40))
}

fn color(random: &mut Rng) -> Color {
    Color::hex(random.u32(..)).with_alpha(random.u8(100..))
}

fn add(app: &App, options: LayerOptions, random: &mut Rng) -> Owned {
    let (id, view, surface, _guard): (_, _, _, Box<dyn Any>) = match random.u8(..3) {
        0 => {
            let layer = app.add_layer(options.color(color(random))).unwrap();
            (layer.id(), None, None, Box::new(layer))
        }
        1 => {
            let root = app.add_view(options, Probe::new(color(random))).unwrap();
            (root.id(), Some(root.handle()), None, Box::new(root))
        }
        _ => {
            let mode = random.choice([Mode::Fifo, Mode::NewestWins]).unwrap();
            let queue = BufferQueue::new((16, 16)).mode(mode);
            let (layer, surface) = app.add_surface(options, queue).unwrap();
            (layer.id(), None, Some(surface), Box::new(layer))
        }
    };
    Owned {
        id,
        view,
        surface,
        _guard,
    }
}

fn act(app: &App, layers: &mut Vec<Owned>, random: &mut Rng) {
    let other = random.choice(layers.iter()).map(|layer| layer.id);
    let other = other.filter(|_| random.bool());
    if layers.len() < random.usize(1..12) {
        let options = LayerOptions::new()
            .bounds(rect(random))
            .z(random.i32(-1..2));
        let options = other.map_or(options, |parent| options.parent(parent));
        return layers.push(add(app, options, random));
    }
    let index = random.usize(..layers.len());
    let Owned {
        id, view, surface, ..
    } = &mut layers[index];
    let (part, color) = (rect(random), color(random));
    let mut transaction = Transaction::new();
    match (random.u8(..8), view, surface) {
        (0, ..) => return drop(layers.swap_remove(index)),
        (1, ..) => transaction.z(*id, random.i32(-1..2)).parent(*id, other),
        (2, ..) => transaction
            .position(*id, part.origin())
            .alpha(*id, random.f32()),
        (3, Some(view), _) => return view.update(|_, cx| cx.set_bounds(part)).unwrap(),
        (_, Some(view), _) => {
            let mark = view.update(|view, cx| {
                view.marks.push((part, color));
                cx.invalidate_rect(part);
            });
            return mark.unwrap();
        }
        (_, _, Some(surface)) => {
            if let Ok(mut canvas) = surface.try_lock(Some(&part.translated(-20, -20).into())) {
                canvas.clear(color);
                if random.bool() {
                    canvas.set_desired_present(app.clock().now() + ms(random.u64(..40)));
                }
                canvas.post().unwrap();
            }
            return;
        }
        _ => transaction
            .color(*id, color)
            .visible(*id, random.u8(..4) > 0),
    };
    if let Err(error) = app.apply(&transaction) {
        assert!(error.to_string().contains("ancestor"), "{error}");
    }
}

#[test]
fn whatever_apps_do_the_screen_comes_to_rest_equal_to_a_full_redraw() {
    for seed in 0..12 {
        let (rig, mut random) = (Rig::new(), Rng::with_seed(seed));
        let apps = [rig.app("a"), rig.app("b")];
        for _ in 0..300 {
            let app = random.choice(&apps).unwrap();
            let (mut fork, at) = (random.fork(), rect(&mut random));
            match random.u8(..40) {
                0 => app.stall(ms(35)),
                1 => rig.compositor.set_visible(random.u8(..3) > 0),
                2 => rig
                    .compositor
                    .resize((100, random.u32(..3) * 40), 1.0)
                    .unwrap(),
                3..8 => {
                    let (down, up) = (PointerAction::Down, PointerAction::Up);
                    let actions = [
                        down(Button::Primary),
                        up(Button::Primary),
                        PointerAction::Move,
                    ];
                    let (action, x) = (random.choice(actions).unwrap(), at.left() as f32);
                    rig.compositor
                        .inject(PointerEvent::mouse(action, (x, 20.0)));
                }
                8..20 => rig.advance(ms(random.u64(..12))),
                _ => app.call(move |app| LAYERS.with_borrow_mut(|all| act(app, all, &mut fork))),
            }
        }
        if rig.compositor.stats().size.is_empty() {
            rig.compositor.resize((100, 80), 1.0).unwrap();
        }
        rig.compositor.set_visible(true);
        rig.settle();
        let (picture, stats) = (rig.compositor.screenshot().unwrap(), rig.compositor.stats());
        let layers = apps
            .iter()
            .map(|app| app.call(|_| LAYERS.with_borrow(Vec::len)));
        assert_eq!((stats.apps, stats.layers), (2, layers.sum()), "seed {seed}");

        // A new size has every view drawn, and every pixel composed, afresh.
        for size in [(1, 1).into(), stats.size] {
            rig.compositor.resize(size, 1.0).unwrap();
            rig.settle();
        }
        assert_eq!(picture, rig.compositor.screenshot().unwrap(), "seed {seed}");
        rig.compositor.join().unwrap();
    }
}
