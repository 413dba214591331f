//! What the shell asks for, on the compositor's thread.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use super::Manager;
use super::frames::Hold;
use crate::binder::{SharedMemory, random_id};
use crate::compositor::window::MAIN_WINDOW;
use crate::compositor::{Event, Grabs};
use crate::geometry::Size;
use crate::looper::Local;
use crate::render::Scene;
use crate::wm::fields::Shortcut;
use crate::wm::interface::{
    Answer, Authority, AuthorityProxy, ListenerProxy, Session, SessionProxy,
};
use crate::wm::policy::sync::Showing;
use crate::wm::transaction::{Operation, TaskChange, WindowChange};
use crate::wm::{
    Edge, Permit, Pose, ShellError, ShellEvent, TaskId, TaskStyle, Transaction, TransactionId,
    Transition, WindowId,
};

pub(super) fn authority(local: &Local, manager: &Rc<RefCell<Manager>>) -> AuthorityProxy {
    AuthorityProxy::on_looper(local, Access(Rc::downgrade(manager), local.clone()))
}

#[derive(Clone)]
struct Access(Weak<RefCell<Manager>>, Local);

impl Access {
    fn with<T>(&self, act: impl FnOnce(&mut Manager, &mut Scene) -> Answer<T>) -> Answer<T> {
        let manager = self.0.upgrade().ok_or(ShellError::Ended)?;
        let host = manager
            .try_borrow()
            .map_err(|_| ShellError::Ended)?
            .host
            .clone();
        host.with_scene(|scene| act(&mut manager.borrow_mut(), scene))
            .ok_or(ShellError::Ended)?
    }
}

impl Authority for Access {
    fn join(&self, listener: ListenerProxy) -> Answer<(SessionProxy, Permit)> {
        let (number, permit) = self.with(|manager, _| manager.take_shell(listener))?;
        Ok((
            SessionProxy::on_looper(&self.1, Joined(self.clone(), number)),
            permit,
        ))
    }
}

/// The shell with this number. It is dropped when the shell's process dies.
struct Joined(Access, u64);

impl Joined {
    fn with<T>(&self, act: impl FnOnce(&mut Manager, &mut Scene) -> Answer<T>) -> Answer<T> {
        self.0
            .with(|manager, scene| match manager.shell.session == self.1 {
                true => act(manager, scene),
                false => Err(ShellError::Ended),
            })
    }

    /// An animator whose transition has been taken over changes nothing.
    fn with_hold(&self, held: TransactionId, act: impl FnOnce(&mut Hold)) {
        let _ = self.with(|manager, _| {
            if let Some(hold) = manager.hold.as_mut().filter(|it| it.transaction == held) {
                hold.renew(manager.clock.now());
                act(hold);
                manager.move_held();
            }
            Ok(())
        });
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        self.leave();
    }
}

impl Session for Joined {
    fn apply(&self, transaction: &Transaction, is_held: bool) -> Answer<TransactionId> {
        self.with(|manager, scene| manager.apply(scene, transaction, is_held))
    }

    fn add_task(&self, style: TaskStyle) -> Answer<TaskId> {
        self.with(|manager, _| {
            let task = TaskId(random_id());
            manager.tree.add_task(task, style, true)?;
            manager.stale.layout = true;
            Ok(task)
        })
    }

    fn grab(&self, keys: Vec<Shortcut>, edges: &[Edge]) -> Answer<()> {
        let grabs = Grabs {
            keys: keys.into_iter().map(|it| (it.0, it.1)).collect(),
            edges: edges.into(),
        };
        self.with(|manager, _| Ok(manager.host.clone()))?
            .set_grabs(grabs);
        Ok(())
    }

    fn thumbnail(&self, task: TaskId, width: u32, height: u32) -> Answer<(u32, u32, SharedMemory)> {
        self.with(|manager, scene| {
            manager
                .tree
                .tasks
                .get(&task)
                .ok_or(ShellError::NoSuchTask(task))?;
            let picture = manager.layers.paint(scene, task, Size::new(width, height));
            let picture = picture
                .ok_or_else(|| ShellError::Invalid("the thumbnail would be empty".into()))?;
            let pixels = SharedMemory::new(picture.data())
                .map_err(|error| ShellError::Call(error.to_string()))?;
            Ok((picture.size().width, picture.size().height, pixels))
        })
    }

