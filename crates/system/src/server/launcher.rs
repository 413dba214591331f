//! Starts and ends apps: on threads, by `exec`, or through a zygote.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use frameloop::looper::{Local, Mailbox};
use frameloop::process::GroupGuard;
use frameloop::view::AppHandle;

use super::Parts;
use super::zygotes::{OwnedChild, Zygote};
use crate::app::Attachment;
use crate::environment::{PROCESS_VARIABLE, SOCKETS_VARIABLE, Sockets};
use crate::package::Run;
use crate::protocol::{Id, SystemProxy};
use crate::zygote_protocol::{Report, Spawn, Status};
use crate::{Error, Manifest, Program, Result};

/// Dropping it kills every app.
pub(super) struct Launcher {
    local: Local,
    reports: Mailbox<Report>,
    threads: BTreeMap<Id, AppThread>,
    executed: BTreeMap<Id, GroupGuard>,
    /// By their executables and arguments.
    zygotes: BTreeMap<(PathBuf, Vec<String>), Zygote>,
}

/// Dropping it is as near as a thread comes to being killed.
struct AppThread {
    app: AppHandle,
    is_killed: Arc<AtomicBool>,
}

impl Drop for AppThread {
    fn drop(&mut self) {
        self.is_killed.store(true, SeqCst);
        self.app.handler().quit();
    }
}

/// Reports the end of an app's thread.
struct OnEnd {
    reports: Mailbox<Report>,
    process: Id,
}

impl Drop for OnEnd {
    fn drop(&mut self) {
        let status = match std::thread::panicking() {
            true => Status::Crashed,
            false => Status::Ended,
        };
        let process = self.process;
        let _ = self.reports.send(Report { process, status });
    }
}

impl Launcher {
    pub(super) fn new(local: &Local, mut on_report: impl FnMut(Report) + 'static) -> Self {
        Self {
            local: local.clone(),
            reports: local.mailbox(move |report, _| on_report(report)),
            threads: BTreeMap::new(),
            executed: BTreeMap::new(),
            zygotes: BTreeMap::new(),
        }
    }

    pub(super) fn spawn(
        &mut self,
        process: Id,
        manifest: &Manifest,
        parts: &Parts,
        system: SystemProxy,
    ) -> Result<()> {
        let package = manifest.name.clone();
        let data = parts.store.data(&package);
        std::fs::create_dir_all(&data).map_err(Error::at("make", &data))?;
        let spawn = Spawn { process, package };
        if let Some((_, Some(program))) = parts.options.built_in.get(&spawn.package) {
            return self.start_thread(&spawn, program.clone(), parts, system);
        }
        let Some(run) = (manifest.run.as_ref()).filter(|_| !self.local.clock().is_simulated())
        else {
            return Err(Error::system(
                "only an app on a thread can run on simulated time",
            ));
        };
        let program = match run.is_command {
            true => run.program.clone(),
            false => parts.store.folder(&spawn.package).join(&run.program),
        };
        let mut command = command(&program, run, &parts.sockets);
        let started = if manifest.wants_zygote {
            command.current_dir(&parts.store.root);
            self.fork(&spawn, (program.clone(), run.arguments.clone()), command)
        } else {
            command.current_dir(&data);
            self.execute(&spawn, command)
        };
        started.map_err(Error::at("run", &program))
    }

    fn start_thread(
        &mut self,
        spawn: &Spawn,
        program: Program,
        parts: &Parts,
        system: SystemProxy,
    ) -> Result<()> {
        let process = spawn.process;
        let is_killed = Arc::<AtomicBool>::default();
        let attachment = Attachment {
            program,
            system,
            process,
            binder: Arc::clone(&parts.binder),
            is_killed: Some(Arc::clone(&is_killed)),
        };
        let reports = self.reports.clone();
        let app = parts.compositor.spawn_app(&spawn.package, move |app| {
            app.keep(OnEnd { reports, process });
            // An app that was killed before it could attach has not failed.
            attachment.start(app).unwrap_or_else(|_| app.quit());
        });
        let app = app.map_err(Error::system)?;
        self.threads.insert(process, AppThread { app, is_killed });
        Ok(())
    }

    fn execute(&mut self, spawn: &Spawn, mut command: Command) -> io::Result<()> {
        command.env(PROCESS_VARIABLE, spawn.to_string());
        let (mut child, group) = OwnedChild::spawn(command)?;
        let process = spawn.process;
        let reports = self.reports.clone();
        let report = move |status| _ = reports.send(Report { process, status });
        report(Status::Started(child.0.id()));
        let local = self.local.clone();
        let reap = self.local.spawn(async move {
            let exit = local.child_exit(&mut child.0).await;
            drop(child);
            report(Status::of_exit(exit.ok()));
        });
        reap.detach();
        self.executed.insert(process, group);
        Ok(())
    }

    fn fork(
        &mut self,
        spawn: &Spawn,
        key: (PathBuf, Vec<String>),
        command: Command,
    ) -> io::Result<()> {
        let zygote = match self.zygotes.remove(&key) {
            Some(zygote) if !zygote.is_dead() => zygote,
            _ => Zygote::start(&self.local, command, self.reports.clone())?,
        };
        zygote.fork(spawn);
        self.zygotes.insert(key, zygote);
        Ok(())
    }

    /// Kills an app and whatever it has started, or forgets one that has ended.
    pub(super) fn kill(&mut self, process: Id) {
        self.threads.remove(&process);
        self.executed.remove(&process);
        for zygote in self.zygotes.values() {
            zygote.kill(process);
        }
    }

    /// Ends the zygotes of the executables in a folder, which has been replaced or removed.
    pub(super) fn retire_zygotes(&mut self, folder: &Path) {
        self.zygotes
            .retain(|(program, _), _| !program.starts_with(folder));
    }
}

fn command(program: &Path, run: &Run, sockets: &Sockets) -> Command {
    let mut command = Command::new(program);
    command
        .args(&run.arguments)
        .stdin(Stdio::null())
        .process_group(0)
        .env(SOCKETS_VARIABLE, &sockets.0)
        .env_remove(PROCESS_VARIABLE)
        .env("WAYLAND_DISPLAY", sockets.wayland())
        .env_remove("WAYLAND_SOCKET")
        .env_remove("DISPLAY");
    command
}
