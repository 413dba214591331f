//! The `service` command, which looks inside the user's Binder services.

mod manager;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use frameloop::binder::{Binder, BinderOptions, Error, Object};

use crate::output::print;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The folder of the service manager's socket [default: $XDG_RUNTIME_DIR/frameloop]
    #[arg(long, global = true, value_name = "DIR")]
    folder: Option<PathBuf>,
    /// How long to wait for each service
    #[arg(long, global = true, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// List the services, with their processes and interfaces
    List,
    /// Time a round trip to the thread that serves a service
    Ping {
        /// The service
        name: String,
    },
    /// Print what a service says of its state
    Dump {
        /// The service [default: each one]
        name: Option<String>,
        /// Passed to its `dump` method
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Run the service manager, which can start services on demand
    Manager(manager::Args),
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text
        .parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok());
    time.filter(|it| !it.is_zero())
        .ok_or("expected a number of seconds above 0")
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let options = BinderOptions::new()
        .name("frameloop service")
        .may_manage(false);
    let binder = Binder::start_with(args.folder.iter().fold(options, BinderOptions::folder))?;
    let get = |name: &str| Ok::<_, Error>(binder.get::<Object>(name)?.with_timeout(args.timeout));
    match &args.command {
        Command::List => list(&ask_each(&binder, |name| row(&get(name)?))?)?,
        Command::Ping { name } => {
            let service = get(name)?;
            // The first call over a new link also waits for the link.
            let ping = || {
                service
                    .ping()
                    .with_context(|| format!("cannot ping {name}"))
            };
            let start = ping().map(|()| Instant::now())?;
            let (time, pid) = (ping().map(|()| start.elapsed())?, service.pid());
            print(|out| writeln!(out, "{name} answered from process {pid} in {time:.1?}"))?;
        }
        Command::Dump {
            name: Some(name),
            arguments,
        } => {
            let text = get(name)?
                .dump(arguments)
                .with_context(|| format!("cannot dump {name}"))?;
            print(|out| out.write_all(plain_lines(&text).as_bytes()))?;
        }
        Command::Dump { name: None, .. } => {
            dump_all(&ask_each(&binder, |name| get(name)?.dump(&[]))?)?
        }
        Command::Manager(manager) => manager::run(manager, args.folder.as_deref(), &binder)?,
    }
    Ok(ExitCode::SUCCESS)
}

type Answers<T> = Vec<(String, Result<T, Error>)>;

/// Asks several services at once, so that the waits for those that hang do not add up.
fn ask_each<T: Send>(
    binder: &Binder,
    ask: impl Fn(&str) -> Result<T, Error> + Sync,
) -> Result<Answers<T>> {
    let (names, mut answers, ask) = (binder.list()?, Vec::new(), &ask);
    for names in names.chunks(32) {
        std::thread::scope(|scope| {
            let start = |name| {
                std::thread::Builder::new().spawn_scoped(scope, move || ask(String::as_str(name)))
            };
            for thread in names.iter().map(start).collect::<Result<Vec<_>, _>>()? {
                answers.push(
                    thread
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                );
            }
            anyhow::Ok(())
        })?;
    }
    Ok(names.into_iter().zip(answers).collect())
}

fn row(service: &Object) -> Result<String, Error> {
    let interface = service.describe().map_or_else(
        |error| format!("unknown: {error}"),
        |it| format!("{}, version {}", it.interface.escape_debug(), it.version),
    );
    Ok(format!("{:>7}  {interface}", service.pid()))
}

fn list(rows: &Answers<String>) -> Result<()> {
    let width = rows
        .iter()
        .map(|row| row.0.len())
        .fold("NAME".len(), usize::max);
    print(|out| {
        writeln!(out, "{:width$}  {:>7}  INTERFACE", "NAME", "PID")?;
        rows.iter().try_for_each(|(name, row)| match row {
            Ok(row) => writeln!(out, "{:width$}  {row}", name.escape_debug().to_string()),
            Err(error) => writeln!(
                out,
                "{:width$}  {:>7}  unknown: {error}",
                name.escape_debug().to_string(),
                "-"
            ),
        })
    })
}

fn dump_all(dumps: &Answers<String>) -> Result<()> {
    print(|out| {
        dumps.iter().try_for_each(|(name, dump)| match dump {
            Ok(text) => write!(out, "== {}\n{}", name.escape_debug(), plain_lines(text)),
            Err(error) => writeln!(out, "== {}: {error}", name.escape_debug()),
        })
    })?;
    let failed = dumps.iter().filter(|dump| dump.1.is_err()).count();
    ensure!(
        failed == 0,
        "{failed} of {} services gave no dump",
        dumps.len()
    );
    Ok(())
}

/// Whole lines, with the characters that would steer a terminal spelled out.
fn plain_lines(text: &str) -> String {
    let mut plain = String::new();
    for line in text.lines() {
        for c in line.chars() {
            match c {
                '\t' | '"' | '\'' | '\\' | '\u{300}'..='\u{36F}' => plain.push(c),
                _ => plain.extend(c.escape_debug()),
            }
        }
        plain.push('\n');
    }
    plain
}
