//! Random changes to a scene, checked against a full redraw and against tiny-skia.

use fastrand::Rng;
use frameloop::bufferqueue::{BufferQueue, Consumer};
use frameloop::geometry::{Color, Point, Rect, Region, Rotation, Size};
use frameloop::render::{NodeId, Property, Scene};
use frameloop::surface::Surface;
use frameloop::tiny_skia_0_12::{Pixmap, PixmapPaint, Transform};

use crate::{points, random_color, random_rect};

const SIDE: u32 = 48;
const SIZE: Size = Size::new(SIDE, SIDE);

/// What the test knows of a layer.
struct Layer {
    id: NodeId,
    surface: Surface,
    consumer: Consumer,
    /// Every property that was set, latest last.
    properties: Vec<Property>,
    /// Its buffer, unless a colour has replaced that.
    image: Option<Pixmap>,
}

macro_rules! latest {
    ($layer:expr, $name:ident) => {
        $layer
            .properties
            .iter()
            .rev()
            .find_map(|property| match *property {
                Property::$name(value) => Some(value),
                _ => None,
            })
    };
}

struct Model {
    rng: Rng,
    scene: Scene,
    /// Oldest first.
    layers: Vec<Layer>,
    /// Whether buffers may be stretched, and layers grouped, which the reference does not do.
    stretch: bool,
}

impl Model {
    fn new(seed: u64, layers: usize, stretch: bool) -> Self {
        let (rng, scene) = (Rng::with_seed(seed), Scene::new(SIZE).unwrap());
        let mut model = Self {
            rng,
            scene,
            layers: Vec::new(),
            stretch,
        };
        (0..layers).for_each(|_| model.add());
        model
    }

    fn add(&mut self) {
        let (producer, consumer) = BufferQueue::new(self.random_size()).build().unwrap();
        self.layers.push(Layer {
            id: self.scene.add().unwrap(),
            surface: Surface::new(producer),
            consumer,
            properties: Vec::new(),
            image: None,
        });
        self.draw(self.layers.len() - 1);
    }

    fn random_size(&mut self) -> Size {
        Size::new(self.rng.u32(1..SIDE), self.rng.u32(1..SIDE))
    }

    /// Posts a frame. Now and then the scene never sees it.
    fn draw(&mut self, index: usize) {
        let (layer, rng) = (&mut self.layers[index], &mut self.rng);
        let dirty: Region = (0..2).map(|_| random_rect(rng, SIDE / 2)).collect();
        let mut canvas = layer.surface.try_lock(Some(&dirty)).unwrap();
        canvas.clear(random_color(rng));
        (0..3).for_each(|_| canvas.fill_rect(random_rect(rng, SIDE), random_color(rng)));
        canvas.post().unwrap();
        let frame = layer.consumer.try_acquire().unwrap();
        if rng.u8(..10) > 0 {
            let mut image = Pixmap::new(frame.size().width, frame.size().height).unwrap();
            image.data_mut().copy_from_slice(frame.data());
            layer.image = Some(image);
            self.scene.set_buffer(layer.id, frame).unwrap();
        }
    }

