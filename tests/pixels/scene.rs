use frameloop::bufferqueue::{AcquiredBuffer, BufferQueue};
use frameloop::geometry::{Color, Point, Rect, Region, Size};
use frameloop::render::{MAX_DEPTH, MAX_LAYERS, NodeId, Property, Scene, SceneError};
use frameloop::surface::Surface;
use frameloop::tiny_skia_0_12::{FilterQuality, Pixmap, PixmapPaint, Transform};

const SIZE: Size = Size::new(100, 100);
const BLACK: u32 = 0xFF00_0000;

struct Screen {
    scene: Scene,
    pixels: Vec<u32>,
}

impl Screen {
    fn new() -> Self {
        let (scene, pixels) = (Scene::new(SIZE).unwrap(), vec![0; 10_000]);
        Self { scene, pixels }
    }

    fn set(&mut self, layer: NodeId, property: Property) {
        self.scene.set(layer, property).unwrap();
    }

    fn square(&mut self, rect: Rect, color: Color) -> NodeId {
        let layer = self.scene.add().unwrap();
        self.set(layer, Property::Position(rect.origin()));
        self.set(layer, Property::Size(Some(rect.size())));
        self.set(layer, Property::Color(color));
        layer
    }

    fn compose(&mut self) -> Region {
        self.scene.compose(&mut self.pixels, 1).unwrap().clone()
    }

    fn at(&mut self, x: usize, y: usize) -> u32 {
        self.compose();
        self.pixels[y * 100 + x] ^ BLACK
    }
}

fn buffer(size: (u32, u32), pixels: &[[u8; 4]]) -> AcquiredBuffer {
    let (producer, consumer) = BufferQueue::new(size).build().unwrap();
    let mut buffer = producer.try_dequeue().unwrap();
    buffer.data_mut().copy_from_slice(pixels.as_flattened());
    buffer.queue().unwrap();
    consumer.try_acquire().unwrap()
}

#[test]
fn only_the_uncovered_part_of_a_change_is_repainted() {
    let mut screen = Screen::new();
    let back = screen.square(Rect::new(0, 0, 20, 10), Color::WHITE);
    let cover = screen.square(Rect::new(10, 0, 50, 50), Color::hex(0x112233));
    assert_eq!(screen.compose().area(), SIZE.area());
    screen.set(back, Property::Color(Color::WHITE));
    assert!(screen.scene.damage().is_empty() && screen.compose().is_empty());

    screen.set(back, Property::Color(Color::hex(0xFF)));
    screen.pixels.fill(0);
    assert_eq!(screen.compose().rects(), [Rect::new(0, 0, 10, 10)]);
    assert_eq!(
        screen.pixels.iter().filter(|&&pixel| pixel != 0).count(),
        100
    );

    screen.set(cover, Property::Alpha(0.99));
    screen.compose();
    screen.set(back, Property::Position(Point::new(0, 80)));
    assert_eq!(
        screen.compose().rects(),
        [0, 80].map(|y| Rect::new(0, y, 20, 10))
    );
}

#[test]
fn a_buffers_damage_is_repainted_and_the_buffer_that_it_replaces_released() {
    let mut screen = Screen::new();
    let (producer, consumer) = BufferQueue::new((30, 30)).buffers(2).build().unwrap();
    let (mut surface, layer) = (Surface::new(producer), screen.scene.add().unwrap());
    screen.set(layer, Property::Position(Point::new(50, 60)));
    let mut show = |screen: &mut Screen, x| {
        let mut canvas = surface
            .try_lock(Some(&Rect::new(x, 0, 2, 2).into()))
            .unwrap();
        canvas.clear(Color::WHITE);
        canvas.post().unwrap();
        let frame = consumer.try_acquire().unwrap();
        let id = frame.id();
        screen.scene.set_buffer(layer, frame).unwrap();
        (id, screen.compose())
    };
    let (first, _) = show(&mut screen, 0);
    assert_eq!(show(&mut screen, 4).1.rects(), [Rect::new(54, 60, 2, 2)]);
    assert_eq!(show(&mut screen, 8).0, first);
}

