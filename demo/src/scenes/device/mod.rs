//! The device of `frameloop system`: three packages that share a program, and a status bar.

pub mod bar;
mod launcher;
mod note_file;
mod notes;
mod player;

use frameloop_system::Program;

use super::text::Style;
use super::theme;

pub const LAUNCHER: &str = "launcher";

pub const MANIFESTS: [&str; 3] = [
    include_str!("launcher.toml"),
    include_str!("notes.toml"),
    include_str!("player.toml"),
];

/// The fonts are read here, once, and not in each process that the zygote forks.
pub fn program() -> Program {
    Style::regular(1.0, theme::TEXT).width("a");
    Program::new()
        .activity("Launcher", || launcher::Launcher)
        .activity("Notes", || notes::Notes)
        .provider("Note", note_file::NoteFile::open)
        .activity("Player", || player::Player)
        .service("Playback", player::Playback::default)
}