    fn change(&mut self) {
        let size = self.random_size();
        let rng = &mut self.rng;
        let (index, other) = (
            rng.usize(..self.layers.len()),
            rng.usize(..self.layers.len()),
        );
        let property = match rng.u8(..24) {
            0..=3 => Property::Position(Point::new(rng.i32(-12..24), rng.i32(-12..24))),
            4 | 5 => Property::Z(rng.i32(-2..=2)),
            6 => Property::Parent(rng.bool().then_some(self.layers[other].id)),
            7 => Property::Alpha(if rng.bool() { 1.0 } else { rng.f32() }),
            8 => Property::Crop(rng.bool().then(|| random_rect(rng, SIDE))),
            9 => Property::Visible(rng.u8(..3) > 0),
            10 | 11 => Property::Opaque(rng.bool()),
            12 => Property::Color(random_color(rng)),
            13 if self.stretch => Property::Size(rng.bool().then_some(size)),
            14 if self.stretch => Property::Scale(if rng.bool() {
                1.0
            } else {
                0.2 + rng.f32() * 4.0
            }),
            20 if self.stretch => Property::GroupAlpha(if rng.bool() { 1.0 } else { rng.f32() }),
            21 if self.stretch => {
                Property::CornerRadius(if rng.bool() { 0.0 } else { rng.f32() * 20.0 })
            }
            22 => Property::Parent(Some(self.layers[other].id)),
            15 => {
                self.scene.remove(self.layers.remove(index).id).unwrap();
                return self.add();
            }
            step => {
                if step == 16 {
                    self.layers[index].surface.set_size(size).unwrap();
                }
                return self.draw(index);
            }
        };
        let layer = &mut self.layers[index];
        if self.scene.set(layer.id, property).is_ok() {
            layer.properties.push(property);
            layer
                .image
                .take_if(|_| matches!(property, Property::Color(_)));
        }
    }

    fn children(&self, parent: Option<NodeId>) -> Vec<&Layer> {
        let is_child = |layer: &&Layer| latest!(layer, Parent).flatten() == parent;
        let mut children: Vec<_> = self.layers.iter().filter(is_child).collect();
        children.sort_by_key(|layer| latest!(layer, Z).unwrap_or(0));
        children
    }

    /// Paints a layer and its children with tiny-skia, and counts the layers on each pixel.
    fn reference(
        &self,
        layer: &Layer,
        (at, alpha, clip): (Point, f32, Rect),
        out: &mut (Pixmap, Vec<u8>),
    ) {
        if latest!(layer, Visible) == Some(false) {
            return;
        }
        let at = at + latest!(layer, Position).unwrap_or_default();
        let alpha = alpha * latest!(layer, Alpha).unwrap_or(1.0);
        let crop = latest!(layer, Crop).flatten();
        let clip = crop.map_or(clip, |crop| clip.intersection(crop.translated(at.x, at.y)));
        let children = self.children(Some(layer.id));
        let behind = children.partition_point(|child| latest!(child, Z).unwrap_or(0) < 0);
        (children[..behind].iter()).for_each(|child| self.reference(child, (at, alpha, clip), out));

        let mut placed = Pixmap::new(SIDE, SIDE).unwrap();
        for point in points(clip) {
            let own = point - at;
            let pixel = match &layer.image {
                Some(image) if Rect::new(0, 0, image.width(), image.height()).contains(own) => {
                    let p = image.pixel(own.x as u32, own.y as u32).unwrap();
                    let opaque = latest!(layer, Opaque) == Some(true);
                    Some([
                        p.red(),
                        p.green(),
                        p.blue(),
                        if opaque { 255 } else { p.alpha() },
                    ])
                }
                Some(_) => None,
                None => latest!(layer, Color).map(Color::premultiplied),
            };
            if let Some(pixel) = pixel {
                let index = (point.y * SIDE as i32 + point.x) as usize;
                placed.data_mut().as_chunks_mut().0[index] = pixel;
                out.1[index] += 1;
            }
        }
        let paint = PixmapPaint {
            opacity: alpha,
            ..PixmapPaint::default()
        };
        (out.0).draw_pixmap(0, 0, placed.as_ref(), &paint, Transform::identity(), None);
        (children[behind..].iter()).for_each(|child| self.reference(child, (at, alpha, clip), out));
    }

    fn snapshot(&mut self) -> Vec<u32> {
        let mut full = vec![0; SIZE.area() as usize];
        self.scene.snapshot(&mut full).unwrap();
        full
    }
}

