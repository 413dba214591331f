//! `frameloop completions` and `frameloop man`, both made from the command line's definition.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::output::print;

#[derive(Debug, clap::Args)]
pub struct CompletionArgs {
    /// The shell to complete in
    shell: Shell,
}

/// The generator offers hidden commands and options too, so they are left out of its definition.
fn without_hidden(command: &clap::Command) -> clap::Command {
    let arguments = command.get_arguments().filter(|it| !it.is_hide_set());
    let subcommands = command.get_subcommands().filter(|it| !it.is_hide_set());
    let visible = clap::Command::new(command.get_name().to_owned())
        .about(command.get_about().cloned().unwrap_or_default())
        .args(arguments.cloned())
        .subcommands(subcommands.map(without_hidden));
    let version = command.get_version().map(str::to_owned);
    version.into_iter().fold(visible, clap::Command::version)
}

pub fn print_completions(command: &clap::Command, args: &CompletionArgs) -> Result<ExitCode> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    let command = &mut without_hidden(command);
    clap_complete::generate(args.shell, command, "frameloop", &mut script);
    print(|out| out.write_all(&script))?;
    Ok(ExitCode::SUCCESS)
}

pub fn print_manual(command: clap::Command, exit_status: &str) -> Result<ExitCode> {
    print(|out| write_manual(out, command, exit_status))?;
    Ok(ExitCode::SUCCESS)
}

/// One page, with a section for each command.
fn write_manual(out: &mut dyn Write, command: clap::Command, exit_status: &str) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    writeln!(
        out,
        ".SH SYNOPSIS\n\\fBframeloop\\fR [\\fICOMMAND\\fR] [\\fIOPTIONS\\fR]"
    )?;
    page.render_description_section(out)?;
    let commands = command.get_subcommands().filter(|it| !it.is_hide_set());
    for command in commands.flat_map(|it| std::iter::once(it).chain(it.get_subcommands())) {
        let name = command.get_bin_name().unwrap_or_default();
        writeln!(out, ".SH \"{}\"", name.to_uppercase())?;
        let (page, mut roff) = (Man::new(command.clone()), Vec::new());
        page.render_synopsis_section(&mut roff)?;
        page.render_description_section(&mut roff)?;
        page.render_options_section(&mut roff)?;
        // The sections of a command's own page become subsections.
        for line in String::from_utf8_lossy(&roff).lines() {
            match line.strip_prefix(".SH ") {
                Some(heading) => writeln!(out, ".SS {heading}")?,
                None => writeln!(out, "{line}")?,
            }
        }
    }
    writeln!(
        out,
        ".SH \"EXIT STATUS\"\n{}",
        exit_status.replace('-', "\\-")
    )
}
