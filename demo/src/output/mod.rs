//! What the tool writes: to standard output, to its log and to files.

pub mod file;
pub mod logger;
pub mod picture;

use std::io::{self, Write};

/// Prints to standard output. A reader that has gone, such as `head`, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match write(&mut io::stdout().lock()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            anyhow::bail!("cannot write to standard output: {error}")
        }
        _ => Ok(()),
    }
}

/// Prints a value as JSON, all in ASCII. Apps choose their own names, and could otherwise steer a terminal.
pub fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let mut json = String::new();
    for character in serde_json::to_string_pretty(value)?.chars() {
        if character.is_ascii() && character != '\x7f' {
            json.push(character);
            continue;
        }
        for unit in character.encode_utf16(&mut [0; 2]) {
            json += &format!("\\u{unit:04x}");
        }
    }
    print(|out| writeln!(out, "{json}"))
}
