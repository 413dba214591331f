//! `frameloop service manager`: a manager that lasts, and starts programs when they are waited for.

use std::cell::Cell;
use std::path::Path;
use std::process::{Command, Stdio};
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use frameloop::binder::{Binder, Error, Manager, ManagerOptions};
use frameloop::looper::{Local, Looper, Repeat, Signal};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Run this shell command when a process waits for the service NAME and there is none
    #[arg(long, value_name = "NAME=COMMAND", value_parser = declaration)]
    start: Vec<(String, String)>,
}

fn declaration(text: &str) -> Result<(String, String), &'static str> {
    let parts = text
        .split_once('=')
        .filter(|parts| !parts.1.trim().is_empty());
    let (name, command) = parts.ok_or("expected NAME=COMMAND")?;
    Ok((name.into(), command.into()))
}

pub fn run(args: &Args, folder: Option<&Path>, binder: &Binder) -> Result<()> {
    let looper = Looper::new()?;
    let (local, handler) = (looper.local(), looper.handler());
    let _signals = local.on_signal(&[Signal::INT, Signal::TERM, Signal::HUP], move |_| {
        handler.quit();
        Repeat::Again
    })?;
    let _manager = match Manager::start(
        folder
            .into_iter()
            .fold(ManagerOptions::new(), ManagerOptions::folder),
    ) {
        Err(Error::NameTaken(_)) => bail!(
            "a service manager is running already; `frameloop service list` shows its process"
        ),
        started => started?,
    };
    for (name, command) in &args.start {
        let declared = binder.declare(
            &local,
            name,
            starter(local.clone(), name.clone(), command.clone()),
        );
        declared.context("cannot use --start")?.detach();
    }
    crate::output::logger::say(format_args!("the service manager is running"));
    Ok(looper.run()?)
}

/// It runs one copy at a time. A request that comes while the program is on its way out is met
/// when that has ended.
fn starter(local: Local, name: String, command: String) -> impl FnMut() {
    let program = Rc::new(Program {
        local,
        name,
        command,
        is_running: Cell::new(false),
        is_wanted: Cell::new(false),
    });
    move || program.start()
}

struct Program {
    local: Local,
    name: String,
    command: String,
    is_running: Cell<bool>,
    is_wanted: Cell<bool>,
}

impl Program {
    fn start(self: &Rc<Self>) {
        self.is_wanted.set(self.is_running.get());
        if self.is_running.get() {
            return;
        }
        let child = match Command::new("/bin/sh")
            .args(["-c", &self.command])
            .stdin(Stdio::null())
            .spawn()
        {
            Ok(child) => child,
            Err(error) => return log::warn!("cannot start {}: {error}", self.name),
        };
        self.is_running.set(true);
        let program = Rc::clone(self);
        let exit = self.local.on_child_exit(child, move |status| {
            if let Some(status) = status.ok().filter(|status| !status.success()) {
                log::warn!("the program for {} ended with {status}", program.name);
            }
            program.is_running.set(false);
            if program.is_wanted.get() {
                program.start();
            }
        });
        exit.detach();
    }
}
