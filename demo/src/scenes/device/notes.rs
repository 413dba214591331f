//! The notes app's page. Its provider keeps the text after every key.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use frameloop::geometry::Color;
use frameloop::input::{InputEvent, Key, TextAction};
use frameloop::looper::LooperThread;
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop_system::{Activity, ActivityContext, Bundle, Error, Observe, ProviderClient};

use super::note_file::URI;
use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme;
use crate::scenes::widgets::{fit, wrap};

const BEHIND: Color = Color::hex(0x2A2212);
const LINE: f32 = 30.0;

pub struct Notes;

impl Activity for Notes {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        if let Err(error) = show(cx) {
            log::warn!("cannot show the note: {error}");
        }
    }
}

fn show(cx: &ActivityContext) -> anyhow::Result<()> {
    let note = cx.provider(URI);
    let page = cx.show(Page {
        note: cx.provider(URI),
        writer: LooperThread::spawn("note-writer", |_| Ok(note))?,
        edits: Arc::default(),
        saved_edits: 0,
        text: None,
        error: None,
        layout: Layout::default(),
    })?;
    page.update(Page::load)?;
    let reload = move |_: &str| _ = page.update(Page::load);
    cx.keep(cx.observe(cx.app().local(), URI, Observe::Exact, reload)?);
    Ok(())
}

struct Page {
    note: ProviderClient,
    /// Saving waits for the disk, which would make frames late.
    writer: LooperThread<ProviderClient>,
    /// How many edits there have been, and how many of them are on disk.
    edits: Arc<AtomicU64>,
    saved_edits: u64,
    /// `None` if it cannot be read, and so must not be written over.
    text: Option<String>,
    error: Option<Error>,
    layout: Layout,
}

impl Page {
    fn load(&mut self, cx: &mut ViewContext) {
        if self.saved_edits < self.edits.load(SeqCst) {
            return;
        }
        match self.note.query() {
            Ok(rows) => self.text = rows.first().and_then(|row| row.get("text")),
            Err(error) => self.error = Some(error),
        }
        cx.invalidate();
    }

    fn save(&self, text: String, cx: &ViewContext) {
        let edits = Arc::clone(&self.edits);
        let edit = edits.fetch_add(1, SeqCst) + 1;
        let page = cx.handle(self);
        let _ = self.writer.post(move |note| {
            // A later edit is waiting, and includes this one.
            if edits.load(SeqCst) > edit {
                return;
            }
            let error = note.update(&Bundle::new().with("text", text)).err();
            let _ = page.post(move |page, cx| {
                if error.is_none() {
                    page.saved_edits = edit;
                }
                if page.error != error {
                    page.error = error;
                    cx.invalidate();
                }
            });
        });
    }
}

/// Returns whether the event has changed the text.
fn edit(text: &mut String, event: &InputEvent) -> bool {
    match event {
        InputEvent::Text(typed) if typed.action == TextAction::Commit => *text += &typed.text,
        InputEvent::Key(key) if key.pressed && !key.modifiers.control => match key.key {
            Key::Enter => text.push('\n'),
            Key::Backspace => return text.pop().is_some(),
            _ => return false,
        },
        _ => return false,
    }
    true
}

impl View for Page {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::logical(cx);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        if let Some(text) = &mut self.text
            && edit(text, event)
        {
            let text = text.clone();
            self.save(text, cx);
            cx.invalidate();
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let ((width, height), style) = (pen.size(), Style::regular(19.0, theme::TEXT));
        let page = (width - 32.0).min(720.0);
        let left = (width - page) / 2.0;
        pen.canvas.clear(BEHIND);
        pen.text((left + 6.0, 58.0), Style::bold(28.0, theme::AMBER), "Notes");
        let (status, color) = self
            .error
            .as_ref()
            .map_or(("Saved at every key".into(), theme::SOFT), |it| {
                (it.to_string(), theme::CORAL)
            });
        let small = Style::regular(13.0, color);
        pen.text_before(
            (left + page - 6.0, 56.0),
            small,
            &fit(&status, small, page - 110.0),
        );
        pen.rounded(
            [left, 78.0, page, height - 102.0],
            18.0,
            Color::BLACK.with_alpha(110),
        );
        let text = self.text.as_deref().unwrap_or_default();
        let lines = wrap(text, style, page - 56.0);
        let mut caret = (left + 28.0, 122.0);
        let rows = ((height - 146.0) / LINE).max(1.0) as usize;
        let shown = &lines[lines.len().saturating_sub(rows)..];
        for (row, line) in shown.iter().enumerate() {
            let baseline = 122.0 + row as f32 * LINE;
            caret = (pen.text((left + 28.0, baseline), style, line), baseline);
        }
        if text.is_empty() {
            pen.text(
                (caret.0 + 8.0, caret.1),
                Style::regular(19.0, theme::MUTED),
                "Type, and then kill this app.",
            );
        }
        pen.rect([caret.0 + 1.0, caret.1 - 18.0, 2.0, 23.0], theme::AMBER);
    }
}
