use std::collections::VecDeque;

use fastrand::Rng;
use frameloop::bufferqueue::{BufferQueue, Consumer, Mode};
use frameloop::geometry::{Color, Point, Rect, Region, Size};
use frameloop::surface::{Canvas, Surface};
use frameloop::tiny_skia_0_12::{
    self as skia, FillRule, Paint, PathBuilder, Pixmap, PixmapPaint, Stroke, Transform,
};

use crate::{points, random_color, random_rect};

const SIDE: u32 = 40;
const SIZE: Size = Size::new(SIDE, SIDE);

fn surface(buffers: usize) -> (Surface, Consumer) {
    let queue = BufferQueue::new(SIZE)
        .buffers(buffers)
        .mode(Mode::NewestWins);
    let (producer, consumer) = queue.build().unwrap();
    (Surface::new(producer), consumer)
}

fn pixel(data: &[u8], at: Point) -> [u8; 4] {
    data.as_chunks().0[(at.y * SIDE as i32 + at.x) as usize]
}

fn clear(surface: &mut Surface, dirty: Option<Rect>, color: Color) {
    let mut canvas = surface.try_lock(dirty.map(Region::from).as_ref()).unwrap();
    canvas.clear(color);
    canvas.post().unwrap();
}

/// Covers the canvas with a picture that uses every kind of drawing.
fn draw(canvas: &mut Canvas<'_>, seed: u64) {
    let rng = &mut Rng::with_seed(seed);
    canvas.clear(random_color(rng));
    for _ in 0..6 {
        let (rect, color) = (random_rect(rng, SIDE), random_color(rng));
        let mut path = PathBuilder::new();
        let mut near = || rng.f32() * 25.0;
        path.move_to(near(), near());
        path.line_to(near(), near());
        path.quad_to(near(), near(), near(), near());
        let path = path.finish().unwrap();
        let stroke = Stroke {
            width: near() / 4.0,
            ..Stroke::default()
        };
        let turned = Transform::from_rotate(near()).post_translate(near(), near());
        let transform = if rng.bool() {
            turned
        } else {
            Transform::identity()
        };
        let mut image = Pixmap::new(9, 7).unwrap();
        image.fill(color.into());
        let stops = [(0.0, color), (1.0, Color::WHITE)]
            .map(|(at, c)| skia::GradientStop::new(at, c.into()));
        let (from, to) = ((0.0, 0.0).into(), (40.0, 30.0).into());
        let shader =
            skia::LinearGradient::new(from, to, stops.into(), skia::SpreadMode::Pad, turned);
        let gradient = Paint {
            shader: shader.unwrap(),
            ..Paint::default()
        };

        let clip = if rng.bool() {
            Rect::EVERYTHING
        } else {
            random_rect(rng, SIDE)
        };
        canvas.clipped(clip, |canvas| match rng.u8(..7) {
            0 => canvas.fill_rect(rect, color),
            1 => canvas.fill_mask(rect, &Vec::from_iter((0..500).map(|_| rng.u8(..))), color),
            2 => canvas.paint_rect(rect, &gradient),
            3 => canvas.fill_path(&path, &color.into(), FillRule::Winding, transform),
            4 => canvas.stroke_path(&path, &color.into(), &stroke, transform),
            5 => canvas.draw_pixmap(
                rect.origin(),
                image.as_ref(),
                &PixmapPaint::default(),
                transform,
            ),
            _ => canvas.with_pixmap(|pixmap| {
                pixmap.stroke_path(&path, &gradient, &stroke, transform, None)
            }),
        });
    }
}

#[test]
fn a_partial_frame_is_a_full_redraw_inside_the_region_and_the_last_frame_outside() {
    let (mut whole, reference) = surface(2);
    let mut ages = Vec::new();
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let buffers = rng.usize(2..=5);
        let (mut surface, consumer) = surface(buffers);
        let (mut held, mut last) = (VecDeque::new(), Vec::new());
        for _ in 0..20 {
            let asked: Region = (0..rng.u8(..4)).map(|_| random_rect(rng, SIDE)).collect();
            let picture = rng.u64(..);
            let mut canvas = surface.try_lock(Some(&asked)).unwrap();
            let dirty = canvas.dirty().clone();
            ages.push(canvas.age());
            draw(&mut canvas, picture);
            if rng.u8(..6) == 0 {
                continue;
            }
            canvas.post().unwrap();

            let mut canvas = whole.try_lock(None).unwrap();
            draw(&mut canvas, picture);
            canvas.post().unwrap();
            let (full, frame) = (
                reference.try_acquire().unwrap(),
                consumer.try_acquire().unwrap(),
            );
            assert_eq!(*frame.damage(), dirty);
            for at in points(SIZE.into()) {
                assert!(dirty.contains(at) || !asked.contains(at));
                let source = if dirty.contains(at) {
                    full.data()
                } else {
                    &last
                };
                assert_eq!(
                    pixel(frame.data(), at),
                    pixel(source, at),
                    "seed {seed}, {at:?}"
                );
            }
            last = frame.data().to_vec();
            held.push_front(frame);
            held.truncate(rng.usize(..buffers));
        }
    }
    assert!((0..=4).all(|age| ages.contains(&age)));
}