#[test]
fn the_incremental_picture_equals_a_full_redraw() {
    let (mut repainted, mut total) = (0, 0);
    for seed in 0..100 {
        let mut model = Model::new(seed, 1 + seed as usize % 20, true);
        // Each target, and the frame that it holds.
        let mut targets = vec![(vec![1; SIZE.area() as usize], None); 1 + seed as usize % 4];
        let mut last = model.snapshot();
        for frame in 0..40 {
            (0..model.rng.u8(..4)).for_each(|_| model.change());
            let full = model.snapshot();
            let damage = model.scene.damage();
            let changed = points(SIZE.into())
                .zip(full.iter().zip(&last))
                .filter(|(_, (a, b))| a != b);
            assert!(
                changed.into_iter().all(|(at, _)| damage.contains(at)),
                "seed {seed}, frame {frame}"
            );

            let pick = model.rng.usize(..targets.len());
            let (target, holds) = &mut targets[pick];
            let age = holds.replace(frame).map_or(0, |held| frame - held);
            repainted += model.scene.compose(target, age).unwrap().area();
            total += SIZE.area();
            assert!(*target == full, "seed {seed}, frame {frame}, age {age}");
            last = full;
        }
    }
    assert!(repainted < total * 2 / 3, "{repainted} of {total}");
}

#[test]
fn the_picture_is_within_rounding_of_tiny_skias() {
    for seed in 0..60 {
        let mut model = Model::new(seed, 1 + seed as usize % 20, false);
        (0..seed * 2).for_each(|_| model.change());
        let mut out = (
            Pixmap::new(SIDE, SIDE).unwrap(),
            vec![0; SIZE.area() as usize],
        );
        out.0.fill(Color::BLACK.into());
        for layer in model.children(None) {
            model.reference(layer, (Point::ZERO, 1.0, SIZE.into()), &mut out);
        }
        for ((ours, theirs), layers) in model.snapshot().iter().zip(out.0.pixels()).zip(out.1) {
            let theirs = [255, theirs.red(), theirs.green(), theirs.blue()];
            let errors = ours
                .to_be_bytes()
                .into_iter()
                .zip(theirs)
                .map(|(a, b)| a.abs_diff(b));
            assert!(
                errors.max() <= Some((2 * layers).min(3)),
                "seed {seed}: {ours:x}, {theirs:x?}"
            );
        }
    }
}

#[test]
fn a_turned_picture_in_padded_rows_equals_a_full_redraw() {
    use Rotation::*;
    for (seed, rotation) in (0..40).zip([Deg0, Deg90, Deg180, Deg270].into_iter().cycle()) {
        let mut model = Model::new(seed, 1 + seed as usize % 12, true);
        let (width, height) = (model.rng.usize(1..70), model.rng.usize(1..70));
        model.scene.resize((width as u32, height as u32)).unwrap();
        let (columns, rows) = match rotation {
            Deg0 | Deg180 => (width, height),
            Deg90 | Deg270 => (height, width),
        };
        // Rows that begin at cache lines are written in another way.
        let pitch =
            [columns + model.rng.usize(..5), columns.next_multiple_of(16)][seed as usize / 4 % 2];
        let mut memory = vec![1; pitch * rows + 16];
        let first = memory.as_ptr().align_offset(64);
        let target = &mut memory[first..][..pitch * (rows - 1) + columns];
        for frame in 0..20 {
            (0..3).for_each(|_| model.change());
            let (mut full, mut expected) = (vec![0; width * height], vec![1; target.len()]);
            model.scene.snapshot(&mut full).unwrap();
            for (index, pixel) in full.into_iter().enumerate() {
                let (x, y) = (index % width, index / width);
                let (x, y) = match rotation {
                    Deg0 => (x, y),
                    Deg90 => (height - 1 - y, x),
                    Deg180 => (width - 1 - x, height - 1 - y),
                    Deg270 => (y, width - 1 - x),
                };
                expected[y * pitch + x] = pixel;
            }
            (model
                .scene
                .compose_into(target, pitch, rotation, frame.min(1)))
            .unwrap();
            assert!(target == expected, "seed {seed}, frame {frame}");
        }
        let scene = &mut model.scene;
        assert!(
            scene
                .compose_into(&mut target[1..], pitch, rotation, 0)
                .is_err()
        );
        assert!(
            scene
                .compose_into(target, columns - 1, rotation, 0)
                .is_err()
        );
    }
}
