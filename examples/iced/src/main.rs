//! iced's widgets in a frameloop view, drawn by iced's tiny-skia renderer.
//!
//! The button counts its clicks and sends a bar to its other end. iced gets its input and its
//! frame times from the view, draws straight into the view's buffers, and repaints only what a
//! buffer of that age has missed. While nothing changes there are no frames.
//!
//! `cargo run` opens the window, and `cargo run -- --flash` tints the pixels that change.
//! Only the primary button and the pointer's moves are passed on to iced.

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use frameloop::geometry::{Rect, Region};
use frameloop::input::{Button, InputEvent, PointerAction};
use frameloop::surface::Canvas;
use frameloop::view::{LayerOptions, View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::window::{self, WindowError, WindowOptions};
use iced_runtime::user_interface::{Cache, State, UserInterface};
use iced_tiny_skia::{Layer, Renderer};
use iced_widget::core::window::{Event::RedrawRequested, RedrawRequest};
use iced_widget::core::{Animation, Element, Event, Font, Point, Rectangle, Size, Theme};
use iced_widget::core::{clipboard, mouse, renderer::Style};
use iced_widget::graphics::{Viewport, damage};
use iced_widget::{button, column, progress_bar, text};
use tiny_skia::{Mask, PixmapMut};

const THEME: Theme = Theme::TokyoNight;
/// How many past frames to remember. An older buffer is repainted whole.
const HISTORY: usize = 3;

#[derive(Clone)]
struct Clicked;

/// The program, which knows nothing of frameloop.
struct Counter {
    clicks: u32,
    full: Animation<bool>,
}

impl Counter {
    fn update(&mut self, _: Clicked, now: Instant) {
        self.clicks += 1;
        self.full.go_mut(self.clicks % 2 == 1, now);
    }

    fn view(&self, now: Instant) -> Element<'static, Clicked, Theme, Renderer> {
        let widgets = column![
            button("Click me").on_press(Clicked),
            text!("Clicks: {}", self.clicks),
            progress_bar(0.0..=1.0, self.full.interpolate(0.0, 1.0, now)),
        ];
        widgets.spacing(24).padding(24).into()
    }
}

/// The view that runs it.
struct Host {
    counter: Counter,
    renderer: Renderer,
    cache: Cache,
    viewport: Viewport,
    clip: Mask,
    cursor: mouse::Cursor,
    /// What the last frames showed, the newest first.
    history: VecDeque<Vec<Layer>>,
}

impl Host {
    fn new() -> Self {
        Self {
            counter: Counter {
                clicks: 0,
                full: Animation::new(false).duration(Duration::from_secs(1)),
            },
            renderer: Renderer::new(Font::with_name("Fira Sans"), 20.into()),
            cache: Cache::new(),
            // `layout` gives these two their size before the first frame.
            viewport: Viewport::with_physical_size(Size::new(1, 1), 1.0),
            clip: Mask::new(1, 1).expect("the size is above 0"),
            cursor: mouse::Cursor::Unavailable,
            history: VecDeque::new(),
        }
    }

    /// Gives iced one event, and returns whether it wants another frame.
    fn dispatch(&mut self, event: Event, now: Instant) -> bool {
        let (size, cache) = (self.viewport.logical_size(), mem::take(&mut self.cache));
        let (renderer, cursor) = (&mut self.renderer, self.cursor);
        let mut ui = UserInterface::build(self.counter.view(now), size, cache, renderer);
        let is_frame = matches!(event, Event::Window(RedrawRequested(_)));
        let (mut clipboard, mut messages) = (clipboard::Null, Vec::new());
        let (state, _) = ui.update(&[event], cursor, renderer, &mut clipboard, &mut messages);
        if is_frame {
            // This only lists shapes. No pixel is touched until `View::draw`.
            let text_color = THEME.palette().text;
            ui.draw(renderer, &THEME, &Style { text_color }, cursor);
        }
        self.cache = ui.into_cache();
        for message in messages {
            self.counter.update(message, now);
        }
        match state {
            State::Updated { redraw_request, .. } => redraw_request != RedrawRequest::Wait,
            State::Outdated => true,
        }
    }

