//! The `serve` command: a compositor with no app of its own.

use std::process::ExitCode;

use anyhow::Result;
use frameloop::record::FrameRecord;
use frameloop::remote::{Server, ServerOptions};

use super::AddressArgs;
use crate::host::{Host, HostArgs};

#[derive(Debug, clap::Args)]
pub struct Args {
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
    host.run(&args.host, |compositor, records| {
        let records = records.clone();
        // Two apps may have one name, and their frames must not be judged as one's.
        let on_record = move |pid, record: &FrameRecord| {
            let mut record = record.clone();
            record.source = format!("{}[{pid}]", record.source).into();
            records.add(record);
        };
        let options = ServerOptions::new().address(address.clone());
        let server = Server::start(compositor, options.on_record(on_record))?;
        crate::logger::say(format_args!("listening at {:?}", address.path()));
        Ok(server)
    })
}
