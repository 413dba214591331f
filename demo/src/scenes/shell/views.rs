//! The shell's windows: the wallpaper, the bar, the recent apps and the divider.

use std::rc::Rc;

use frameloop::compositor::Screenshot;
use frameloop::geometry::Color;
use frameloop::input::{Cursor, InputEvent, PointerAction};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};

use super::model::{Front, Task};
use super::{Action, Desktop};
use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::widgets::{Buttons, accent, centred, fit, is_escape, outline, picture};
use crate::scenes::{backdrop, theme};

pub const BAR_HEIGHT: u32 = 48;

const KEYS: [(&str, &str); 4] = [
    ("Home", "this screen"),
    ("F2", "previous app"),
    ("F3", "recent apps"),
    ("F4", "split"),
];

pub struct Wallpaper {
    /// The commands that show an app here.
    pub commands: [String; 2],
    pub layout: Layout,
}

impl View for Wallpaper {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::logical(cx);
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        backdrop::glow(canvas);
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let (width, height) = pen.size();
        let (middle, top) = (width / 2.0, height / 2.0 - 110.0);
        centred(
            pen,
            (middle, top),
            Style::bold(46.0, theme::TEXT),
            "frameloop",
        );
        centred(
            pen,
            (middle, top + 36.0),
            Style::regular(16.0, theme::SOFT),
            "Start an app in another terminal.",
        );
        let code = Style::regular(14.0, theme::MINT);
        for (command, y) in self.commands.iter().zip([top + 64.0, top + 108.0]) {
            let command = fit(command, code, width - 64.0);
            let room = code.width(&command) + 32.0;
            pen.rounded(
                [middle - room / 2.0, y, room, 34.0],
                10.0,
                Color::BLACK.with_alpha(90),
            );
            centred(pen, (middle, y + 22.0), code, &command);
        }
        let (key, meaning) = (
            Style::bold(12.0, theme::TEXT),
            Style::regular(13.0, theme::MUTED),
        );
        let room = |(name, text): &(&str, &str)| key.width(name) + meaning.width(text) + 52.0;
        let mut x = middle - (KEYS.iter().map(room).sum::<f32>() - 24.0) / 2.0;
        for entry @ (name, text) in KEYS.iter().filter(move |_| x > 0.0) {
            pen.rounded(
                [x, top + 184.0, key.width(name) + 18.0, 26.0],
                7.0,
                Color::WHITE.with_alpha(24),
            );
            let end = pen.text((x + 9.0, top + 201.0), key, name);
            pen.text((end + 19.0, top + 201.0), meaning, text);
            x += room(entry);
        }
    }
}

pub struct Bar(pub Rc<Desktop>, pub Buttons<Action>);

