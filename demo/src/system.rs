//! The `system` command: it boots a small device, or reaches one that is running.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use frameloop_system::{Context, Dump, Intent, System, SystemOptions};

use crate::host::{Host, HostArgs};
use crate::measure::print;
use crate::scenes::device;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Where the device keeps its packages and their data [default: $XDG_DATA_HOME/frameloop/system]
    #[arg(long, global = true, value_name = "DIR")]
    root: Option<PathBuf>,
    #[command(flatten)]
    host: HostArgs,
    /// As for `demo`, but here apps always have processes, and stacks are sampled only in one that is stuck
    #[arg(long, alias = "no-stacks", hide = true, action = clap::ArgAction::Count)]
    processes: u8,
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
        Command::Start { package } => system.start_activity(&Intent::launch(package))?,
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
            let intent = extra
                .iter()
                .fold(Intent::new(action), |intent, (key, text)| {
                    intent.extra(key, text)
                });
            system.broadcast(&package.iter().fold(intent, Intent::package))?;
        }
        Command::Dump { json } => {
            let dump = system.dump()?;
            print(|out| {
                if *json {
                    writeln!(out, "{}", serde_json::to_string_pretty(&dump)?)
                } else {
                    write_dump(out, &dump)
                }
            })?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn boot(args: &Args, root: PathBuf) -> Result<ExitCode> {
    let mut options = SystemOptions::new(root);
    for manifest in device::MANIFESTS {
        options = options.built_in(manifest.parse()?, env::current_exe()?, &["system-app"]);
    }
    let host = Host {
        title: "frameloop demo",
        headless_for: None,
    };
    host.run(&args.host, |compositor, records| {
        let records = records.clone();
        let system = System::boot(
            compositor,
            options
                .clone()
                .on_record(move |record| records.add(record.clone())),
        )?;
        // A still screen has no frames to count.
        let (context, never_rests) = (system.context().clone(), args.host.frames.is_some());
        compositor.spawn_app("bar", move |app| {
            device::bar::start(app, context, never_rests)
        })?;
        crate::logger::say(format_args!("the system is running in {:?}", system.root()));
        Ok(system)
    })
}

fn write_dump(out: &mut dyn Write, dump: &Dump) -> io::Result<()> {
    writeln!(
        out,
        "focus: {}\nprocesses:",
        dump.focus.as_deref().unwrap_or("none")
    )?;
    dump.processes
        .iter()
        .try_for_each(|it| writeln!(out, "  {} (pid {}, rank {})", it.package, it.pid, it.rank))?;
    writeln!(out, "tasks, from the front:")?;
    for task in &dump.tasks {
        let activities = Vec::from_iter(
            task.iter()
                .map(|it| format!("{}/{} ({:?})", it.package, it.name, it.state)),
        );
        writeln!(out, "  {}", activities.join(", "))?;
    }
    writeln!(out, "services:")?;
    for it in &dump.services {
        let state = if it.is_running {
            it.notice.as_deref().unwrap_or("running")
        } else {
            "waiting to restart"
        };
        writeln!(
            out,
            "  {}/{}: {}",
            it.package,
            it.name,
            state.escape_debug()
        )?;
    }
    writeln!(out, "packages:")?;
    dump.packages
        .iter()
        .try_for_each(|it| writeln!(out, "  {} {}", it.name, it.version))
}
