//! A line of text that can be typed into, drawn with `ab_glyph`. Only that line is repainted.

use std::error::Error;

use ab_glyph::{Font, FontRef, ScaleFont, point};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{InputEvent, Key, TextAction};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop::window::{self, WindowOptions};

const INK: Color = Color::hex(0xF1F3FB);
const ACCENT: Color = Color::hex(0x45E0B8);

struct Editor {
    font: FontRef<'static>,
    text: String,
    /// What an input method is still composing.
    preedit: String,
    line: Rect,
}

impl Editor {
    /// Visits each glyph in its place, and returns where the line ends.
    fn lay_out(&self, mut visit: impl FnMut(ab_glyph::Glyph, Color)) -> i32 {
        let font = self.font.as_scaled(self.line.height() as f32);
        let baseline = self.line.top() as f32 + font.ascent().round();
        let (mut x, mut previous) = (self.line.left() as f32, None);
        for (text, color) in [(&self.text, INK), (&self.preedit, ACCENT)] {
            for id in text.chars().map(|character| font.glyph_id(character)) {
                x += previous
                    .replace(id)
                    .map_or(0.0, |before| font.kern(before, id));
                visit(
                    id.with_scale_and_position(font.scale(), point(x, baseline)),
                    color,
                );
                x += font.h_advance(id);
            }
        }
        x.ceil() as i32
    }

    fn caret(&self) -> Rect {
        Rect::new(
            self.lay_out(|_, _| {}),
            self.line.top(),
            2,
            self.line.height(),
        )
    }
}

impl View for Editor {
    fn layout(&mut self, cx: &mut ViewContext) {
        let (size, height) = (cx.size(), (48.0 * cx.scale()) as i32);
        let top = (size.height as i32 - height) / 2;
        self.line = Rect::from_edges(height, top, size.width as i32, top + height);
        cx.set_text_input(Some(self.caret()));
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        match event {
            InputEvent::Text(typed) if typed.action == TextAction::Commit => {
                self.text.push_str(&typed.text);
                self.preedit.clear();
            }
            InputEvent::Text(typed) => self.preedit.clone_from(&typed.text),
            InputEvent::Key(key) if key.pressed && key.key == Key::Backspace => _ = self.text.pop(),
            _ => return,
        }
        cx.set_text_input(Some(self.caret()));
        // Accents and tails can reach a little outside the line.
        cx.invalidate_rect(self.line.inflated(self.line.height() as i32 / 2));
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::hex(0x111423));
        // A view with much text should keep these masks from frame to frame.
        self.lay_out(|glyph, color| {
            if let Some(outline) = self.font.outline_glyph(glyph) {
                let ab_glyph::Rect { min, max } = outline.px_bounds();
                let rect = Rect::enclosing(min.x, min.y, max.x, max.y);
                let mut mask = vec![0; rect.size().area() as usize];
                outline.draw(|x, y, covered| {
                    mask[(y * rect.width() + x) as usize] = (covered * 255.0) as u8
                });
                canvas.fill_mask(rect, &mask, color);
            }
        });
        canvas.fill_rect(self.caret(), ACCENT);
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let editor = Editor {
        font: FontRef::try_from_slice(dejavu::sans::regular())?,
        text: "Type here: ".into(),
        preedit: String::new(),
        line: Rect::EMPTY,
    };
    Ok(window::run(WindowOptions::new("Text"), |app| {
        app.show(editor)
    })?)
}