impl View for Bar {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.1.layout = Layout::logical(cx);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        self.1
            .input(event, cx)
            .inspect(|&action| self.0.act(action));
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let (pen, model) = (
            &mut Pen {
                canvas,
                layout: self.1.layout,
            },
            self.0.model.borrow(),
        );
        let (width, has_recents) = (pen.size().0, self.0.shows_recents.get());
        pen.canvas.clear(theme::PANEL);
        pen.rect([0.0, 0.0, width, 1.0], theme::LINE);
        self.1.clear();
        let is_split = matches!(model.front, Front::Split(..));
        let buttons = [
            (Action::Home, model.front == Front::Home && !has_recents),
            (Action::Recents, has_recents),
            (Action::ToggleSplit, is_split),
        ];
        for ((action, is_on), x) in buttons.into_iter().zip([8.0, 52.0, 96.0]) {
            let behind = if self.1.add([x, 6.0, 40.0, 37.0], action) {
                theme::LINE
            } else {
                theme::PANEL
            };
            let color = if is_on { theme::SKY } else { theme::SOFT };
            pen.rounded([x, 6.0, 40.0, 37.0], 10.0, behind);
            match action {
                Action::Home => [(9.0, color), (7.0, behind)]
                    .into_iter()
                    .for_each(|(radius, color)| pen.disc((x + 20.0, 24.5), radius, color)),
                Action::Recents => [(15.0, 15.0), (11.0, 20.0)]
                    .into_iter()
                    .for_each(|(dx, y)| outline(pen, [x + dx, y, 14.0, 14.0], color, behind)),
                _ => [10.0, 21.0]
                    .into_iter()
                    .for_each(|dx| outline(pen, [x + dx, 16.0, 9.0, 17.0], color, behind)),
            }
        }
        pen.rect([146.0, 14.0, 1.0, 21.0], theme::LINE);
        let step = ((width - 166.0) / model.tasks.len().max(1) as f32).clamp(34.0, 176.0);
        for (index, task) in model.tasks.iter().enumerate() {
            let (area, color) = (
                [158.0 + index as f32 * step, 7.0, step - 6.0, 35.0],
                accent(task.window.pid),
            );
            let (is_hovered, is_in_front) = (
                self.1.add(area, Action::Open(task.id)),
                model.is_in_front(task.id),
            );
            pen.rounded(
                area,
                10.0,
                if is_in_front {
                    theme::faint(color)
                } else if is_hovered {
                    theme::LINE
                } else {
                    theme::RAISED
                },
            );
            pen.disc((area[0] + 15.0, 24.5), 4.0, color);
            let style = if model.focus == Some(task.id) {
                Style::bold(13.0, theme::TEXT)
            } else {
                Style::regular(13.0, theme::SOFT)
            };
            if step > 60.0 {
                pen.text(
                    (area[0] + 27.0, 29.0),
                    style,
                    &fit(task.name(), style, step - 42.0),
                );
            }
        }
    }
}

const CARD_HEAD: f32 = 38.0;
const CARD_GAP: f32 = 22.0;

pub struct Recents {
    pub desktop: Rc<Desktop>,
    pub buttons: Buttons<Action>,
    /// Each with its area.
    pub cards: Vec<(Task, [f32; 4], Option<Screenshot>)>,
}

