//! A paint program. The toolbar is a layer of its own, a stroke redraws only the pixels that it
//! touches, and a thread loads the backdrop while you draw. **D** flashes what is repainted.
//!
//! `cargo run --release --example paint -- [photo.ppm]`
//! (ImageMagick makes one: `convert photo.jpg -strip -depth 8 photo.ppm`).

use std::error::Error;
use std::{env, fs, thread};

use frameloop::geometry::{Color, Point, Rect};
use frameloop::input::{Button, InputEvent, Key, PointerAction, Position};
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12 as skia;
use frameloop::view::{LayerOptions, View, ViewContext, ViewHandle};
use frameloop::window::{self, WindowOptions};

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const INKS: [u32; 4] = [0x111423, 0xFF6482, 0x2060E0, 0x20A060];

#[derive(Default)]
struct Paper {
    backdrop: Option<skia::Pixmap>,
    segments: Vec<(skia::Path, Rect, Color)>,
    pen: Option<Position>,
    brush: skia::Stroke,
    ink: usize,
    flash: bool,
}

impl Paper {
    /// Each segment is its own path, as one that crosses the dirty region is rasterised whole.
    fn line_to(&mut self, to: Position, cx: &mut ViewContext) {
        let from = self.pen.replace(to).unwrap_or(to);
        let mut path = skia::PathBuilder::new();
        path.move_to(from.x, from.y);
        path.line_to(to.x, to.y);
        let Some(path) = path.finish() else { return };
        let b = path.bounds();
        let reach = (self.brush.width / 2.0) as i32 + 2;
        let area = Rect::enclosing(b.left(), b.top(), b.right(), b.bottom()).inflated(reach);
        self.segments.push((path, area, Color::hex(INKS[self.ink])));
        cx.invalidate_rect(area);
    }
}

impl View for Paper {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.brush.width = 8.0 * cx.scale();
        self.brush.line_cap = skia::LineCap::Round;
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        match event {
            InputEvent::Pointer(event) => match event.action {
                PointerAction::Down(Button::Primary) => self.line_to(event.position, cx),
                PointerAction::Move if self.pen.is_some() => {
                    // Moves come once a frame; without their history a fast curve has corners.
                    for sample in event.samples() {
                        self.line_to(sample.position, cx);
                    }
                }
                PointerAction::Up(Button::Primary) | PointerAction::Cancel => self.pen = None,
                _ => {}
            },
            InputEvent::Key(key) if key.pressed && key.key == Key::Character('d') => {
                self.flash = !self.flash;
                cx.app().set_damage_flash(self.flash);
            }
            _ => {}
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let identity = skia::Transform::identity();
        canvas.clear(Color::WHITE);
        if let Some(image) = &self.backdrop {
            canvas.draw_pixmap(Point::ZERO, image.as_ref(), &Default::default(), identity);
        }
        for (path, area, ink) in &self.segments {
            if canvas.dirty().intersects(*area) {
                canvas.stroke_path(path, &(*ink).into(), &self.brush, identity);
            }
        }
    }
}

struct Toolbar {
    paper: ViewHandle<Paper>,
    chosen: usize,
}

impl View for Toolbar {
    fn layout(&mut self, cx: &mut ViewContext) {
        let side = (40.0 * cx.scale()) as u32;
        cx.set_bounds(Rect::new(8, 8, side * INKS.len() as u32, side));
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        if let InputEvent::Pointer(event) = event
            && event.action == PointerAction::Down(Button::Primary)
        {
            self.chosen = (event.position.x as usize / cx.size().height as usize) % INKS.len();
            // Both views are on one thread, so the paper knows before its next event.
            let told = self.paper.update(|paper, _| paper.ink = self.chosen);
            told.expect("the paper lives as long as the toolbar");
            cx.invalidate();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let side = canvas.size().height;
        canvas.clear(Color::BLACK.with_alpha(64));
        for (i, ink) in INKS.into_iter().enumerate() {
            let cell = Rect::new(i as i32 * side as i32, 0, side, side);
            let inset = side as i32 / if i == self.chosen { 16 } else { 4 };
            canvas.fill_rect(cell.inflated(-inset), Color::hex(ink));
        }
    }
}

/// Reads a binary PPM with 8-bit channels and no comments.
fn load(path: &str) -> Outcome<skia::Pixmap> {
    let file = fs::read(path)?;
    let fields: Vec<_> = file.splitn(5, u8::is_ascii_whitespace).collect();
    let [b"P6", width, height, b"255", rgb] = fields[..] else {
        return Err("not an 8-bit P6 image without comments".into());
    };
    let number = |field| String::from_utf8_lossy(field).parse();
    let size = skia::IntSize::from_wh(number(width)?, number(height)?).ok_or("no area")?;
    let rgba = rgb.chunks_exact(3).flat_map(|p| [p[0], p[1], p[2], 255]);
    Ok(skia::Pixmap::from_vec(rgba.collect(), size).ok_or("wrong length")?)
}

fn main() -> Result<(), window::WindowError> {
    let options = WindowOptions::new("Paint").size((800, 600));
    window::run(options, |app| -> Outcome<_> {
        let root = app.add_view(LayerOptions::new().opaque(true), Paper::default())?;
        let paper = root.handle();
        // Not focusable, so a click on the toolbar leaves the keyboard with the paper.
        let above = LayerOptions::new().z(1).focusable(false);
        let toolbar = app.add_view(above, Toolbar { paper, chosen: 0 })?;
        if let Some(path) = env::args().nth(1) {
            let paper = root.handle();
            thread::spawn(move || match load(&path) {
                // The post fails only if the window has closed.
                Ok(image) => drop(paper.post(|paper, cx| {
                    paper.backdrop = Some(image);
                    cx.invalidate();
                })),
                Err(error) => eprintln!("{path}: {error}"),
            });
        }
        Ok((root, toolbar))
    })
}