    fn close(&self, id: WindowId, by_force: bool) -> Answer<()> {
        self.with(|manager, scene| {
            let window = manager
                .windows
                .get(&id)
                .filter(|_| by_force || manager.tree.windows.contains_key(&id));
            match window.ok_or(ShellError::NoSuchWindow(id))?.address {
                address if by_force => {
                    manager.expel(address.client, "the shell has disconnected it".into())
                }
                address if address.layer == MAIN_WINDOW => {
                    manager.send(address.client, Event::CloseRequested)
                }
                _ => {
                    manager.take_out(scene, id, true);
                    manager.close(id, None);
                }
            }
            Ok(())
        })
    }

    fn set_progress(&self, held: TransactionId, progress: f32) {
        self.with_hold(held, |hold| {
            hold.progress = Some(if progress > 0.0 {
                progress.min(1.0)
            } else {
                0.0
            })
        });
    }

    fn set_pose(&self, held: TransactionId, task: TaskId, pose: Pose) {
        self.with_hold(held, |hold| {
            hold.poses.extend(pose.check().map(|()| (task, pose)))
        });
    }

    fn release(&self, held: TransactionId) {
        let _ = self.with(|manager, _| {
            if manager
                .hold
                .as_ref()
                .is_some_and(|it| it.transaction == held)
            {
                manager.release();
            }
            Ok(())
        });
    }

    fn leave(&self) {
        let _ = self.with(|manager, _| {
            manager.lose_shell();
            Ok(())
        });
    }
}

impl Manager {
    fn take_shell(&mut self, listener: ListenerProxy) -> Answer<(u64, Permit)> {
        if self.shell.is_open() {
            return Err(ShellError::HasShell);
        }
        self.lose_shell();
        self.shell.set_listener(Some(listener));
        self.shell.push(self.display_event());
        for id in Vec::from_iter(self.current.windows().map(|it| it.id)) {
            self.announce(id, ShellEvent::WindowAdded);
        }
        self.shell.push(ShellEvent::Focused(self.current.focus));
        Ok((self.shell.session, self.permit))
    }

    /// The windows stay as they are.
    pub(super) fn lose_shell(&mut self) {
        self.shell.set_listener(None);
        self.host.set_grabs(Grabs::default());
        self.release();
    }

    fn apply(
        &mut self,
        scene: &mut Scene,
        transaction: &Transaction,
        is_held: bool,
    ) -> Answer<TransactionId> {
        transaction.transition.map(Transition::check).transpose()?;
        let (tree, removed) = self.tree.after(&transaction.operations)?;
        let seen = removed
            .tasks
            .iter()
            .filter(|&&task| self.layers.is_on_screen(task));
        let with_windows = |task: &&TaskId| {
            self.tree
                .tasks
                .get(task)
                .is_some_and(|it| it.style.is_opaque() && !it.windows.is_empty())
        };
        for task in Vec::from_iter(seen.filter(with_windows).copied()) {
            self.layers.add_stand_in(scene, task);
        }
        self.tree = tree;
        self.forget(scene, removed, None);

        self.last_transaction.0 += 1;
        let mut showing = Showing {
            transition: transaction.transition,
            transaction: Some(self.last_transaction),
            ..Showing::default()
        };
        for operation in &transaction.operations {
            match *operation {
                Operation::Task(task, TaskChange::Show) => _ = showing.shown.insert(task),
                Operation::Window(window, WindowChange::Move(_))
                    if self.tree.windows.contains_key(&window) =>
                {
                    self.announce(window, ShellEvent::WindowChanged);
                }
                _ => {}
            }
        }
        self.pending.get_or_insert_default().merge(showing);
        self.stale.layout = true;
        if is_held {
            self.release();
            self.hold = Some(Hold::new(self.last_transaction, self.clock.now()));
        }
        Ok(self.last_transaction)
    }
}
