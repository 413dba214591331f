//! The system as the window manager's shell. Each activity has a task of the window manager's.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use frameloop::geometry::Color;
use frameloop::input::{Key, Modifiers};
use frameloop::looper::Local;
use frameloop::wm::{
    Edge, Permit, Shell, ShellEvent, TaskId, TaskStyle, Transaction, TransactionId, Transition,
    WindowInfo, WindowKind, WindowManager,
};
use rustix::process::{Pid, getpgid};

use crate::manager::{Arrangement, Manager};
use crate::protocol::{Id, Request};
use crate::{Error, Result};

pub(super) struct Screen {
    shell: Shell,
    /// Each with whether it has been shown.
    tasks: RefCell<BTreeMap<Id, (TaskId, bool)>>,
    /// The tasks of the activities that have gone, which are removed once they have left the screen.
    removed: RefCell<Vec<TaskId>>,
    /// The arrangement whose transition is playing.
    playing: Cell<Option<TransactionId>>,
}

impl Screen {
    pub(super) fn start(
        local: &Local,
        windows: &WindowManager,
        mut on_event: impl FnMut(ShellEvent) + 'static,
    ) -> Result<Self> {
        let shell = Shell::connect(windows, local, move |_, event| on_event(event))
            .map_err(Error::system)?;
        shell
            .grab(
                &[Key::Home, Key::Escape].map(|key| (key, Modifiers::default())),
                &[Edge::Left, Edge::Bottom],
            )
            .map_err(Error::system)?;
        Ok(Self {
            shell,
            tasks: RefCell::default(),
            removed: RefCell::default(),
            playing: Cell::default(),
        })
    }

    pub(super) fn permit(&self) -> Permit {
        self.shell.permit()
    }

    pub(super) fn task(&self, manager: &Manager, activity: Id) -> Option<TaskId> {
        if let Some(known) = self.tasks.borrow().get(&activity) {
            return Some(known.0);
        }
        let target = manager.target_of(activity)?;
        let [r, g, b] = manager.catalog.0.get(&target.package)?.color;
        let task = self
            .shell
            .add_task(TaskStyle::new(Color::rgba(
                r,
                g,
                b,
                if target.component.is_translucent {
                    0
                } else {
                    255
                },
            )))
            .ok()?;
        self.tasks.borrow_mut().insert(activity, (task, false));
        Some(task)
    }

    pub(super) fn arrange(&self, manager: &mut Manager, arrangement: &Arrangement) {
        let visible = &arrangement.order[arrangement.order.len() - arrangement.visible..];
        visible.iter().for_each(|&it| _ = self.task(manager, it));
        let (mut tasks, mut transaction) = (self.tasks.borrow_mut(), Transaction::new());
        let finishing = tasks
            .iter()
            .filter(|it| !arrangement.order.contains(it.0))
            .map(|it| it.1.0);
        finishing
            .chain(self.removed.borrow().iter().copied())
            .for_each(|task| _ = transaction.hide(task));
        // Lowering each in turn gives the order, and leaves the top one to be uncovered rather than brought in.
        arrangement
            .order
            .iter()
            .rev()
            .filter_map(|it| tasks.get(it))
            .for_each(|it| _ = transaction.lower(it.0));
        if arrangement.is_forward
            || visible
                .iter()
                .any(|it| tasks.get(it).is_some_and(|it| !it.1))
        {
            for activity in visible {
                tasks
                    .entry(*activity)
                    .and_modify(|it| it.1 = (transaction.show(it.0), true).1);
            }
        }
        transaction.transition(if arrangement.is_within_task {
            Transition::slide(Edge::Right)
        } else {
            Transition::rise()
        });
        self.playing.set(self.shell.apply(&transaction).ok());
        if self.playing.get().is_none() {
            manager.transition_ended();
        }
    }

    /// The next arrangement takes it off the screen, if it is there.
    pub(super) fn remove(&self, activity: Id) {
        self.removed
            .borrow_mut()
            .extend(self.tasks.borrow_mut().remove(&activity).map(|it| it.0));
        // An empty transaction ends in its turn, and the task goes then.
        if self.playing.get().is_none() {
            self.playing.set(self.shell.apply(&Transaction::new()).ok());
        }
    }

    pub(super) fn hear(&self, manager: &mut Manager, event: ShellEvent) {
        match event {
            ShellEvent::Display { size, scale, .. } if !size.is_empty() => {
                manager.set_display(size, scale)
            }
            ShellEvent::Key(Key::Home, _) => _ = manager.request(None, Request::Home),
            ShellEvent::Key(..) => _ = manager.request(None, Request::Back),
            ShellEvent::Swipe(swipe) if swipe.has_ended && swipe.distance > 0.0 => {
                let _ = manager.request(
                    None,
                    if swipe.edge == Edge::Bottom {
                        Request::Home
                    } else {
                        Request::Back
                    },
                );
            }
            ShellEvent::Finished(id) if self.playing.get().is_some_and(|it| it <= id) => {
                self.playing.set(None);
                manager.transition_ended();
                self.removed
                    .take()
                    .into_iter()
                    .for_each(|task| _ = self.shell.apply(Transaction::new().remove(task)));
            }
            ShellEvent::WindowAdded(window) if window.kind == WindowKind::App => {
                _ = self.adopt(manager, &window)
            }
            ShellEvent::NotResponding { window, report, .. } => {
                let activity = self
                    .tasks
                    .borrow()
                    .iter()
                    .find(|it| Some(it.1.0) == window.task)
                    .map(|it| *it.0);
                let process =
                    activity.and_then(|it| manager.instance_of(&manager.target_of(it)?.package).0);
                process.inspect(|&it| {
                    manager.not_responding(it, report.split(": ").next().unwrap_or_default())
                });
            }
            _ => {}
        }
    }

    /// Puts a Wayland program's window in its activity's task. It is known by its process group.
    fn adopt(&self, manager: &Manager, window: &WindowInfo) -> Option<()> {
        let group = getpgid(Some(Pid::from_raw(window.pid.cast_signed())?))
            .ok()?
            .as_raw_nonzero()
            .get()
            .cast_unsigned();
        let package = manager.package_of(manager.pids().find(|it| it.1 == group).map(|it| it.0))?;
        let activity = manager
            .instance_of(package)
            .1
            .filter(|_| manager.catalog.0[package].is_wayland())?;
        self.shell
            .apply(Transaction::new().move_window(window.id, self.task(manager, activity)?))
            .ok()
            .map(drop)
    }
}
