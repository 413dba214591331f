//! A thousand random things that users and apps do.

use std::time::Duration;
use std::{fs, process, thread};

use frameloop::geometry::Color;
use frameloop::looper::{Local, LooperThread};
use frameloop_system::{Bind, Bundle, Context, Intent, Registration, SystemOptions};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{PACKAGES, await_front, boot, eventually, is_gone, open, pid_of, status};

struct User {
    cx: Context,
    random: fastrand::Rng,
    client: LooperThread<(Local, Vec<Registration>)>,
    notes: u64,
}

impl User {
    fn play(&mut self, count: usize) {
        for _ in 0..count {
            self.act();
            thread::sleep(Duration::from_millis(self.random.u64(..6)));
        }
        self.unbind();
    }

    fn act(&mut self) {
        let package = self.random.choice(PACKAGES).unwrap();
        match self.random.u8(..8) {
            0 | 1 => self.cx.start_activity(&Intent::launch(package)).unwrap(),
            2 => self.cx.back().unwrap(),
            3 => self.bind(package),
            4 => self.unbind(),
            5 => (self.cx.broadcast(&Intent::new("x").package(package))).unwrap(),
            6 => {
                if let Some(pid) = pid_of(&self.cx, package) {
                    let _ = kill_process(Pid::from_raw(pid as i32).unwrap(), Signal::KILL);
                }
            }
            _ => self.add_note(),
        }
    }

    fn bind(&self, package: &'static str) {
        let cx = self.cx.clone();
        let bind = move |(local, held): &mut (Local, Vec<_>)| {
            let intent = Intent::to(package, "Work");
            held.push(cx.bind_service(local, &intent, Bind::Create, drop).unwrap());
        };
        self.client.call(Duration::MAX, bind).unwrap();
    }

    fn unbind(&self) {
        let clear = |(_, held): &mut (Local, Vec<_>)| held.clear();
        self.client.call(Duration::MAX, clear).unwrap();
    }

    /// A call that meets a kill may fail, but a note that was answered for must last.
    fn add_note(&mut self) {
        if let Ok(count) = self.cx.provider("content://a").insert(&Bundle::new()) {
            let count = count.parse().unwrap();
            assert!(count > self.notes);
            self.notes = count;
        }
    }

    fn close_everything(&self) {
        for package in PACKAGES {
            self.cx.force_stop(package).unwrap();
        }
        await_front(&self.cx, "home");
    }
}

fn count(folder: &str) -> usize {
    fs::read_dir(format!("/proc/self/{folder}"))
        .unwrap()
        .count()
}

fn kibibytes() -> usize {
    status(process::id(), "RssAnon:").parse().unwrap()
}

pub fn random_use_leaves_the_system_responsive_and_flat_and_loses_no_note() {
    let system = boot(SystemOptions::temporary());
    let mut user = User {
        cx: system.context().clone(),
        random: fastrand::Rng::with_seed(1),
        client: LooperThread::spawn("client", |local| Ok((local.clone(), Vec::new()))).unwrap(),
        notes: 0,
    };
    user.play(200);
    user.close_everything();
    thread::sleep(Duration::from_millis(800));
    let (fds, threads, memory) = (count("fd"), count("task"), kibibytes());

    user.play(1000);
    user.close_everything();
    eventually("its fds and threads are as before", || {
        count("fd") <= fds + 2 && count("task") <= threads
    });
    assert!(kibibytes() < memory + (12 << 10), "it had {memory} KiB");
    assert!(user.notes > 80, "only {} notes were taken", user.notes);

    let pids = PACKAGES.map(|package| open(&user.cx, package, ""));
    eventually("the front app is drawn", || {
        system.compositor().screenshot().unwrap().pixel(1, 1) == Some(Color::WHITE)
    });
    drop(system);
    eventually("no process is left", || pids.into_iter().all(is_gone));
}
