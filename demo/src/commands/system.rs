//! The `system` command: it boots a small device, or reaches one that is running.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context as _, Result, ensure};
use frameloop::compositor::CompositorError;
use frameloop_system::{
    ActivityInfo, ActivityState, Context, Dump, Intent, ProcessInfo, System, SystemOptions,
};

use crate::args::StackArgs;
use crate::host::{Host, HostArgs};
use crate::output::print;
use crate::scenes::device;

/// A little longer than the system gives a process to attach.
const START_WAIT: Duration = Duration::from_secs(12);

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Where the device keeps its packages and their data [default: $XDG_DATA_HOME/frameloop/system]
    #[arg(long, global = true, value_name = "DIR")]
    root: Option<PathBuf>,
    #[command(flatten)]
    host: HostArgs,
    /// As for `demo`, but here each app always has a process
    #[arg(long, hide = true)]
    processes: bool,
    #[command(flatten)]
    stacks: StackArgs,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Open a package, as the launcher does
    Start {
        /// Its name
        package: String,
    },
    /// End a package's process, activities and services
    Stop {
        /// Its name
        package: String,
    },
    /// Install or update the package in a folder
    Install {
        /// The folder, with its manifest.toml
        folder: PathBuf,
    },
    /// Remove a package, and its data
    Uninstall {
        /// Its name
        package: String,
    },
    /// Send a broadcast
    Broadcast {
        /// Its action
        action: String,
        /// Send it only to this package, whose declared receivers then get it too
        #[arg(long)]
        package: Option<String>,
        /// Add a text to its extras
        #[arg(long, value_name = "KEY=TEXT", value_parser = extra)]
        extra: Vec<(String, String)>,
    },
    /// Print the focus, the processes, the tasks, the services and the packages
    Dump {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
}

fn extra(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, text)| (key.into(), text.into()))
        .ok_or("expected KEY=TEXT")
}

fn default_root() -> Result<PathBuf> {
    let data = env::var_os("XDG_DATA_HOME")
        .map(PathBuf::from)
        .filter(|it| it.is_absolute());
    let data = data.or_else(|| Some(env::home_dir()?.join(".local/share")));
    Ok(data
        .context("there is no home folder, so give --root")?
        .join("frameloop/system"))
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let root = args.root.clone().map_or_else(default_root, Ok)?;
    let Some(command) = &args.command else {
        return boot(args, root);
    };
    let system = Context::connect(root)?;
    match command {
        Command::Start { package } if package == device::LAUNCHER => system.home()?,
        Command::Start { package } => start(&system, package)?,
        Command::Stop { package } => system.force_stop(package)?,
        Command::Install { folder } => {
            let name = system
                .install(folder)
                .with_context(|| format!("cannot install {folder:?}"))?;
            print(|out| writeln!(out, "installed {name}"))?;
        }
        Command::Uninstall { package } => system.uninstall(package)?,
        Command::Broadcast {
            action,
            package,
            extra,
        } => {
            let mut intent = Intent::new(action);
            intent.package.clone_from(package);
            for (key, text) in extra {
                intent = intent.extra(key, text);
            }
            system.broadcast(&intent)?;
        }
        Command::Dump { json } => {
            let dump = system.dump()?;
            match json {
                true => crate::output::print_json(&dump)?,
                false => print(|out| write_dump(out, &dump))?,
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Opens a package, and waits to see whether it comes up.
fn start(system: &Context, package: &str) -> Result<()> {
    let packages = system.dump()?.packages;
    ensure!(
        packages
            .iter()
            .all(|it| it.name != package || it.can_launch),
        "{package} has no activity with filter = [{{ action = \"main\", category = \"launcher\" }}]"
    );
    system.start_activity(&Intent::launch(package))?;
    let deadline = Instant::now() + START_WAIT;
    while Instant::now() < deadline {
        let dump = system.dump()?;
        let mut activities = dump
            .tasks
            .iter()
            .flatten()
            .filter(|it| it.package == package);
        if activities.clone().next().is_none() {
            // An activity may finish at once, but its process then lives on.
            let is_running = dump.processes.iter().any(|it| it.package == package);
            ensure!(
                is_running,
                "{package} has failed to start; the system's log says why"
            );
            break;
        }
        let is_covered = dump.focus.as_deref() != Some(package);
        if is_covered || activities.any(|it| it.state == ActivityState::Resumed) {
            break;
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// The `main` of the device's own packages, which share this executable.
pub fn run_app(stacks: StackArgs) -> ExitCode {
    let program = device::program().on_start(move |app, _| stacks.apply(app));
    program.run()
}

fn boot(args: &Args, root: PathBuf) -> Result<ExitCode> {
    let mut options = SystemOptions::new(root);
    let mut arguments = vec!["system-app"];
    arguments.extend(args.stacks.no_stacks.then_some("--no-stacks"));
    for manifest in device::MANIFESTS {
        options = options.built_in(manifest.parse()?, env::current_exe()?, &arguments);
    }
    // A still screen has no frames to count.
    let never_rests = args.host.frames.is_some();
    let host = Host {
        title: "frameloop demo",
        headless_for: None,
    };
    host.run(&args.host, |compositor, records| {
        let for_apps = records.clone();
        let options = (options.clone()).on_record(move |record| for_apps.add(record.clone()));
        let system = System::boot(compositor, options)?;
        let context = system.context().clone();
        let records = records.clone();
        let bar = compositor.spawn_app("bar", move |app| {
            records.follow(app);
            device::bar::start(app, context, never_rests)
        });
        match bar {
            // Ctrl-C, or the last frame, can come this early.
            Ok(_) | Err(CompositorError::Ended) => {}
            Err(error) => return Err(error.into()),
        }
        crate::output::logger::say(format_args!("the system is running in {:?}", system.root()));
        Ok(system)
    })
}

fn write_dump(out: &mut dyn Write, dump: &Dump) -> io::Result<()> {
    writeln!(out, "focus: {}", dump.focus.as_deref().unwrap_or("none"))?;
    writeln!(out, "processes, from the most needed:")?;
    for process in &dump.processes {
        let ProcessInfo {
            package, pid, rank, ..
        } = process;
        writeln!(out, "  {package} (pid {pid}, rank {rank})")?;
    }
    writeln!(out, "tasks, from the front:")?;
    for task in &dump.tasks {
        let describe = |it: &ActivityInfo| format!("{}/{} ({:?})", it.package, it.name, it.state);
        writeln!(
            out,
            "  {}",
            Vec::from_iter(task.iter().map(describe)).join(", ")
        )?;
    }
    writeln!(out, "services:")?;
    for service in &dump.services {
        let state = match &service.notice {
            _ if !service.is_running => "waiting to restart",
            Some(notice) => notice,
            None => "running",
        };
        let state = state.escape_debug();
        writeln!(out, "  {}/{}: {state}", service.package, service.name)?;
    }
    writeln!(out, "packages:")?;
    for package in &dump.packages {
        writeln!(out, "  {} {}", package.name, package.version)?;
    }
    Ok(())
}