#[test]
fn stretching_interpolates_between_pixel_centres() {
    let mut screen = Screen::new();
    let layer = screen.scene.add().unwrap();
    let corners = [
        [0, 0, 0, 255],
        [200, 0, 0, 255],
        [0, 0, 100, 255],
        [200, 0, 100, 255],
    ];
    screen
        .scene
        .set_buffer(layer, buffer((2, 2), &corners))
        .unwrap();
    screen.set(layer, Property::Size(Some(Size::new(4, 4))));
    let expected = |x: usize, y: usize| [0, 50, 150, 200][x] << 16 | [0, 25, 75, 100][y];
    for (x, y) in (0..16).map(|i| (i % 4, i / 4)) {
        assert_eq!(screen.at(x, y), expected(x, y), "{x}, {y}");
    }
    screen.set(layer, Property::Size(None));
    screen.set(layer, Property::Scale(0.5));
    assert_eq!((screen.at(0, 0), screen.at(1, 0)), (100 << 16 | 50, 0));
}

#[test]
fn children_inherit_scale_and_outlive_their_parent_unseen() {
    let mut screen = Screen::new();
    let parent = screen.scene.add().unwrap();
    let child = screen.square(Rect::new(5, 5, 5, 5), Color::WHITE);
    screen.set(child, Property::Parent(Some(parent)));
    screen.compose();
    screen.set(parent, Property::Scale(3.0));
    assert_eq!(
        screen.compose().rects(),
        [Rect::new(5, 5, 5, 5), Rect::new(15, 15, 15, 15)]
    );
    screen.scene.remove(parent).unwrap();
    assert_eq!((screen.at(7, 7), screen.at(20, 20)), (0, 0));
    screen.set(child, Property::Parent(None));
    assert_eq!(screen.at(7, 7), 0xFFFFFF);
}

#[test]
fn extreme_values_are_drawn_or_culled_without_overflow() {
    let mut screen = Screen::new();
    let layer = screen.scene.add().unwrap();
    for scale in [f32::MIN_POSITIVE, 0.3, 1.0, 1e4, 1e9, f32::MAX] {
        for at in [i32::MIN, -20_000, -1, 0, 99, i32::MAX] {
            screen.set(layer, Property::Scale(scale));
            screen.set(layer, Property::Position(Point::new(at, at)));
            screen.compose();
            screen
                .scene
                .set_buffer(layer, buffer((3, 2), &[[255; 4]; 6]))
                .unwrap();
            screen.compose();
            assert!(
                screen
                    .pixels
                    .iter()
                    .all(|&pixel| pixel == BLACK || pixel == u32::MAX)
            );
        }
    }
}

#[test]
fn a_picture_with_no_height_is_skipped_and_then_repainted_in_full() {
    let mut screen = Screen::new();
    screen.square(Rect::new(0, 0, 5, 5), Color::WHITE);
    screen.compose();
    screen.scene.resize(Size::new(100, 0)).unwrap();
    assert!(screen.scene.compose(&mut [], 1).unwrap().is_empty());
    screen.scene.resize(SIZE).unwrap();
    assert_eq!(screen.compose().area(), SIZE.area());
}

