//! The stacks of layers that the compositing benchmarks blend.

use std::time::{Duration, Instant};

use fastrand::Rng;
use frameloop::bufferqueue::{BufferQueue, Consumer};
use frameloop::geometry::{Color, Rect, Region, Rotation, Size};
use frameloop::render::{NodeId, Property, Scene};
use frameloop::surface::Surface;

pub const SCREEN: Size = Size::new(1920, 1080);

pub struct Layer {
    pub rect: Rect,
    pub opaque: bool,
    /// Premultiplied RGBA.
    pub pixels: Vec<[u8; 4]>,
}

/// Layers of random pixels, so that no blender can skip clear or solid runs.
fn layers(shapes: impl IntoIterator<Item = (Rect, bool)>) -> Vec<Layer> {
    let mut rng = Rng::with_seed(1);
    let layer = |(rect, opaque): (Rect, bool)| {
        let pixel = |_| {
            let alpha = if opaque { 255 } else { rng.u8(1..255) };
            Color::hex(rng.u32(..)).with_alpha(alpha).premultiplied()
        };
        let pixels = (0..rect.size().area()).map(pixel).collect();
        Layer {
            rect,
            opaque,
            pixels,
        }
    };
    shapes.into_iter().map(layer).collect()
}

/// An opaque layer under three translucent ones.
pub fn blend() -> Vec<Layer> {
    layers((0..4).map(|i| (SCREEN.into(), i == 0)))
}

/// A background, and a cascade of eight windows from corner to corner. Every other one is opaque.
pub fn windows() -> Vec<Layer> {
    let cascade = (0..8).map(|i| (Rect::new(i * 160, i * 68, 800, 600), i % 2 == 0));
    layers([(SCREEN.into(), true)].into_iter().chain(cascade))
}

/// A background, and four layers like real ones, none marked opaque: three solid windows with round
/// corners and soft shadows, and a clear overlay with lines of text.
pub fn ui() -> Vec<Layer> {
    let windows = (0..3).map(|i| Rect::new(60 + i * 280, 40 + i * 90, 1200, 800));
    let shapes = windows.chain([SCREEN.into()]).map(|rect| (rect, false));
    let mut all = layers([(SCREEN.into(), true)].into_iter().chain(shapes));
    let mut rng = Rng::with_seed(3);
    for layer in &mut all[1..] {
        let (width, height) = (layer.rect.width() as usize, layer.rect.height() as usize);
        for (index, pixel) in layer.pixels.iter_mut().enumerate() {
            let (x, y) = (index % width, index / width);
            let inset =
                |at: usize, size: usize| 36usize.saturating_sub(at.min(size - 1 - at)) as f32;
            let alpha = match inset(x, width).hypot(inset(y, height)) {
                _ if width == SCREEN.width as usize => {
                    let is_text = y % 120 < 16 && x % 640 < 400 && rng.bool();
                    if is_text { rng.u8(..) } else { 0 }
                }
                ..12.0 => 255,
                outside => (4.0 * (36.0 - outside)) as u8,
            };
            *pixel = Color::hex(rng.u32(..)).with_alpha(alpha).premultiplied();
        }
    }
    all
}

/// A background, and `count` scattered layers of 32x32. Every other one is opaque.
pub fn sprites(count: usize) -> Vec<Layer> {
    let mut rng = Rng::with_seed(2);
    let sprite = |i| {
        (
            Rect::new(rng.i32(0..1888), rng.i32(0..1048), 32, 32),
            i % 2 == 0,
        )
    };
    layers(
        [(SCREEN.into(), true)]
            .into_iter()
            .chain((0..count).map(sprite)),
    )
}

/// A 64x64 area of a window, another at each step.
pub fn patch(step: i32) -> Rect {
    Rect::new(step % 736 * 67 % 736, step % 536 * 71 % 536, 64, 64)
}

/// A scene of such layers, and its picture.
pub struct Stack {
    pub picture: Vec<u32>,
    scene: Scene,
    layers: Vec<(NodeId, Rect, Surface, Consumer)>,
    steps: i32,
}

impl Stack {
    pub fn new(layers: &[Layer]) -> Self {
        Self::showing(layers, SCREEN.into())
    }

    /// A scene whose picture is one part of the screen.
    pub fn showing(layers: &[Layer], part: Rect) -> Self {
        let mut scene = Scene::new(part.size()).unwrap();
        let add = |layer: &Layer| {
            let (producer, consumer) = BufferQueue::new(layer.rect.size()).build().unwrap();
            let (id, mut surface) = (scene.add().unwrap(), Surface::new(producer));
            let mut canvas = surface.try_lock(None).unwrap();
            canvas
                .data_mut()
                .copy_from_slice(layer.pixels.as_flattened());
            canvas.post().unwrap();
            scene
                .set_buffer(id, consumer.try_acquire().unwrap())
                .unwrap();
            scene
                .set(id, Property::Position(layer.rect.origin() - part.origin()))
                .unwrap();
            scene.set(id, Property::Opaque(layer.opaque)).unwrap();
            (id, layer.rect, surface, consumer)
        };
        let layers = layers.iter().map(add).collect();
        let picture = vec![0; part.size().area() as usize];
        let mut stack = Self {
            picture,
            scene,
            layers,
            steps: 0,
        };
        stack.redraw();
        stack
    }

    /// Composes every pixel.
    pub fn redraw(&mut self) {
        self.scene.compose(&mut self.picture, 0).unwrap();
    }

    /// Composes every pixel for a panel that is turned. Its rows begin at multiples of 64 bytes, as
    /// those of a card's buffers do.
    pub fn redraw_turned(&mut self, rotation: Rotation) {
        let Size { width, height } = self.scene.size();
        let (pitch, rows) = match rotation {
            Rotation::Deg0 | Rotation::Deg180 => (width.next_multiple_of(16), height),
            Rotation::Deg90 | Rotation::Deg270 => (height.next_multiple_of(16), width),
        };
        self.picture.resize((pitch * rows) as usize + 16, 0);
        let first = self.picture.as_ptr().align_offset(64);
        (self
            .scene
            .compose_into(&mut self.picture[first..], pitch as usize, rotation, 0))
        .unwrap();
    }

    /// Changes a 64x64 area of the front layer, another each time, and times its composition.
    pub fn change_a_patch(&mut self) -> Duration {
        self.steps += 1;
        let (id, _, surface, consumer) = self.layers.last_mut().unwrap();
        let mut canvas = surface
            .try_lock(Some(&Region::from(patch(self.steps))))
            .unwrap();
        canvas.clear(Color::hex(self.steps as u32).with_alpha(128));
        canvas.post().unwrap();

        let start = Instant::now();
        self.scene
            .set_buffer(*id, consumer.try_acquire().unwrap())
            .unwrap();
        let repainted = self.scene.compose(&mut self.picture, 1).unwrap();
        let elapsed = start.elapsed();
        assert_eq!(repainted.area(), 64 * 64);
        elapsed
    }

    /// Moves every layer but the background, and composes what changed.
    pub fn move_all(&mut self) {
        self.steps += 1;
        for (id, rect, ..) in &self.layers[1..] {
            let at = rect.translated(self.steps % 2, 0).origin();
            self.scene.set(*id, Property::Position(at)).unwrap();
        }
        assert!(!self.scene.compose(&mut self.picture, 1).unwrap().is_empty());
    }
}