impl View for Recents {
    /// The cards are as large as the best number of columns lets them be.
    fn layout(&mut self, cx: &mut ViewContext) {
        let layout = Layout::logical(cx);
        let tasks = Vec::from_iter(self.desktop.model.borrow().recent().into_iter().cloned());
        let (width, height, count) = (
            layout.units(cx.size().width),
            layout.units(cx.size().height),
            tasks.len().max(1),
        );
        let card_width = |columns: usize| {
            let room = |side: f32, count: usize| (side - 64.0 + CARD_GAP) / count as f32 - CARD_GAP;
            room(width, columns)
                .min((room(height - 48.0, count.div_ceil(columns)) - CARD_HEAD) * width / height)
                .clamp(48.0, 420.0)
        };
        let columns = (1..=count)
            .max_by(|&a, &b| card_width(a).total_cmp(&card_width(b)))
            .unwrap_or(1);
        let (card, rows) = (
            [
                card_width(columns),
                card_width(columns) * height / width + CARD_HEAD,
            ],
            count.div_ceil(columns),
        );
        let start = |side: f32, card: f32, count: usize| {
            (side + CARD_GAP - (card + CARD_GAP) * count as f32) / 2.0
        };
        self.cards = Vec::from_iter(tasks.into_iter().enumerate().map(|(index, task)| {
            let x =
                start(width, card[0], columns) + (index % columns) as f32 * (card[0] + CARD_GAP);
            let y = start(height + 48.0, card[1], rows)
                + (index / columns) as f32 * (card[1] + CARD_GAP);
            let room = layout
                .rect([0.0, 0.0, card[0] - 16.0, card[1] - CARD_HEAD - 8.0])
                .size();
            let thumbnail = self
                .desktop
                .shows_recents
                .get()
                .then(|| self.desktop.shell.thumbnail(task.id, room).ok());
            (task, [x, y, card[0], card[1]], thumbnail.flatten())
        }));
        self.buttons.layout = layout;
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        if let Some(action) = self
            .buttons
            .input(event, cx)
            .or(is_escape(event).then_some(Action::Dismiss))
        {
            self.desktop.act(action);
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let (pen, buttons) = (
            &mut Pen {
                canvas,
                layout: self.buttons.layout,
            },
            &mut self.buttons,
        );
        let (width, height) = pen.size();
        pen.canvas.clear(theme::NIGHT.with_alpha(236));
        buttons.clear();
        buttons.background = Some(Action::Dismiss);
        let (title, top) = self
            .cards
            .first()
            .map_or(("No apps are running", height / 2.0), |it| {
                ("Recent apps", it.1[1] - 26.0)
            });
        centred(
            pen,
            (width / 2.0, top),
            Style::bold(20.0, theme::TEXT),
            title,
        );
        let model = self.desktop.model.borrow();
        for &(ref task, area @ [x, y, width, height], ref thumbnail) in &self.cards {
            let behind = if buttons.add(area, Action::Open(task.id)) {
                theme::LINE
            } else {
                theme::RAISED
            };
            pen.rounded(area, 14.0, behind);
            pen.disc((x + 19.0, y + 20.0), 4.0, accent(task.window.pid));
            let style = Style::bold(13.0, theme::TEXT);
            pen.text(
                (x + 31.0, y + 24.5),
                style,
                &fit(task.name(), style, width - 104.0),
            );
            let is_on_close = buttons.add(
                [x + width - 34.0, y + 5.0, 28.0, 28.0],
                Action::Close(task.window.id),
            );
            centred(
                pen,
                (x + width - 20.0, y + 26.0),
                Style::regular(
                    20.0,
                    if is_on_close {
                        theme::CORAL
                    } else {
                        theme::MUTED
                    },
                ),
                "×",
            );
            if matches!(model.front, Front::One(front) if front != task.id) {
                let is_on = buttons.add(
                    [x + width - 66.0, y + 5.0, 30.0, 28.0],
                    Action::Beside(task.id),
                );
                let color = if is_on { theme::SKY } else { theme::MUTED };
                [60.0, 50.0].into_iter().for_each(|dx| {
                    outline(pen, [x + width - dx, y + 12.0, 8.0, 15.0], color, behind)
                });
            }
            let frame = [
                x + 8.0,
                y + CARD_HEAD,
                width - 16.0,
                height - CARD_HEAD - 8.0,
            ];
            pen.rect(frame, theme::NIGHT);
            thumbnail.iter().for_each(|it| picture(pen, frame, it));
        }
    }
}

pub struct Divider {
    pub desktop: Rc<Desktop>,
    pub layout: Layout,
    pub is_held: bool,
}

impl View for Divider {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::logical(cx);
        cx.set_cursor(if cx.size().width < cx.size().height {
            Cursor::ResizeHorizontal
        } else {
            Cursor::ResizeVertical
        });
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let (InputEvent::Pointer(event), Some(window)) = (event, cx.window_state()) else {
            return;
        };
        match event.action {
            PointerAction::Move if self.is_held => {
                let (at, corner) = (event.display_position, window.bounds.origin());
                self.desktop
                    .drag_divider(at.x + corner.x as f32, at.y + corner.y as f32);
            }
            PointerAction::Move | PointerAction::Leave => {}
            action => {
                self.is_held = matches!(action, PointerAction::Down(_));
                cx.invalidate();
            }
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let (width, height) = pen.size();
        let [across, down] = if width < height {
            [4.0, 56.0]
        } else {
            [56.0, 4.0]
        };
        pen.canvas.clear(theme::LINE);
        pen.rounded(
            [(width - across) / 2.0, (height - down) / 2.0, across, down],
            2.0,
            if self.is_held {
                theme::SKY
            } else {
                theme::SOFT
            },
        );
    }
}
