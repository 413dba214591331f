//! What the shell's views and the device's share: buttons, labels and the pictures of apps.

use frameloop::compositor::Screenshot;
use frameloop::geometry::{Color, Point, Rect};
use frameloop::input::{Button, Cursor, InputEvent, Key, PointerAction};
use frameloop::view::ViewContext;

use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme;

/// A view's buttons, as it last drew them. Of two that overlap, the later is in front.
#[derive(Debug)]
pub struct Buttons<Action> {
    pub layout: Layout,
    /// What a click anywhere else does.
    pub background: Option<Action>,
    areas: Vec<([f32; 4], Action)>,
    hovered: Option<Action>,
    pressed: Option<Action>,
}

impl<Action> Default for Buttons<Action> {
    fn default() -> Self {
        Self {
            layout: Layout::default(),
            background: None,
            areas: Vec::new(),
            hovered: None,
            pressed: None,
        }
    }
}

impl<Action: Copy + PartialEq> Buttons<Action> {
    pub fn clear(&mut self) {
        self.areas.clear();
    }

    /// Returns whether the pointer is on it.
    pub fn add(&mut self, area: [f32; 4], action: Action) -> bool {
        self.areas.push((area, action));
        self.hovered == Some(action)
    }

    /// Moves among the buttons by the arrows and Tab, and returns the one that Enter or Space chooses.
    pub fn key(&mut self, event: &InputEvent, cx: &mut ViewContext) -> Option<Action> {
        let InputEvent::Key(key) = event else {
            return None;
        };
        let count = self.areas.len();
        let current = self.areas.iter().position(|it| Some(it.1) == self.hovered);
        let next = match key.key {
            _ if !key.pressed || count == 0 => return None,
            Key::Enter | Key::Character(' ') if current.is_some() => return self.hovered,
            Key::Enter | Key::Right | Key::Down | Key::Tab => current.map_or(0, |it| it + 1),
            Key::Left | Key::Up => current.unwrap_or(0) + count - 1,
            _ => return None,
        };
        self.hovered = Some(self.areas[next % count].1);
        cx.invalidate();
        None
    }

    /// Returns the action of a button that has been clicked.
    pub fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) -> Option<Action> {
        let InputEvent::Pointer(event) = event else {
            return None;
        };
        let is_on =
            |it: &&([f32; 4], Action)| self.layout.rect(it.0).contains(event.position.pixel());
        let has_left = matches!(event.action, PointerAction::Leave | PointerAction::Cancel);
        let under = self
            .areas
            .iter()
            .rfind(is_on)
            .map(|it| it.1)
            .filter(|_| !has_left);
        if std::mem::replace(&mut self.hovered, under) != under {
            cx.set_cursor(if under.is_some() {
                Cursor::Hand
            } else {
                Cursor::Arrow
            });
            cx.invalidate();
        }
        let under = under.or(self.background);
        match event.action {
            PointerAction::Down(Button::Primary) => self.pressed = under,
            PointerAction::Up(Button::Primary) => {
                return self.pressed.take().filter(|&it| Some(it) == under);
            }
            _ => {}
        }
        None
    }
}

/// Another program's text, on one line and cut to a width.
pub fn fit(text: &str, style: Style, width: f32) -> String {
    let mut text = String::from_iter(text.chars().filter(|it| !it.is_control()).take(120));
    if style.width(&text) > width {
        while style.width(&text) + style.width("…") > width && text.pop().is_some() {}
        text.push('…');
    }
    text
}

/// Breaks a text into lines, at spaces where it can.
pub fn wrap(text: &str, style: Style, width: f32) -> Vec<String> {
    let mut lines = Vec::new();
    for paragraph in text.split('\n') {
        let mut line = String::new();
        for character in paragraph.chars() {
            line.push(character);
            if character != ' ' && style.width(&line) > width {
                let rest = line.split_off(
                    line.rfind(' ')
                        .map_or(line.len() - character.len_utf8(), |it| it + 1),
                );
                lines.push(std::mem::replace(&mut line, rest));
            }
        }
        lines.push(line);
    }
    lines
}

/// A colour by which a process is known.
pub fn accent(pid: u32) -> Color {
    [
        theme::MINT,
        theme::SKY,
        theme::VIOLET,
        theme::AMBER,
        theme::CORAL,
    ][pid as usize % 5]
}

pub fn centred(pen: &mut Pen, (x, baseline): (f32, f32), style: Style, text: &str) {
    pen.text((x - style.width(text) / 2.0, baseline), style, text);
}

/// A rounded square's outline, on a known colour.
pub fn outline(pen: &mut Pen, [x, y, width, height]: [f32; 4], color: Color, behind: Color) {
    pen.rounded([x, y, width, height], 4.0, color);
    pen.rounded([x + 2.0, y + 2.0, width - 4.0, height - 4.0], 2.0, behind);
}

/// Copies a picture into the middle of an area. The whole view must be being drawn.
pub fn picture(pen: &mut Pen, area: [f32; 4], picture: &Screenshot) {
    let (area, size, stride) = (pen.layout.rect(area), picture.size(), pen.canvas.stride());
    let margin = |room: u32, side: u32| (room as i32 - side as i32) / 2;
    let corner = Point::new(
        area.left() + margin(area.width(), size.width),
        area.top() + margin(area.height(), size.height),
    );
    let shown = Rect::at(corner, size)
        .intersection(area)
        .intersection(pen.canvas.size().into());
    for y in shown.top()..shown.bottom() {
        let from = ((y - corner.y) as usize * size.width as usize
            + (shown.left() - corner.x) as usize)
            * 4;
        let (to, len) = (
            y as usize * stride + shown.left() as usize * 4,
            shown.width() as usize * 4,
        );
        pen.canvas.data_mut()[to..to + len].copy_from_slice(&picture.rgba()[from..from + len]);
    }
}

pub fn is_escape(event: &InputEvent) -> bool {
    matches!(event, InputEvent::Key(key) if key.pressed && key.key == Key::Escape)
}
