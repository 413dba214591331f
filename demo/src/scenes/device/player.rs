//! A player, whose service goes on when its activity is hidden or its process is killed. It makes no sound.

use std::cell::Cell;
use std::rc::Rc;

use frameloop::binder::{self, Object};
use frameloop::geometry::{Color, Rect};
use frameloop::input::{InputEvent, Key};
use frameloop::surface::Canvas;
use frameloop::time::Timestamp;
use frameloop::view::{View, ViewContext};
use frameloop::vsync::Frame;
use frameloop_system::{
    Activity, ActivityContext, Bind, Bundle, Connection, Intent, Restart, Service, ServiceContext,
};
use serde::{Deserialize, Serialize};

use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme::{self, hsl};
use crate::scenes::widgets::{Buttons, centred};

const TRACKS: [&str; 4] = [
    "Sixty Hertz",
    "Triple Buffer",
    "Tearing Apart",
    "Idle Handler",
];
const BEHIND: Color = Color::hex(0x1A1433);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Playing {
    track: usize,
    /// In nanoseconds on the clock that every process shares.
    began: u64,
}

impl Playing {
    fn from_now(track: usize, cx: &ViewContext) -> Self {
        Self {
            track: track % TRACKS.len(),
            began: cx.now().as_nanos(),
        }
    }
}

#[binder::interface]
trait Status {
    fn playing(&self) -> Option<Playing>;
}

impl Status for Rc<Cell<Option<Playing>>> {
    fn playing(&self) -> Option<Playing> {
        self.get()
    }
}

#[derive(Default)]
pub struct Playback(Rc<Cell<Option<Playing>>>);

impl Service for Playback {
    /// The last command is given again after a kill, and says when its track began.
    fn command(&mut self, cx: &ServiceContext, intent: Option<&Intent>, id: u64) -> Restart {
        let playing: Option<Playing> = intent.and_then(|it| it.extras.get("playing"));
        self.0.set(playing);
        let title = playing.and_then(|it| TRACKS.get(it.track));
        let _ = cx.set_notice(title.map(|title| format!("Playing {title}")).as_deref());
        // Finishing the latest command stops the service.
        let _ = cx.stop_at(if playing.is_some() { id - 1 } else { id });
        Restart::Redeliver
    }

    fn bind(&mut self, cx: &ServiceContext, _: &Intent) -> Option<Object> {
        Some(StatusProxy::on_looper(cx.local(), Rc::clone(&self.0)).into())
    }
}

pub struct Player;

impl Activity for Player {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        let Ok(deck) = cx.show(Deck {
            cx: cx.clone(),
            buttons: Buttons::default(),
            track: 0,
            began: None,
            seconds: 0.0,
            moving: Rect::EMPTY,
        }) else {
            return;
        };
        let on_change = move |change| {
            if let Connection::Connected(status) = change {
                let playing = StatusProxy::from(status).playing().ok().flatten();
                let _ = deck.update(|deck, cx| {
                    deck.play(playing.or(Some(Playing::from_now(0, cx))), cx);
                });
            }
        };
        cx.keep(cx.bind_service(
            cx.app().local(),
            &Intent::to("player", "Playback"),
            Bind::Create,
            on_change,
        ));
    }
}

struct Deck {
    cx: ActivityContext,
    /// Each is a step through the tracks, and 0 is to play or to stop.
    buttons: Buttons<usize>,
    track: usize,
    began: Option<Timestamp>,
    seconds: f32,
    moving: Rect,
}

impl Deck {
    fn play(&mut self, playing: Option<Playing>, cx: &mut ViewContext) {
        let mut intent = Intent::to("player", "Playback");
        let told = intent.extras.put("playing", &playing);
        if let Err(error) = told.and_then(|()| self.cx.start_service(&intent)) {
            return log::warn!("{error}");
        }
        self.track = playing.map_or(self.track, |it| it.track % TRACKS.len());
        self.began = playing.map(|it| Timestamp::from_nanos(it.began));
        cx.invalidate();
    }
}

impl View for Deck {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.buttons.layout = Layout::logical(cx);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let keys = [
            (Key::Character(' '), 0),
            (Key::Right, 1),
            (Key::Left, TRACKS.len() - 1),
        ];
        let typed = keys
            .into_iter()
            .find(|it| matches!(event, InputEvent::Key(key) if key.pressed && key.key == it.0));
        if let Some(step) = self.buttons.input(event, cx).or(typed.map(|it| it.1)) {
            let stops = step == 0 && self.began.is_some();
            self.play(
                (!stops).then(|| Playing::from_now(self.track + step, cx)),
                cx,
            );
        }
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        if let Some(began) = self.began {
            self.seconds = (frame.present_time() - began).as_secs_f32();
            cx.invalidate_rect(self.moving);
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.buttons.layout,
        };
        let (width, height) = pen.size();
        let (middle, top, time) = (
            width / 2.0,
            height / 2.0 - 190.0,
            self.began.map_or(0.0, |_| self.seconds),
        );
        pen.canvas.clear(BEHIND);
        self.moving = pen.layout.rect([middle - 200.0, top, 400.0, 212.0]);
        for bar in (0..24).map(|it| it as f32) {
            let level =
                ((time * (2.3 + bar * 0.21) + bar).sin() * (time * 1.1 + bar * 0.5).cos()).abs();
            let tall = 10.0
                + self
                    .began
                    .map_or(0.0, |_| 160.0 * level * (1.0 - (bar - 11.5).abs() / 17.0));
            pen.rounded(
                [
                    middle - 189.0 + bar * 16.0,
                    top + 90.0 - tall / 2.0,
                    10.0,
                    tall,
                ],
                5.0,
                hsl(250.0 + self.track as f32 * 70.0 + bar * 4.0, 0.85, 0.7),
            );
        }
        centred(
            pen,
            (middle, top + 204.0),
            Style::regular(14.0, theme::SOFT),
            &format!("{}:{:02}", time as u32 / 60, time as u32 % 60),
        );
        centred(
            pen,
            (middle, top + 250.0),
            Style::bold(30.0, theme::TEXT),
            TRACKS[self.track],
        );
        centred(
            pen,
            (middle, top + 278.0),
            Style::regular(14.0, theme::MUTED),
            "It plays on, silently, even if you kill this app.",
        );
        self.buttons.clear();
        for (step, label, x) in [
            (TRACKS.len() - 1, "Previous", -176.0),
            (0, self.began.map_or("Play", |_| "Stop"), -54.0),
            (1, "Next", 68.0),
        ] {
            let area = [middle + x, top + 312.0, 108.0, 46.0];
            let is_on = self.buttons.add(area, step);
            pen.rounded(
                area,
                23.0,
                if step == 0 {
                    theme::VIOLET
                } else {
                    Color::WHITE.with_alpha(if is_on { 44 } else { 22 })
                },
            );
            centred(
                pen,
                (area[0] + 54.0, area[1] + 28.5),
                Style::bold(15.0, if step == 0 { theme::NIGHT } else { theme::TEXT }),
                label,
            );
        }
    }
}
