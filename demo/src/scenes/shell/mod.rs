//! A ready shell: a bar, switching, recent apps, and a split with a divider.

mod model;
#[cfg(test)]
mod tests;
mod views;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use frameloop::input::{Key, Modifiers};
use frameloop::view::{App, LayerOptions, ViewHandle};
use frameloop::wm::{
    Animator, Edge, Shell, ShellError, ShellEvent, Swipe, TaskId, Transaction, Transition,
    WindowAttributes, WindowId, WindowInfo, WindowKind, WindowManager,
};

use self::model::{Front, Model};
use self::views::{BAR_HEIGHT, Bar, Divider, Recents, Wallpaper};
use super::not_responding::{self, Dialog};

const DIVIDER_WIDTH: f32 = 10.0;
const KEYS: [(Key, Action); 4] = [
    (Key::Home, Action::Home),
    (Key::Function(2), Action::Previous),
    (Key::Function(3), Action::Recents),
    (Key::Function(4), Action::ToggleSplit),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Action {
    Home,
    Previous,
    Recents,
    /// Closes the recent apps.
    Dismiss,
    ToggleSplit,
    Open(TaskId),
    /// Splits the display between the front task and this one.
    Beside(TaskId),
    Close(WindowId),
}

struct Desktop {
    app: App,
    shell: Shell,
    model: RefCell<Model>,
    shows_recents: Cell<bool>,
    views: OnceCell<(ViewHandle<Bar>, ViewHandle<Recents>)>,
    recents: Cell<Option<WindowId>>,
    divider: Cell<Option<WindowId>>,
    /// The swipe that is under way, and what was in front before it.
    swipe: RefCell<Option<(Animator, Front)>>,
    /// With the window that it asks about.
    dialog: RefCell<Option<(WindowId, Dialog)>>,
}

/// Takes charge of `manager`. The wallpaper shows `commands`, as the ways to start an app.
pub fn start(app: &App, manager: &WindowManager, commands: [String; 2]) -> anyhow::Result<()> {
    let slot = Rc::new(OnceCell::<std::rc::Weak<Desktop>>::new());
    let theirs = Rc::clone(&slot);
    let shell = Shell::connect(manager, app.local(), move |_, event| {
        theirs
            .get()
            .and_then(|it| it.upgrade())
            .inspect(|desktop| desktop.hear(event));
    })?;
    let mut keys = Vec::from_iter(KEYS.map(|(key, _)| (key, Modifiers::default())));
    let mut alt = Modifiers::default();
    alt.alt = true;
    keys.push((Key::Tab, alt));
    shell.grab(&keys, &[Edge::Left, Edge::Bottom])?;
    let permit = shell.permit();
    let desktop = Rc::new(Desktop {
        app: app.clone(),
        shell,
        model: RefCell::default(),
        shows_recents: Cell::new(false),
        views: OnceCell::new(),
        recents: Cell::new(None),
        divider: Cell::new(None),
        swipe: RefCell::default(),
        dialog: RefCell::default(),
    });
    slot.get_or_init(|| Rc::downgrade(&desktop));

    let overlay = |title| WindowAttributes::overlay(permit).hidden(true).title(title);
    let window = |attributes, is_opaque| {
        let window = app.add_window(attributes)?;
        let options = LayerOptions::new().parent(window.id()).opaque(is_opaque);
        window.detach();
        anyhow::Ok(options)
    };
    let wallpaper = Wallpaper {
        commands,
        layout: Default::default(),
    };
    app.add_view(
        window(WindowAttributes::wallpaper(permit), true)?,
        wallpaper,
    )?
    .detach();
    let bar = app.add_view(
        window(
            WindowAttributes::bar(permit, Edge::Bottom, BAR_HEIGHT),
            true,
        )?,
        Bar(Rc::clone(&desktop), Default::default()),
    )?;
    let divider = Divider {
        desktop: Rc::clone(&desktop),
        layout: Default::default(),
        is_held: false,
    };
    app.add_view(window(overlay("divider"), true)?, divider)?
        .detach();
    let recents = Recents {
        desktop: Rc::clone(&desktop),
        buttons: Default::default(),
        cards: Vec::new(),
    };
    let recents = app.add_view(window(overlay("recents").modal(true), false)?, recents)?;
    desktop
        .views
        .get_or_init(|| (bar.handle(), recents.handle()));
    app.keep((bar, recents));
    Ok(())
}

impl Desktop {
    fn hear(self: &Rc<Self>, event: ShellEvent) {
        let front = self.model.borrow().front;
        match event {
            ShellEvent::Display {
                size,
                scale,
                insets,
                ..
            } => {
                let mut model = self.model.borrow_mut();
                (model.display, model.content) = (size, insets.inside(size.into()));
                model.gap = (DIVIDER_WIDTH * scale).ceil() as u32;
                drop(model);
                self.show(front, None);
            }
            ShellEvent::WindowAdded(window) | ShellEvent::WindowChanged(window) => {
                self.note(window)
            }
            ShellEvent::WindowRemoved(window) => {
                _ = self.dialog.borrow_mut().take_if(|it| it.0 == window.id)
            }
            ShellEvent::TaskRemoved(task) => {
                let front = self.model.borrow_mut().remove(task);
                self.show(front, Some(Transition::fade()));
            }
            ShellEvent::Focused(window) => {
                let mut model = self.model.borrow_mut();
                model.focus = model
                    .tasks
                    .iter()
                    .find(|it| Some(it.window.id) == window)
                    .map(|it| it.id);
                self.redraw(false);
            }
            ShellEvent::Key(key, _) => self.act(
                KEYS.iter()
                    .find(|it| it.0 == key)
                    .map_or(Action::Previous, |it| it.1),
            ),
            ShellEvent::Swipe(swipe) => self.follow(swipe),
            ShellEvent::NotResponding { window, report, .. } => self.ask_about(window, report),
            _ => {}
        }
    }

    fn note(&self, window: WindowInfo) {
        match (window.kind, window.task, window.title.as_str()) {
            (WindowKind::Overlay, _, "recents") => self.recents.set(Some(window.id)),
            (WindowKind::Overlay, _, "divider") => self.divider.set(Some(window.id)),
            (WindowKind::App, Some(task), _) => {
                let may_open = self.model.borrow_mut().note(task, window);
                match may_open {
                    true => self.open(Front::One(task), Transition::rise()),
                    false => self.redraw(true),
                }
            }
            _ => {}
        }
    }

    fn act(&self, action: Action) {
        let model = self.model.borrow();
        let (front, previous, split) = (model.front, model.previous(), model.toggled_split());
        drop(model);
        match (action, front) {
            (Action::Home, _) => self.open(Front::Home, Transition::rise()),
            (Action::Previous, _) => previous
                .into_iter()
                .for_each(|task| self.open(Front::One(task), Transition::slide(Edge::Right))),
            (Action::Recents | Action::Dismiss, _) => {
                self.shows_recents
                    .set(action == Action::Recents && !self.shows_recents.get());
                self.show(front, None);
            }
            (Action::ToggleSplit, _) => split
                .into_iter()
                .for_each(|front| self.open(front, Transition::slide(Edge::Right))),
            (Action::Beside(task), Front::One(front)) => {
                self.open(Front::Split(front, task), Transition::slide(Edge::Right))
            }
            (Action::Open(task) | Action::Beside(task), _) => {
                self.open(Front::One(task), Transition::rise())
            }
            (Action::Close(window), _) => report(self.shell.close(window)),
        }
    }

    fn open(&self, front: Front, transition: Transition) {
        self.shows_recents.set(false);
        self.show(front, Some(transition));
    }

    fn show(&self, front: Front, transition: Option<Transition>) {
        let mut transaction = self.arrange(front);
        transition.inspect(|&it| _ = transaction.transition(it));
        report(self.shell.apply(&transaction));
    }

    fn arrange(&self, front: Front) -> Transaction {
        let mut model = self.model.borrow_mut();
        let mut transaction = model.arrange(front);
        if let Some(divider) = self.divider.get() {
            match front {
                Front::Split(..) => transaction
                    .place(divider, model.split()[1].intersection(model.content))
                    .show_window(divider),
                _ => transaction.hide_window(divider),
            };
        }
        if let Some(recents) = self.recents.get() {
            match self.shows_recents.get() {
                true => transaction.show_window(recents),
                false => transaction.hide_window(recents),
            };
        }
        self.redraw(true);
        transaction
    }

    fn redraw(&self, has_new_tasks: bool) {
        if let Some((bar, recents)) = self.views.get() {
            let _ = bar.post(|_, cx| cx.invalidate());
            if has_new_tasks && self.shows_recents.get() {
                let _ = recents.post(|_, cx| cx.request_layout());
            }
        }
    }

    fn drag_divider(&self, x: f32, y: f32) {
        self.model.borrow_mut().move_divider(x, y);
        let front = self.model.borrow().front;
        self.show(front, None);
    }

    /// Up from the bottom goes home, and in from the left to the previous app.
    fn follow(&self, swipe: Swipe) {
        let model = self.model.borrow();
        let (was, previous) = (model.front, model.previous());
        let (goal, transition, side) = match swipe.edge {
            Edge::Bottom => (
                Some(Front::Home),
                Transition::slide(Edge::Top),
                model.display.height,
            ),
            _ => (
                previous.map(Front::One),
                Transition::slide(Edge::Left),
                model.display.width,
            ),
        };
        drop(model);
        let mut held = self.swipe.borrow_mut();
        if let Some(goal) = goal.filter(|&goal| held.is_none() && goal != was) {
            self.shows_recents.set(false);
            let animator = self
                .shell
                .animate(self.arrange(goal).transition(transition));
            *held = animator.ok().map(|animator| (animator, was));
        }
        held.iter()
            .for_each(|it| it.0.set_progress(swipe.distance / side as f32));
        // Where it would be a fifth of a second later decides.
        let goes_back = (swipe.distance + swipe.speed / 5.0) < side as f32 / 3.0;
        if let Some((_animator, was)) = held.take_if(|_| swipe.has_ended).filter(|_| goes_back) {
            self.show(was, Some(transition));
        }
    }

    fn ask_about(self: &Rc<Self>, window: WindowInfo, report: String) {
        let (about, desktop) = (window.id, Rc::clone(self));
        let answer = move |closes: bool| {
            desktop.dialog.take();
            closes.then(|| self::report(desktop.shell.disconnect(about)));
        };
        let dialog =
            not_responding::ask(&self.app, self.shell.permit(), window.app, report, answer);
        self.dialog.replace(dialog.ok().map(|it| (about, it)));
    }
}

/// A task or a window may go at any moment. The event that says so is then on its way, and puts things right.
fn report<T>(result: Result<T, ShellError>) {
    if let Err(error @ (ShellError::Invalid(_) | ShellError::Call(_))) = result {
        log::warn!("the shell cannot arrange its windows: {error}");
    }
}
