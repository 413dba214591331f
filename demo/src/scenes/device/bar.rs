//! The status bar, and the question about an app that does not respond. They run in the system's process.

use std::cell::RefCell;
use std::rc::Rc;

use frameloop::geometry::Rect;
use frameloop::surface::Canvas;
use frameloop::view::{App, View, ViewContext};
use frameloop::vsync::Frame;
use frameloop::wm::{Edge, Permit, WindowAttributes};
use frameloop_system::{Broadcast, Bundle, Context, Dump, Filter, Intent};

use crate::scenes::layout::Layout;
use crate::scenes::not_responding::{self, Dialog};
use crate::scenes::pen::Pen;
use crate::scenes::text::Style;
use crate::scenes::theme;
use crate::scenes::widgets::fit;

/// The question that is on screen, with the package that it is about.
type Question = Rc<RefCell<Option<(String, Dialog)>>>;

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
    let question = Question::default();

    let on_status = {
        let (bar, question, system) = (bar.handle(), Rc::clone(&question), system.clone());
        move |_| {
            let _ = bar.update(|_, cx| cx.request_layout());
            // A question goes when its app leaves the front.
            let focus = system.dump().unwrap_or_default().focus;
            let _stale =
                (question.borrow_mut()).take_if(|(about, _)| focus.as_ref() != Some(about));
        }
    };
    let on_hang = {
        let (app, system) = (app.clone(), system.clone());
        move |broadcast: Broadcast| ask(&app, &system, permit, &question, &broadcast.intent.extras)
    };
    let local = app.local();
    app.keep(system.register_receiver(local, Filter::new(Intent::STATUS_CHANGED), on_status)?);
    app.keep(system.register_receiver(local, Filter::new(Intent::NOT_RESPONDING), on_hang)?);
    app.keep((window, bar));
    Ok(())
}

fn ask(app: &App, system: &Context, permit: Permit, question: &Question, extras: &Bundle) {
    let package: String = extras.get("package").unwrap_or_default();
    let report = extras.get("report").unwrap_or_default();
    let answer = {
        let (question, system, package) = (Rc::clone(question), system.clone(), package.clone());
        move |closes| {
            question.take();
            if closes {
                let _ = system.force_stop(&package);
            }
        }
    };
    let dialog = not_responding::ask(app, permit, package.clone(), report, answer);
    question.replace(dialog.ok().map(|dialog| (package, dialog)));
}

struct Bar {
    system: Context,
    dump: Dump,
    layout: Layout,
    pulse: Option<f32>,
}

impl View for Bar {
    fn layout(&mut self, cx: &mut ViewContext) {
        self.layout = Layout::logical(cx);
        self.dump = self.system.dump().unwrap_or_default();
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
