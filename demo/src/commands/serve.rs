//! The `serve` command: a compositor with no app of its own.

use std::process::ExitCode;

use anyhow::Result;
use frameloop::compositor::CompositorHandle;
use frameloop::record::FrameRecord;
use frameloop::remote::{Server, ServerOptions};
use frameloop::wayland;
use frameloop::wm::{WindowManager, WindowManagerOptions};

use crate::args::AddressArgs;
use crate::host::{Host, HostArgs, Records};
use crate::scenes::shell;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Give each app a window, under a shell with a bar, recent apps and a split; Wayland programs can join too
    #[arg(long)]
    shell: bool,
    #[command(flatten)]
    address: AddressArgs,
    #[command(flatten)]
    host: HostArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let host = Host {
        title: "frameloop serve",
        headless_for: None,
    };
    let address = args.address.address();
    address.check()?;
    // No compositor can have this name, or its lock file.
    let socket = address
        .path()
        .with_file_name(format!("{}@wayland.socket", args.address.name));
    host.run(&args.host, |compositor, records| {
        let commands = [
            format!("frameloop app list{}", args.address.flag()),
            format!("WAYLAND_DISPLAY={} foot", socket.display()),
        ];
        if args.shell {
            start_shell(compositor, records, commands)?;
        }
        let records = records.clone();
        // Two apps may have one name, and their frames must not be judged as one's.
        let on_record = move |pid, record: &FrameRecord| {
            let mut record = record.clone();
            record.source = format!("{}[{pid}]", record.source).into();
            records.add(record);
        };
        let options = ServerOptions::new().address(address.clone());
        let server = Server::start(compositor, options.on_record(on_record))?;
        crate::output::logger::say(format_args!("listening at {:?}", address.path()));
        let wayland = args.shell.then(|| {
            wayland::Server::start(compositor, wayland::ServerOptions::new().socket(&socket))
        });
        let wayland = wayland.transpose()?;
        if wayland.is_some() {
            crate::output::logger::say(format_args!(
                "Wayland programs join with WAYLAND_DISPLAY={socket:?}"
            ));
        }
        Ok((wayland, server))
    })
}

fn start_shell(
    compositor: &CompositorHandle,
    records: &Records,
    commands: [String; 2],
) -> Result<()> {
    let (transitions, own) = (records.clone(), records.clone());
    let options =
        WindowManagerOptions::new().on_record(move |record| transitions.add(record.clone()));
    let manager = WindowManager::start_with(compositor, options)?;
    compositor.spawn_app("shell", move |app| {
        own.follow(app);
        shell::start(app, &manager, commands)
    })?;
    Ok(())
}
