//! A note, which a provider keeps on disk after every key.

use std::error::Error as StdError;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use frameloop::geometry::Color;
use frameloop::input::{InputEvent, Key};
use frameloop::surface::Canvas;
use frameloop::view::{View, ViewContext};
use frameloop_system::{
    Activity, ActivityContext, Bundle, Context, Error, Provider, ProviderClient, Result,
};
use serde::{Deserialize, Serialize};

use crate::scenes::layout::Layout;
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme;
use crate::scenes::widgets::fit;

const URI: &str = "content://notes/text";
const BEHIND: Color = Color::hex(0x2A2212);
const LINE: f32 = 30.0;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    text: String,
}

pub struct Note(Context, Mutex<PathBuf>);

impl Note {
    pub fn open(cx: &Context) -> Result<Self> {
        Ok(Self(
            cx.clone(),
            cx.data_folder()
                .map(|it| it.join("note.json"))
                .unwrap_or_default()
                .into(),
        ))
    }

    fn with_file<T>(
        &self,
        act: impl FnOnce(&PathBuf) -> Result<T, Box<dyn StdError>>,
    ) -> Result<T> {
        let path = self.1.lock().unwrap_or_else(|it| it.into_inner());
        act(&path).map_err(|error| Error::Failed(format!("cannot use {path:?}: {error}")))
    }
}

impl Provider for Note {
    fn query(&self, _: &str) -> Result<Vec<Bundle>> {
        let text = self.with_file(|path| match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
            bytes => Ok(Some(serde_json::from_slice::<Stored>(&bytes?)?)
                .filter(|it| it.version == 1)
                .ok_or("it is of a later version")?
                .text),
        })?;
        Ok(vec![Bundle::new().with("text", text)])
    }

    fn update(&self, _: &str, values: &Bundle) -> Result<usize> {
        let text = values
            .get("text")
            .ok_or_else(|| Error::Refused("a note needs a text".into()))?;
        self.with_file(|path| {
            let mut file = std::fs::File::create(path.with_extension("new"))?;
            file.write_all(&serde_json::to_vec(&Stored { version: 1, text })?)?;
            file.sync_all()?;
            Ok(std::fs::rename(path.with_extension("new"), path)?)
        })?;
        self.0.notify_change(URI).map(|()| 1)
    }
}

pub struct Notes;

impl Activity for Notes {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        let Ok(page) = cx.show(Page {
            note: cx.provider(URI),
            text: None,
            error: None,
            layout: Layout::default(),
        }) else {
            return;
        };
        let reload = move |_: &str| _ = page.update(Page::load);
        cx.keep(cx.observe(cx.app().local(), URI, false, reload.clone()));
        reload(URI);
    }
}

struct Page {
    note: ProviderClient,
    /// `None` if it cannot be read, and so must not be written over.
    text: Option<String>,
    error: Option<Error>,
    layout: Layout,
}

impl Page {
    fn load(&mut self, cx: &mut ViewContext) {
        let rows = self.note.query();
        (self.text, self.error) = (
            rows.iter().flatten().find_map(|it| it.get("text")),
            rows.err(),
        );
        cx.invalidate();
    }
}

/// Breaks a text into lines, at spaces where it can.
fn wrap(text: &str, style: Style, width: f32) -> Vec<String> {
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

impl View for Page {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::logical(cx);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let (InputEvent::Key(key), Some(text)) = (event, &mut self.text) else {
            return;
        };
        match key.key {
            _ if !key.pressed || key.modifiers.control => return,
            Key::Character(character) => text.push(character),
            Key::Enter => text.push('\n'),
            Key::Backspace => _ = text.pop(),
            _ => return,
        }
        self.error = self.note.update(&Bundle::new().with("text", &**text)).err();
        cx.invalidate();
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
        for (row, line) in lines[lines
            .len()
            .saturating_sub(((height - 146.0) / LINE).max(1.0) as usize)..]
            .iter()
            .enumerate()
        {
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
