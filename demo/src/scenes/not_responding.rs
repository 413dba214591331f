//! The dialog about an app that does not respond.

use frameloop::input::InputEvent;
use frameloop::surface::Canvas;
use frameloop::view::{App, LayerError, View, ViewContext, ViewRoot};
use frameloop::wm::{Permit, Window, WindowAttributes};

use super::layout::Layout;
use super::pen::Pen;
use super::text::Style;
use super::theme;
use super::widgets::{Buttons, centred, fit, is_escape, wrap};

/// It goes when this is dropped.
pub type Dialog = (Window, ViewRoot<NotResponding>);

pub struct NotResponding {
    buttons: Buttons<bool>,
    name: String,
    report: String,
    answer: Box<dyn Fn(bool)>,
}

/// `answer` is told whether the user wants the app closed.
pub fn ask(
    app: &App,
    permit: Permit,
    name: String,
    report: String,
    answer: impl Fn(bool) + 'static,
) -> Result<Dialog, LayerError> {
    let window = app.add_window(WindowAttributes::system_dialog(permit, (520, 226)))?;
    let view = window.show(NotResponding {
        buttons: Buttons::default(),
        name,
        report,
        answer: Box::new(answer),
    })?;
    Ok((window, view))
}

impl View for NotResponding {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.buttons.layout = Layout::logical(cx);
    }

    fn input(&mut self, event: &InputEvent, cx: &mut ViewContext) {
        let clicked = self
            .buttons
            .input(event, cx)
            .or(self.buttons.key(event, cx));
        if let Some(closes) = clicked.or(is_escape(event).then_some(false)) {
            (self.answer)(closes);
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.buttons.layout,
        };
        let ((width, height), title, body) = (
            pen.size(),
            Style::bold(19.0, theme::TEXT),
            Style::regular(13.0, theme::SOFT),
        );
        pen.rounded([0.0, 0.0, width, height], 18.0, theme::RAISED);
        pen.text(
            (26.0, 46.0),
            title,
            &format!(
                "{} is not responding",
                fit(&self.name, title, width - 230.0)
            ),
        );
        let (what, why) = self
            .report
            .split_once(": ")
            .unwrap_or((&self.report, "it cannot say what it is doing"));
        pen.text((26.0, 76.0), body, &fit(what, body, width - 52.0));
        // The line to fix comes last, so it is the start that is left out.
        let lines = wrap(&why.replace(char::is_control, " "), body, width - 52.0);
        for (row, line) in lines[lines.len().saturating_sub(3)..].iter().enumerate() {
            pen.text((26.0, 101.0 + row as f32 * 19.0), body, line);
        }
        self.buttons.clear();
        for (closes, label, color, right) in [
            (false, "Wait", theme::SKY, 244.0),
            (true, "Close it", theme::CORAL, 128.0),
        ] {
            let area = [width - right, height - 60.0, 104.0, 38.0];
            pen.rounded(
                area,
                11.0,
                if self.buttons.add(area, closes) {
                    theme::faint(color)
                } else {
                    theme::LINE
                },
            );
            centred(
                pen,
                (area[0] + 52.0, area[1] + 24.0),
                Style::bold(14.0, color),
                label,
            );
        }
    }
}