    /// The pixels that differ from those of `age` frames ago.
    fn changed_since(&mut self, age: u32) -> Region {
        let size = self.viewport.physical_size();
        let all = Rect::new(0, 0, size.width, size.height);
        let Some(old) = age
            .checked_sub(1)
            .and_then(|n| self.history.get(n as usize))
        else {
            return all.into();
        };
        let new = self.renderer.layers();
        damage::diff(old, new, |layer| vec![layer.bounds], Layer::damage)
            .into_iter()
            .map(|logical| logical * self.viewport.scale_factor())
            .map(|r| Rect::enclosing(r.x, r.y, r.x + r.width, r.y + r.height).intersection(all))
            .collect()
    }
}

impl View for Host {
    fn layout(&mut self, cx: &mut ViewContext) {
        let size = Size::new(cx.size().width.max(1), cx.size().height.max(1));
        self.viewport = Viewport::with_physical_size(size, cx.scale());
        self.clip = Mask::new(size.width, size.height).expect("the size is above 0");
        self.history.clear();
        cx.invalidate();
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let InputEvent::Pointer(pointer) = event else {
            return;
        };
        // frameloop counts the display's pixels, and iced logical ones.
        let (x, y) = (pointer.position.x, pointer.position.y);
        let position = Point::new(x / cx.scale(), y / cx.scale());
        self.cursor = match pointer.action {
            PointerAction::Leave | PointerAction::Cancel => mouse::Cursor::Unavailable,
            _ => mouse::Cursor::Available(position),
        };
        let left = mouse::Button::Left;
        let event = match pointer.action {
            PointerAction::Move => mouse::Event::CursorMoved { position },
            PointerAction::Leave => mouse::Event::CursorLeft,
            PointerAction::Down(Button::Primary) => mouse::Event::ButtonPressed(left),
            // With no cursor, a release lets go of the button without clicking it.
            PointerAction::Up(Button::Primary) | PointerAction::Cancel => {
                mouse::Event::ButtonReleased(left)
            }
            _ => return,
        };
        self.dispatch(Event::Mouse(event), pointer.time.into());
        cx.request_frame();
    }

    fn animate(&mut self, frame: &Frame, cx: &mut ViewContext) {
        // Animating by when the frame will be seen keeps the steps even, however late it began.
        let now = frame.present_time().into();
        let again = self.dispatch(Event::Window(RedrawRequested(now)), now);
        if again || self.counter.full.is_animating(now) {
            cx.request_frame();
        }
        if !self.changed_since(1).is_empty() {
            // The whole view, so that nothing is copied into the buffer: `draw` goes by its age.
            cx.invalidate();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let (size, stride) = (canvas.size(), canvas.stride());
        let (viewport, background) = (self.viewport.clone(), THEME.palette().background);
        for rect in self.changed_since(canvas.age()).rects() {
            let bytes = canvas.data_mut();
            let mut pixels = PixmapMut::from_bytes(bytes, (stride / 4) as u32, size.height)
                .expect("the buffer has that many rows");
            let corner = Point::new(rect.left() as f32, rect.top() as f32);
            let extent = Size::new(rect.width() as f32, rect.height() as f32);
            let logical = [Rectangle::new(corner, extent) * (1.0 / viewport.scale_factor())];
            self.renderer
                .draw(&mut pixels, &mut self.clip, &viewport, &logical, background);

            // iced writes B, G, R, A, and a canvas holds R, G, B, A.
            for y in rect.top()..rect.bottom() {
                let row = &mut bytes[y as usize * stride..][..rect.right() as usize * 4];
                for pixel in row.chunks_exact_mut(4).skip(rect.left() as usize) {
                    pixel.swap(0, 2);
                }
            }
        }
        // The compositor needs only what differs from the last frame, whatever the buffer missed.
        canvas.set_damage(&self.changed_since(1));
        self.history.push_front(self.renderer.layers().to_vec());
        self.history.truncate(HISTORY);
    }
}

fn main() -> Result<(), WindowError> {
    let flash = std::env::args().any(|arg| arg == "--flash");
    window::run(WindowOptions::new("iced").size((480, 240)), move |app| {
        app.set_damage_flash(flash);
        // Only an opaque view finds its old pixels in the buffer; any other finds them cleared.
        app.add_view(LayerOptions::new().opaque(true), Host::new())
    })
}
