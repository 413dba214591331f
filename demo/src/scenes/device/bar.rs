//! The status bar, and the question about an app that does not respond. They run in the system's process.

use std::cell::RefCell;
use std::rc::Rc;

use frameloop::geometry::Rect;
use frameloop::surface::Canvas;
use frameloop::view::{App, View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::wm::{Edge, WindowAttributes};
use frameloop_system::{Context, Dump, Filter, Intent};

use crate::scenes::layout::Layout;
use crate::scenes::not_responding::{self, Dialog};
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme;
use crate::scenes::widgets::fit;

/// With `never_rests`, something changes in every frame.
pub fn start(app: &App, system: Context, never_rests: bool) -> anyhow::Result<()> {
    let permit = system.permit()?;
    let window = app.add_window(WindowAttributes::bar(permit, Edge::Top, 36))?;
    let bar = window.show(Bar {
        system: system.clone(),
        dump: Dump::default(),
        layout: Layout::default(),
        pulse: never_rests.then_some(0.0),
    })?;
    let handle = bar.handle();
    let status = system.register_receiver(
        app.local(),
        Filter::new(Intent::STATUS_CHANGED),
        move |_| _ = handle.update(|_, cx| cx.request_layout()),
    )?;
    let (dialog, own, theirs) = (
        Rc::<RefCell<Option<Dialog>>>::default(),
        app.clone(),
        system.clone(),
    );
    let questions = system.register_receiver(
        app.local(),
        Filter::new(Intent::NOT_RESPONDING),
        move |broadcast| {
            let [package, report] = ["package", "report"].map(|it| {
                broadcast
                    .intent
                    .extras
                    .get::<String>(it)
                    .unwrap_or_default()
            });
            let (slot, system, name) = (Rc::clone(&dialog), theirs.clone(), package.clone());
            let answer = move |closes: bool| {
                slot.take();
                closes.then(|| system.force_stop(&package));
            };
            dialog.replace(not_responding::ask(&own, permit, name, report, answer).ok());
        },
    )?;
    app.keep((window, bar, status, questions));
    Ok(())
}

struct Bar {
    system: Context,
    dump: Dump,
    layout: Layout,
    pulse: Option<f32>,
}

impl View for Bar {
    fn layout(&mut self, cx: &mut ViewContext) {
        (self.layout, self.dump) = (Layout::logical(cx), self.system.dump().unwrap_or_default());
        cx.invalidate();
    }

    fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
        if let Some(pulse) = &mut self.pulse {
            *pulse += 0.06;
            cx.invalidate_rect(Rect::new(
                0,
                0,
                self.layout.px(32.0) as u32,
                cx.size().height,
            ));
        }
    }

    fn draw(&mut self, canvas: &mut Canvas) {
        let pen = &mut Pen {
            canvas,
            layout: self.layout,
        };
        let (width, title) = (pen.size().0, Style::bold(13.0, theme::TEXT));
        pen.canvas.clear(theme::PANEL);
        pen.disc(
            (19.0, 18.0),
            4.0 + self.pulse.map_or(0.0, f32::sin),
            theme::MINT,
        );
        let front = self
            .dump
            .packages
            .iter()
            .find(|it| it.can_launch && Some(&it.name) == self.dump.focus.as_ref());
        pen.text(
            (32.0, 22.5),
            title,
            &fit(front.map_or("Home", |it| &it.label), title, width / 3.0),
        );
        let (mut right, style) = (width - 10.0, Style::regular(12.0, theme::TEXT));
        for notice in self
            .dump
            .services
            .iter()
            .filter_map(|it| it.notice.as_deref())
            .take(2)
        {
            let notice = fit(notice, style, width / 3.0);
            right -= style.width(&notice) + 40.0;
            pen.rounded(
                [right, 6.0, style.width(&notice) + 38.0, 24.0],
                12.0,
                theme::faint(theme::VIOLET),
            );
            pen.disc((right + 14.0, 18.0), 3.5, theme::VIOLET);
            pen.text((right + 25.0, 22.0), style, &notice);
        }
    }
}
