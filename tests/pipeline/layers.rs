//! The layer tree, and transactions.

use frameloop::geometry::{Color, MAX_SIDE, Rect, Size};
use frameloop::render::{MAX_DEPTH, MAX_LAYERS, SceneError};
use frameloop::view::{App, LayerError, LayerId, LayerOptions, Transaction};

use crate::rig::*;

fn add(app: &App, options: LayerOptions) -> Result<LayerId, SceneError> {
    let layer = app.add_layer(options).map_err(scene_error)?;
    let id = layer.id();
    layer.detach();
    Ok(id)
}

fn scene_error(error: LayerError) -> SceneError {
    match error {
        LayerError::Scene(error) => error,
        other => panic!("{other}"),
    }
}

fn square(x: i32, color: Color) -> LayerOptions {
    LayerOptions::new()
        .bounds(Rect::new(x, 0, 20, 20))
        .color(color)
}

#[test]
fn layers_of_different_apps_blend_in_z_order() {
    let rig = Rig::new();
    rig.app("front")
        .call(|app| add(app, square(10, RED).z(1).alpha(0.5)))
        .unwrap();
    rig.app("back")
        .call(|app| add(app, square(0, BLUE)))
        .unwrap();
    rig.settle();
    let expected = [
        BLUE,
        Color::rgb(128, 0, 127),
        Color::rgb(128, 0, 0),
        Color::BLACK,
    ];
    assert_eq!([5, 15, 25, 35].map(|x| rig.pixel(x, 5)), expected);
}

#[test]
fn a_child_follows_its_parent() {
    let rig = Rig::new();
    let app = rig.app("a");
    let group = app.call(|app| add(app, LayerOptions::new())).unwrap();
    let child = app
        .call(move |app| add(app, square(0, RED).parent(group)))
        .unwrap();
    let red_columns = |transaction: &Transaction| {
        let transaction = transaction.clone();
        app.call(move |app| app.apply(&transaction)).unwrap();
        rig.settle();
        let mut red = (0..100).filter(|&x| rig.pixel(x, 0) == RED);
        red.next().map(|first| first..=red.next_back().unwrap())
    };
    let new = Transaction::new;
    assert_eq!(red_columns(new().position(group, (30, 0))), Some(30..=49));
    assert_eq!(red_columns(new().scale(group, 2.0)), Some(30..=69));
    assert_eq!(
        red_columns(new().crop(group, Some(Rect::new(5, 0, 5, 5)))),
        Some(40..=49)
    );
    assert_eq!(red_columns(new().visible(group, false)), None);
    assert_eq!(red_columns(new().parent(child, None)), Some(0..=19));
    let narrow = new().size(child, Some(Size::new(3, 3))).clone();
    assert_eq!(
        red_columns(new().size(child, None).merge(&narrow)),
        Some(0..=2)
    );
}

#[test]
fn a_transaction_made_in_a_frame_shows_with_that_frames_pixels() {
    let rig = Rig::new();
    let (app, view) = rig.show("a", Rect::new(0, 40, 20, 20), RED);
    let marker = app.call(|app| add(app, square(0, RED))).unwrap();
    rig.settle();
    view.post(move |view, cx| {
        (view.color, view.cost) = (GREEN, ms(35));
        view.on_frame = Box::new(move |_, cx| {
            cx.app()
                .apply(Transaction::new().color(marker, GREEN))
                .unwrap();
        });
        cx.invalidate();
    });
    for _ in 0..80 {
        rig.advance(ms(1));
        assert_eq!(rig.pixel(0, 0), rig.pixel(0, 40));
    }
    assert_eq!(rig.pixel(0, 0), GREEN);
}

#[test]
fn a_refused_transaction_changes_nothing() {
    let rig = Rig::new();
    let foreign = rig
        .app("other")
        .call(|app| add(app, square(60, BLUE)))
        .unwrap();
    rig.app("a").call(move |app| {
        let [a, b] = [0, 20].map(|x| add(app, square(x, RED)).unwrap());
        let refusal = |bad: &Transaction| {
            let mut whole = Transaction::new();
            whole.color(a, GREEN).parent(a, Some(b)).merge(bad);
            scene_error(app.apply(&whole).unwrap_err())
        };
        let (new, huge) = (Transaction::new, Size::new(MAX_SIDE + 1, 1));
        assert_eq!(refusal(new().alpha(b, 1.5)), SceneError::Alpha(1.5));
        assert_eq!(
            refusal(new().size(b, Some(huge))),
            SceneError::TooLarge(huge)
        );
        assert_eq!(refusal(new().parent(b, Some(a))), SceneError::Cycle);
        assert_eq!(
            refusal(new().visible(foreign, false)),
            SceneError::NoSuchLayer
        );
        app.apply(new().parent(b, Some(a))).unwrap();
    });
    rig.settle();
    assert_eq!([0, 20, 60].map(|x| rig.pixel(x, 0)), [RED, RED, BLUE]);
}