#[test]
fn limits_and_bad_values_are_refused() {
    let mut scene = Scene::new(SIZE).unwrap();
    let layers: Vec<_> = (0..MAX_LAYERS).map(|_| scene.add().unwrap()).collect();
    assert_eq!(scene.add(), Err(SceneError::TooManyLayers));

    let mut nest =
        |child: usize, parent| scene.set(layers[child], Property::Parent(Some(layers[parent])));
    (1..MAX_DEPTH).for_each(|level| nest(level, level - 1).unwrap());
    assert_eq!(nest(MAX_DEPTH, MAX_DEPTH - 1), Err(SceneError::TooDeep));
    assert_eq!(nest(0, 100), Err(SceneError::TooDeep));
    assert_eq!(nest(1, 100), Ok(()));
    assert_eq!(nest(1, 5), Err(SceneError::Cycle));
    assert_eq!(nest(200, 200), Err(SceneError::Cycle));

    let huge = Size::new(16_385, 1);
    assert_eq!(Scene::new(huge).unwrap_err(), SceneError::TooLarge(huge));
    let alphas = [-0.1, 1.1, f32::NAN].map(Property::Alpha);
    let scales = [0.0, -1.0, f32::INFINITY, f32::NAN].map(Property::Scale);
    for bad in alphas
        .into_iter()
        .chain(scales)
        .chain([Property::Size(Some(huge))])
    {
        assert!(scene.set(layers[0], bad).is_err(), "{bad:?}");
    }
    assert_eq!(scene.compose(&mut [0; 5], 0), Err(SceneError::Target(5)));

    scene.remove(layers[7]).unwrap();
    scene.add().unwrap();
    assert_eq!(scene.remove(layers[7]), Err(SceneError::NoSuchLayer));
    assert_eq!(
        Screen::new().scene.remove(layers[0]),
        Err(SceneError::NoSuchLayer)
    );
}

#[test]
fn stretching_is_within_rounding_of_tiny_skias() {
    let rng = &mut fastrand::Rng::with_seed(3);
    for _ in 0..10 {
        let (width, height) = (rng.u32(1..150), rng.u32(1..150));
        let mut image = Pixmap::new(width, height).unwrap();
        let pixels = image.data_mut().as_chunks_mut().0;
        pixels.fill_with(|| crate::random_color(rng).premultiplied());
        let mut screen = Screen::new();
        let layer = screen.scene.add().unwrap();
        screen
            .scene
            .set_buffer(layer, buffer((width, height), pixels))
            .unwrap();
        screen.set(layer, Property::Size(Some(SIZE)));
        screen.compose();

        let mut theirs = Pixmap::new(100, 100).unwrap();
        let paint = PixmapPaint {
            quality: FilterQuality::Bilinear,
            ..PixmapPaint::default()
        };
        let stretch = Transform::from_scale(100.0 / width as f32, 100.0 / height as f32);
        theirs.draw_pixmap(0, 0, image.as_ref(), &paint, stretch, None);
        for (ours, theirs) in screen.pixels.iter().zip(theirs.data().chunks(4)) {
            let errors = ours
                .to_be_bytes()
                .into_iter()
                .skip(1)
                .zip(theirs)
                .map(|(a, &b)| a.abs_diff(b));
            assert!(
                errors.max() <= Some(3),
                "{width}x{height}: {ours:x}, {theirs:x?}"
            );
        }
    }
}

#[test]
fn a_shrunken_layer_is_the_average_of_all_its_pixels() {
    for offset in 0..8 {
        let level = |index: usize| if index % 8 == offset { 255 } else { 0 };
        let columns = Vec::from_iter((0..64 * 64).map(|i| [level(i), 0, level(i / 64), 255]));
        let mut screen = Screen::new();
        let layer = screen.scene.add().unwrap();
        (screen.scene.set_buffer(layer, buffer((64, 64), &columns))).unwrap();
        screen.set(layer, Property::Scale(0.125));
        assert!(
            (0..64).all(|i| screen.at(i % 8, i / 8) == 0x20_00_20),
            "{offset}"
        );
        // One axis shrinks while the other grows.
        screen.set(layer, Property::Size(Some(Size::new(64, 800))));
        assert!(
            (0..800).all(|i| screen.at(i % 8, i / 8) >> 16 == 0x20),
            "{offset}"
        );
    }
}

