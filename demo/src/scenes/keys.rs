//! The keys: what each does, and the row of buttons that shows them.

use frameloop::input::{Key, KeyEvent};
use frameloop::view::App;
use frameloop::vsync::Pacing;

use super::layout::Layout;
use super::link::{Link, Message};
use super::pen::Pen;
use super::text::Style;
use super::theme;

/// In the wide layout, and in the narrow one.
pub const AREA: [[f32; 4]; 2] = [[24.0, 132.0, 4000.0, 30.0], [24.0, 236.0, 4000.0, 102.0]];
const HEIGHT: f32 = 30.0;
const CAP: f32 = 12.0;
const LABEL: f32 = 13.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Stall,
    Flood,
    Barriers,
    Pacing,
    Damage,
    Pause,
    Quit,
}

/// Each with its key's name, and the width of its button.
const BUTTONS: [(Action, &str, f32); 7] = [
    (Action::Stall, "S", 142.0),
    (Action::Flood, "F", 200.0),
    (Action::Barriers, "B", 138.0),
    (Action::Pacing, "P", 188.0),
    (Action::Damage, "D", 152.0),
    (Action::Pause, "Space", 146.0),
    (Action::Quit, "Esc", 100.0),
];

impl Action {
    pub fn for_key(event: &KeyEvent) -> Option<Self> {
        let character = match event.shortcut() {
            _ if !event.pressed || event.repeat => return None,
            Key::Escape => 'q',
            Key::Character(character) => character,
            _ => return None,
        };
        Some(match (character, event.modifiers.control) {
            ('s', false) => Self::Stall,
            ('f', false) => Self::Flood,
            ('b', false) => Self::Barriers,
            ('p', false) => Self::Pacing,
            ('d', false) => Self::Damage,
            (' ', false) => Self::Pause,
            ('q', _) | ('c', true) => Self::Quit,
            _ => return None,
        })
    }

    pub fn at(layout: Layout, x: f32, y: f32) -> Option<Self> {
        let inside = |[left, top, width, height]: [f32; 4]| {
            (left..left + width).contains(&x) && (top..top + height).contains(&y)
        };
        buttons(layout)
            .find(|&(_, _, area)| inside(area))
            .map(|(action, ..)| action)
    }
}

/// They wrap into rows.
fn buttons(layout: Layout) -> impl Iterator<Item = (Action, &'static str, [f32; 4])> {
    let [left, mut top, ..] = layout.choose(AREA);
    let mut next = left;
    BUTTONS.into_iter().map(move |(action, cap, width)| {
        if layout.is_narrow && next + width > layout.width() - left {
            (next, top) = (left, top + HEIGHT + 6.0);
        }
        next += width + 8.0;
        (action, cap, [next - width - 8.0, top, width, HEIGHT])
    })
}

/// What the keys have switched.
#[derive(Debug, Default)]
pub struct Switches {
    pub pacing: Pacing,
    pub paused: bool,
    flood: bool,
    no_barriers: bool,
    damage: bool,
}

impl Switches {
    pub fn act(&mut self, action: Action, app: &App, link: &Link) {
        let flip = |switch: &mut bool| {
            *switch = !*switch;
            *switch
        };
        match action {
            Action::Stall => link.send(&Message::Stall),
            Action::Flood => link.send(&Message::Flood(flip(&mut self.flood))),
            Action::Barriers => link.send(&Message::Barriers(!flip(&mut self.no_barriers))),
            Action::Pause => link.send(&Message::Pause(flip(&mut self.paused))),
            Action::Damage => app.set_damage_flash(flip(&mut self.damage)),
            Action::Quit => app.request_close(),
            Action::Pacing => {
                self.pacing = match self.pacing {
                    Pacing::Adaptive => Pacing::LowLatency,
                    Pacing::LowLatency => Pacing::Fixed,
                    _ => Pacing::Adaptive,
                };
                app.set_pacing(self.pacing);
            }
        }
    }

    /// A button's words, and whether it is lit because the demo is not as it began.
    fn label(&self, action: Action) -> ([&'static str; 2], bool) {
        match action {
            Action::Stall => (["stall the list", ""], false),
            Action::Flood => (["flood it with messages", ""], self.flood),
            Action::Barriers => (
                ["barriers ", if self.no_barriers { "off" } else { "on" }],
                self.no_barriers,
            ),
            Action::Pacing => (
                ["pacing: ", self.pacing.name()],
                self.pacing != Pacing::Adaptive,
            ),
            Action::Damage => (["flash damage", ""], self.damage),
            Action::Pause => (
                [if self.paused { "resume" } else { "pause" }, ""],
                self.paused,
            ),
            Action::Quit => (["quit", ""], false),
        }
    }

    pub fn draw(&self, pen: &mut Pen) {
        for (action, cap, area) in buttons(pen.layout) {
            let ([left, top, ..], (words, lit)) = (area, self.label(action));
            let (face, ink, label) = match lit {
                true => (theme::AMBER, theme::NIGHT, theme::AMBER),
                false => (theme::LINE, theme::TEXT, theme::SOFT),
            };
            let style = Style::bold(CAP, ink);
            let width = (style.width(cap) + 16.0).max(24.0);
            pen.rounded(area, 8.0, theme::PANEL);
            pen.rounded([left + 4.0, top + 4.0, width, 22.0], 5.0, face);
            pen.text(
                (left + 4.0 + (width - style.width(cap)) / 2.0, top + 19.0),
                style,
                cap,
            );
            words.into_iter().fold(left + width + 14.0, |x, word| {
                pen.text((x, top + 20.0), Style::regular(LABEL, label), word)
            });
        }
    }
}