#[test]
fn too_many_layers_or_levels_or_pixels_are_refused() {
    let rig = Rig::new();
    rig.app("a").call(|app| {
        let huge = Rect::new(0, 0, 1, MAX_SIDE + 1);
        let refused = app.add_view(LayerOptions::new().bounds(huge), Probe::new(RED));
        assert_eq!(
            scene_error(refused.unwrap_err()),
            SceneError::TooLarge(huge.size())
        );

        let mut options = square(0, RED);
        for _ in 0..MAX_DEPTH {
            options = options.parent(add(app, options).unwrap());
        }
        assert_eq!(add(app, options), Err(SceneError::TooDeep));
        for _ in MAX_DEPTH..MAX_LAYERS {
            add(app, LayerOptions::new()).unwrap();
        }
        assert_eq!(
            add(app, LayerOptions::new()),
            Err(SceneError::TooManyLayers)
        );
    });
    rig.settle();
    assert_eq!(rig.compositor.stats().layers, MAX_LAYERS);

    // The limit is the whole compositor's, so it refuses the app that passes it.
    rig.app("late")
        .call(|app| add(app, square(0, GREEN)))
        .unwrap();
    rig.settle();
    assert_eq!((rig.compositor.stats().apps, rig.pixel(0, 0)), (1, RED));
    let error = rig.compositor.join().unwrap_err().to_string();
    assert!(
        error.contains("\"late\"") && error.contains("4096 layers"),
        "{error}"
    );
}

#[test]
fn a_view_that_grows_too_large_ends_its_app_with_an_error() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(0, 0, 5, 5), RED);
    view.post(|_, cx| cx.set_bounds(Rect::new(0, 0, 20_000, 5)));
    rig.settle();
    let error = rig.compositor.join().unwrap_err().to_string();
    assert!(error.contains("20000x5"), "{error}");
}

#[test]
fn the_damage_flash_tints_what_changed_for_one_frame() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(0, 0, 50, 50), GREEN);
    view.post(|_, cx| {
        cx.app().set_damage_flash(true);
        cx.invalidate_rect(Rect::new(0, 0, 5, 5));
    });
    let mut seen = Vec::new();
    for _ in 0..60 {
        rig.advance(ms(1));
        assert_eq!(rig.pixel(5, 5), GREEN);
        seen.push(rig.pixel(4, 4));
    }
    seen.dedup();
    assert_eq!(seen, [GREEN, Color::rgb(128, 127, 128), GREEN]);
    rig.settle();
    assert_eq!(rig.compositor.stats().frames, 3);
}

#[test]
fn a_view_that_a_transaction_shows_again_draws_what_it_missed() {
    let rig = Rig::new();
    let (_app, view) = rig.show("a", Rect::new(0, 0, 10, 10), RED);
    let show = |visible| {
        view.post(move |_, cx| {
            let mut transaction = Transaction::new();
            transaction.visible(cx.layer(), visible);
            cx.app().apply(&transaction).unwrap();
        });
        rig.settle();
    };
    show(false);
    view.post(|view, cx| {
        view.color = GREEN;
        cx.invalidate();
    });
    rig.settle();
    let frames = rig.compositor.stats().frames;
    show(true);
    assert_eq!(rig.pixel(0, 0), GREEN);
    assert_eq!(rig.compositor.stats().frames, frames + 1, "red was shown");
}

#[test]
fn a_layer_can_begin_hidden_and_change_how_it_takes_input() {
    use frameloop::input::{KeyEvent, PointerAction, PointerEvent};

    let rig = Rig::new();
    let (_, back) = rig.show("back", Rect::new(0, 0, 20, 20), BLUE);
    let app = rig.app("front");
    let options = LayerOptions::new().visible(false);
    let front = app.add(options, Color::rgba(255, 0, 0, 128));
    let ids = Log::default();
    let theirs = ids.clone();
    front.post(move |_, cx| theirs.push(cx.layer()));
    rig.settle();
    let id = ids.take()[0];
    assert_eq!((rig.pixel(5, 5), front.draws().len()), (BLUE, 0));

    // How many of a move and a key each view gets, after a transaction.
    let inputs = |transaction: &Transaction| {
        let transaction = transaction.clone();
        app.call(move |app| app.apply(&transaction)).unwrap();
        rig.settle();
        let _earlier = [&front, &back].map(Watched::inputs);
        rig.compositor
            .inject(PointerEvent::mouse(PointerAction::Move, (5.0, 5.0)));
        rig.compositor.inject(KeyEvent::press('a'));
        rig.settle();
        [&front, &back].map(|it| it.inputs().len())
    };
    let new = Transaction::new;
    assert_eq!(inputs(new().visible(id, true)), [2, 0]);
    assert_eq!(rig.pixel(5, 5), Color::rgb(128, 0, 127));
    assert_eq!(inputs(new().touchable(id, false)), [1, 1]);
    assert_eq!(inputs(new().focusable(id, false).opaque(id, true)), [0, 2]);
    assert_eq!(rig.pixel(5, 5), Color::rgb(128, 0, 0));
}
