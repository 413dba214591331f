//! Apps in real processes: this binary again.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use frameloop::input::{Key, Modifiers};
use frameloop::remote::{self, Address, ClientOptions, Server, ServerOptions};
use frameloop::wm::{Edge, Mode, ShellEvent, Transaction, Transition, WindowAttributes};
use rustix::process::{Pid, Signal, kill_process};

use crate::rig::{LEFT, Marked, RIGHT, Rig, add_window};

const ROLE: &str = "FRAMELOOP_TEST_APP";

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[track_caller]
fn eventually<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match found() {
            Some(found) => return found,
            None => assert!(start.elapsed().as_secs() < 50, "it never happened"),
        }
        thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn processes_sync_and_a_stopped_one_neither_holds_up_home_nor_takes_its_clicks() {
    if let Ok(role) = env::var(ROLE) {
        let (mark, folder) = role.split_once(' ').unwrap();
        let view = Marked {
            mark: mark.parse().unwrap(),
            ..Marked::default()
        };
        let options = ClientOptions::new(mark).address(Address::new("wm").folder(folder));
        let show = |app: &frameloop::view::App| match view.mark {
            10 => app.show(view).unwrap().detach(),
            _ => add_window(app, WindowAttributes::app(), view),
        };
        return remote::run(options, show).unwrap();
    }
    let (mut rig, temporary) = (Rig::without_shell(None), tempfile::tempdir().unwrap());
    rig.start_shell();
    rig.shell(|shell| shell.grab(&[(Key::Home, Modifiers::default())], &[]))
        .unwrap();
    let (folder, view) = (temporary.path().join("sockets"), rig.view(30));
    let _server = Server::start(
        &rig.compositor,
        ServerOptions::new().address(Address::new("wm").folder(&folder)),
    )
    .unwrap();
    rig.compositor
        .spawn_app("30", |app| app.show(view))
        .unwrap();
    let processes = [10, 20].map(|mark| {
        let mut command = Command::new(env::current_exe().unwrap());
        command
            .arg("processes_sync")
            .env(ROLE, format!("{mark} {}", folder.display()));
        Process(command.stdout(Stdio::null()).spawn().unwrap())
    });
    let windows =
        [10, 20, 30].map(|mark| eventually(|| rig.window(mark).filter(|it| it.has_drawn)));
    assert_eq!(
        [windows[0].pid, windows[1].pid],
        processes.each_ref().map(|it| it.0.id())
    );
    let [left, right, home] = windows.map(|it| it.task.unwrap());
    let finish = |transaction: &Transaction| {
        rig.pictures.take();
        let id = rig.apply(transaction);
        eventually(|| {
            rig.events
                .find(|it| (*it == ShellEvent::Finished(id)).then_some(()))
        });
        rig.compositor.screenshot().unwrap();
        Vec::from_iter(
            rig.pictures
                .take()
                .iter()
                .map(|it| it.row(0))
                .filter(|row| row[0].0 != (0, 0)),
        )
    };
    let rows = finish(
        Transaction::new()
            .set_mode(left, Mode::Split(LEFT))
            .set_mode(right, Mode::Split(RIGHT))
            .show(left)
            .show(right),
    );
    assert_eq!(rows, [[((10, 24), 24), ((20, 40), 40)]]);

    processes
        .iter()
        .for_each(|it| kill_process(Pid::from_child(&it.0), Signal::STOP).unwrap());
    rig.key(Key::Home);
    eventually(|| {
        rig.events
            .find(|it| matches!(it, ShellEvent::Key(Key::Home, _)).then_some(()))
    });
    let rows = finish(
        Transaction::new()
            .show(home)
            .transition(Transition::slide(Edge::Left)),
    );
    assert_eq!(rows.last().unwrap(), &[((30, 64), 64)]);
    rig.click(1, 1);
    eventually(|| rig.got.find(|it| (it.0 == 30).then_some(())));
    drop(processes);
    eventually(|| {
        rig.events
            .find(|it| (*it == ShellEvent::TaskRemoved(left)).then_some(()))
    });
}
