//! The home screen: a tile for each package that can be opened.

use frameloop::geometry::Color;
use frameloop::input::{InputEvent, Key};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop_system::{Activity, ActivityContext, Bundle, Filter, Intent, PackageInfo};

use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::widgets::{Buttons, centred, fit};
use crate::scenes::{backdrop, theme};

const TILE: f32 = 104.0;
const STEP: f32 = 148.0;

pub struct Launcher;

impl Activity for Launcher {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        let _ = cx.show(Glow);
        let Ok(grid) = cx.show(Grid {
            cx: cx.clone(),
            buttons: Buttons::default(),
            packages: Vec::new(),
        }) else {
            return;
        };
        let mut changes = Filter::new(Intent::PACKAGE_ADDED);
        changes.actions.push(Intent::PACKAGE_REMOVED.into());
        cx.keep(cx.register_receiver(cx.app().local(), changes, move |_| {
            _ = grid.update(|_, cx| cx.request_layout())
        }));
    }
}

/// A view of its own, so that a hover does not repaint it.
struct Glow;

impl View for Glow {
    fn draw(&mut self, canvas: &mut Canvas) {
        backdrop::glow(canvas);
    }
}

struct Grid {
    cx: ActivityContext,
    buttons: Buttons<usize>,
    packages: Vec<PackageInfo>,
}

impl View for Grid {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.buttons.layout = Layout::logical(cx);
        self.packages = self
            .cx
            .dump()
            .unwrap_or_default()
            .packages
            .into_iter()
            .filter(|it| it.can_launch)
            .collect();
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let typed = match event {
            InputEvent::Key(key) if key.pressed && !key.repeat => {
                (0..9).find(|&it| key.key == Key::Character(char::from(b'1' + it as u8)))
            }
            _ => None,
        };
        let chosen = self
            .buttons
            .input(event, cx)
            .or(self.buttons.key(event, cx));
        if let Some(package) = chosen.or(typed).and_then(|it| self.packages.get(it))
            && let Err(error) = self.cx.start_activity(&Intent::launch(&package.name))
        {
            log::warn!("{error}");
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.buttons.layout,
        };
        let (width, height) = pen.size();
        let columns = (((width - 24.0) / STEP) as usize).clamp(1, self.packages.len().max(1));
        let top = ((height - self.packages.len().div_ceil(columns) as f32 * (STEP + 12.0)) / 2.0
            + 30.0)
            .max(110.0);
        centred(
            pen,
            (width / 2.0, top - 62.0),
            Style::bold(42.0, theme::TEXT),
            "frameloop",
        );
        centred(
            pen,
            (width / 2.0, height - 28.0),
            Style::regular(13.0, theme::MUTED),
            "Choose with the arrows and Enter. Home comes back here, and Esc goes back.",
        );
        self.buttons.clear();
        for (index, package) in self.packages.iter().enumerate() {
            let x = (width - columns as f32 * STEP + STEP - TILE) / 2.0
                + (index % columns) as f32 * STEP;
            let y = top + (index / columns) as f32 * (STEP + 12.0);
            let color = [
                theme::AMBER,
                theme::VIOLET,
                theme::MINT,
                theme::SKY,
                theme::CORAL,
            ][index % 5];
            if self.buttons.add([x, y, TILE, TILE + 32.0], index) {
                pen.rounded(
                    [x - 6.0, y - 6.0, TILE + 12.0, TILE + 12.0],
                    32.0,
                    Color::WHITE.with_alpha(40),
                );
            }
            pen.rounded([x, y, TILE, TILE], 26.0, color);
            let initial =
                String::from_iter(package.label.chars().take(1).flat_map(char::to_uppercase));
            centred(
                pen,
                (x + TILE / 2.0, y + 70.0),
                Style::bold(50.0, theme::NIGHT),
                &initial,
            );
            let style = Style::regular(15.0, theme::TEXT);
            centred(
                pen,
                (x + TILE / 2.0, y + TILE + 28.0),
                style,
                &fit(&package.label, style, STEP - 12.0),
            );
        }
    }
}