#[test]
fn two_far_corners_do_not_dirty_what_is_between() {
    let (mut surface, _consumer) = surface(3);
    let corners = Region::from_iter([Rect::new(-2, -2, 4, 4), Rect::new(38, 38, 9, 9)]);
    assert_eq!(
        surface.try_lock(Some(&corners)).unwrap().dirty().area(),
        SIZE.area()
    );
    clear(&mut surface, None, Color::WHITE);
    assert_eq!(surface.try_lock(Some(&corners)).unwrap().dirty().area(), 8);
    surface.set_size(Size::new(50, 10)).unwrap();
    assert_eq!(
        surface.try_lock(Some(&corners)).unwrap().dirty().area(),
        500
    );
}

#[test]
fn only_what_a_buffer_missed_is_copied_into_it() {
    let (mut surface, consumer) = surface(2);
    clear(&mut surface, None, Color::WHITE);
    let first = consumer.try_acquire().unwrap();
    // A pixel that is changed but not reported shows whether it was copied.
    let hover = Rect::new(5, 5, 3, 3);
    let mut canvas = surface.try_lock(Some(&hover.into())).unwrap();
    canvas.clear(Color::BLACK);
    canvas.data_mut()[0] = 1;
    canvas.set_damage(&hover.into());
    canvas.post().unwrap();
    drop(first);

    let mut canvas = surface.try_lock(Some(&Region::new())).unwrap();
    assert_eq!(canvas.age(), 2);
    assert_eq!(pixel(canvas.data_mut(), hover.origin()), [0, 0, 0, 255]);
    assert_eq!(canvas.data_mut()[0], 255);
}

#[test]
fn raw_bytes_count_as_all_changed_unless_the_damage_is_stated() {
    let (mut surface, consumer) = surface(3);
    clear(&mut surface, None, Color::WHITE);
    let _first = consumer.try_acquire().unwrap();
    let row = Rect::new(0, 3, SIDE, 1);
    for stated in [Some(row), None] {
        let mut canvas = surface.try_lock(Some(&Region::new())).unwrap();
        let stride = canvas.stride();
        canvas.data_mut()[3 * stride..4 * stride].fill(0);
        stated.inspect(|&rect| canvas.set_damage(&rect.into()));
        canvas.post().unwrap();
        let frame = consumer.try_acquire().unwrap();
        assert_eq!(frame.damage().rects(), [stated.unwrap_or(SIZE.into())]);
        assert_eq!(pixel(frame.data(), Point::new(39, 3)), [0; 4]);
    }
}

#[test]
fn colours_masks_and_images_blend_over_what_is_there() {
    let (mut surface, _consumer) = surface(2);
    let mut canvas = surface.try_lock(None).unwrap();
    let red = Color::hex(0xFF0000);
    let mut image = Pixmap::new(2, 1).unwrap();
    image.data_mut()[4..].copy_from_slice(&[0, 128, 0, 128]);
    canvas.clear(Color::hex(0x0000FF));
    canvas.fill_rect(Rect::new(0, 0, 1, 1), red.with_alpha(51));
    canvas.fill_mask(Rect::new(1, -1, 2, 3), &[9, 9, 255, 102], red);
    canvas.draw_pixmap(
        Point::new(3, 0),
        image.as_ref(),
        &PixmapPaint::default(),
        Transform::identity(),
    );
    canvas.fill_mask(Rect::EVERYTHING, &[255], red);
    let (pixels, _) = canvas.data_mut().as_chunks::<4>();
    let blue = [0, 0, 255, 255];
    assert_eq!(
        pixels[..5],
        [
            [51, 0, 204, 255],
            [255, 0, 0, 255],
            [102, 0, 153, 255],
            blue,
            [0, 128, 127, 255]
        ]
    );
    assert!(pixels[5..].iter().all(|&pixel| pixel == blue));
}
