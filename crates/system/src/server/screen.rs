//! The system as the window manager's shell. Each activity has a task of the window manager's.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use frameloop::geometry::Color;
use frameloop::input::{Key, Modifiers};
use frameloop::looper::Local;
use frameloop::wm::{
    Edge, Permit, Shell, ShellError, ShellEvent, TaskId, TaskStyle, Transaction, TransactionId,
    Transition, WindowInfo, WindowKind, WindowManager,
};
use rustix::process::{Pid, getpgid};

use crate::manager::{Arrangement, Manager};
use crate::protocol::{Id, Request};
use crate::{Error, Result};

pub(super) struct Screen {
    shell: Shell,
    /// By activity.
    tasks: RefCell<BTreeMap<Id, WindowTask>>,
    /// The tasks of the activities that have gone, which are removed once they have left the screen.
    removed: RefCell<Vec<TaskId>>,
    /// The arrangement whose transition is playing.
    playing: Cell<Option<TransactionId>>,
}

struct WindowTask {
    id: TaskId,
    has_been_shown: bool,
}

impl Screen {
    pub(super) fn start(
        local: &Local,
        windows: &WindowManager,
        mut on_event: impl FnMut(ShellEvent) + 'static,
    ) -> Result<Self> {
        let shell = Shell::connect(windows, local, move |_, event| on_event(event))
            .map_err(Error::system)?;
        grab_keys(&shell, false).map_err(Error::system)?;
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

    /// The activity's task, which is made now if need be.
    pub(super) fn task(&self, manager: &Manager, activity: Id) -> Option<TaskId> {
        if let Some(known) = self.tasks.borrow().get(&activity) {
            return Some(known.id);
        }
        let target = manager.target_of(activity)?;
        let [red, green, blue] = manager.catalog.0.get(&target.package)?.color;
        let alpha = if target.component.is_translucent {
            0
        } else {
            255
        };
        let style = TaskStyle::new(Color::rgba(red, green, blue, alpha));
        let id = self.shell.add_task(style).ok()?;
        let task = WindowTask {
            id,
            has_been_shown: false,
        };
        self.tasks.borrow_mut().insert(activity, task);
        Some(id)
    }

    pub(super) fn arrange(&self, manager: &mut Manager, arrangement: &Arrangement) {
        let order = &arrangement.order;
        let visible = &order[order.len() - arrangement.visible..];
        for &activity in visible {
            self.task(manager, activity);
        }
        let front = order.last().and_then(|&top| manager.target_of(top));
        let manifest = front.and_then(|target| manager.catalog.0.get(&target.package));
        let _ = grab_keys(&self.shell, manifest.is_some_and(|it| it.wants_escape));

        let mut tasks = self.tasks.borrow_mut();
        let mut transaction = Transaction::new();
        for (_, finishing) in tasks.iter().filter(|(id, _)| !order.contains(id)) {
            transaction.hide(finishing.id);
        }
        for &removed in self.removed.borrow().iter() {
            transaction.hide(removed);
        }
        // Lowering each in turn gives the order, and leaves the top one to be uncovered rather than brought in.
        for task in order.iter().rev().filter_map(|id| tasks.get(id)) {
            transaction.lower(task.id);
        }
        let is_new = |id| tasks.get(id).is_some_and(|task| !task.has_been_shown);
        if arrangement.is_forward || visible.iter().any(is_new) {
            for activity in visible {
                if let Some(task) = tasks.get_mut(activity) {
                    transaction.show(task.id);
                    task.has_been_shown = true;
                }
            }
        }
        transaction.transition(match arrangement.is_within_task {
            true => Transition::slide(Edge::Right),
            false => Transition::rise(),
        });
        self.playing.set(self.shell.apply(&transaction).ok());
        if self.playing.get().is_none() {
            manager.transition_ended();
        }
    }

    /// The next arrangement takes the activity off the screen, if it is there.
    pub(super) fn remove(&self, activity: Id) {
        if let Some(task) = self.tasks.borrow_mut().remove(&activity) {
            self.removed.borrow_mut().push(task.id);
        }
        // An empty transaction ends in its turn, and the task goes then.
        if self.playing.get().is_none() {
            self.playing.set(self.shell.apply(&Transaction::new()).ok());
        }
    }

    pub(super) fn hear(&self, manager: &mut Manager, event: ShellEvent) {
        match event {
            ShellEvent::Display { size, scale, .. } if !size.is_empty() => {
                manager.set_display(size, scale);
            }
            ShellEvent::Key(Key::Home, _) => _ = manager.request(None, Request::Home),
            ShellEvent::Key(..) => _ = manager.request(None, Request::Back),
            ShellEvent::Swipe(swipe) if swipe.has_ended && swipe.distance > 0.0 => {
                let request = match swipe.edge {
                    Edge::Bottom => Request::Home,
                    _ => Request::Back,
                };
                let _ = manager.request(None, request);
            }
            ShellEvent::Finished(id) if self.playing.get().is_some_and(|last| last <= id) => {
                self.playing.set(None);
                manager.transition_ended();
                for task in self.removed.take() {
                    let _ = self.shell.apply(Transaction::new().remove(task));
                }
            }
            ShellEvent::WindowAdded(window) if window.kind == WindowKind::App => {
                let activity = wayland_activity(manager, &window);
                if let Some(task) = activity.and_then(|activity| self.task(manager, activity)) {
                    let _ = (self.shell).apply(Transaction::new().move_window(window.id, task));
                }
            }
            ShellEvent::NotResponding { window, report, .. } => {
                // The app's own watchdog says what it is running, and in more detail.
                let (what, _) = report.split_once(": ").unwrap_or((&report, ""));
                if let Some(process) = self.process_of(manager, &window) {
                    manager.not_responding(process, what);
                }
            }
            _ => {}
        }
    }

    fn process_of(&self, manager: &Manager, window: &WindowInfo) -> Option<Id> {
        let tasks = self.tasks.borrow();
        let (&activity, _) = (tasks.iter()).find(|(_, task)| Some(task.id) == window.task)?;
        let (process, _) = manager.instance_of(&manager.target_of(activity)?.package);
        process
    }
}

fn grab_keys(shell: &Shell, app_wants_escape: bool) -> Result<(), ShellError> {
    let keys = [Key::Home, Key::Escape].map(|key| (key, Modifiers::default()));
    let keys = if app_wants_escape { &keys[..1] } else { &keys };
    shell.grab(keys, &[Edge::Left, Edge::Bottom])
}

/// The activity that a Wayland program's window belongs to. The program may be a script that has
/// started another, so it is known by its process group.
fn wayland_activity(manager: &Manager, window: &WindowInfo) -> Option<Id> {
    let group = getpgid(Some(Pid::from_raw(window.pid.cast_signed())?)).ok()?;
    let leader = group.as_raw_nonzero().get().cast_unsigned();
    let (process, _) = manager.pids().find(|&(_, pid)| pid == leader)?;
    let package = manager.package_of(Some(process))?;
    let (_, activity) = manager.instance_of(package);
    activity.filter(|_| manager.catalog.0[package].is_wayland())
}