#[test]
fn a_scaled_layer_samples_all_of_its_crop_and_nothing_outside_it() {
    let rng = &mut fastrand::Rng::with_seed(5);
    for _ in 0..200 {
        let crop = Rect::new(
            rng.i32(0..6),
            rng.i32(0..6),
            rng.u32(12..24),
            rng.u32(12..24),
        );
        let (right, bottom) = (crop.right() - 1, crop.bottom() - 1);
        let corner = Point::new(
            [crop.left(), right][rng.usize(..2)],
            [crop.top(), bottom][rng.usize(..2)],
        );
        let color =
            |at| [u8::from(!crop.contains(at)), u8::from(at == corner), 0, 1].map(|it| it * 255);
        let pixels = Vec::from_iter(crate::points(Rect::new(0, 0, 32, 32)).map(color));
        let mut screen = Screen::new();
        let [parent, layer] = [(); 2].map(|()| screen.scene.add().unwrap());
        (screen.scene.set_buffer(layer, buffer((32, 32), &pixels))).unwrap();
        screen.set(layer, Property::Parent(Some(parent)));
        screen.set([parent, layer][rng.usize(..2)], Property::Crop(Some(crop)));
        let scale = [0.13, 0.3, 0.45, 1.7, 3.0][rng.usize(..5)];
        screen.set(parent, Property::Scale(scale));
        screen.compose();
        let seen = screen.pixels.iter().fold(0, |seen, pixel| seen | pixel);
        assert!(
            seen & 0xFF_0000 == 0 && seen & 0xFF00 != 0,
            "{crop:?} at {scale}: {seen:x}"
        );
    }
}

/// An opaque blue child that covers its red parent.
fn blue_on_red(screen: &mut Screen, bounds: Rect) -> NodeId {
    let parent = screen.square(bounds, Color::hex(0xFF0000));
    let child = screen.square(bounds.size().into(), Color::hex(0x0000FF));
    screen.set(child, Property::Parent(Some(parent)));
    parent
}

#[test]
fn a_group_fades_as_one_picture() {
    let mut screen = Screen::new();
    let parent = blue_on_red(&mut screen, Rect::new(0, 0, 10, 10));
    screen.set(parent, Property::Alpha(0.5));
    assert_eq!(screen.at(5, 5), 0x40_00_80);
    screen.set(parent, Property::Alpha(1.0));
    screen.set(parent, Property::GroupAlpha(0.5));
    assert_eq!(screen.at(5, 5), 0x00_00_80);

    let outer = screen.square(Rect::new(0, 0, 10, 10), Color::hex(0x00FF00));
    screen.set(parent, Property::Parent(Some(outer)));
    screen.set(outer, Property::GroupAlpha(0.5));
    assert_eq!(screen.at(5, 5), 0x00_40_40);
}

#[test]
fn round_corners_are_smooth_and_show_what_is_behind_the_whole_group() {
    let mut screen = Screen::new();
    let behind = screen.square(SIZE.into(), Color::hex(0x00FF00));
    let parent = blue_on_red(&mut screen, Rect::new(10, 10, 60, 40));
    screen.set(parent, Property::CornerRadius(12.0));
    assert_eq!((screen.at(10, 10), screen.at(22, 10)), (0x00FF00, 0x0000FF));
    assert!(
        screen.pixels.iter().all(|it| it & 0xFF_0000 == 0),
        "the parent makes no fringe"
    );
    let blues = || screen.pixels.iter().map(|it| f64::from(it & 0xFF) / 255.0);
    let area = 60.0 * 40.0 - (4.0 - std::f64::consts::PI) * 144.0;
    assert!((blues().sum::<f64>() - area).abs() < 1.0);
    assert!(blues().filter(|blue| (0.1..0.9).contains(blue)).count() > 40);

    // Only the corners let a change behind it through.
    screen.set(behind, Property::Color(Color::WHITE));
    assert_eq!(screen.compose().area(), SIZE.area() - 60 * 40 + 4 * 144);
    for bad in [-1.0, f32::NAN, f32::INFINITY] {
        assert!(
            screen
                .scene
                .set(parent, Property::CornerRadius(bad))
                .is_err()
        );
        assert!(screen.scene.set(parent, Property::GroupAlpha(bad)).is_err());
    }
}
