//! Binder against other ways to call a process. The benchmark is the package in `ipc/`, so that
//! its peers, which are heavy, are in no other build. Arguments choose rows.

use std::path::Path;
use std::process::{Command, ExitCode};

fn main() -> std::io::Result<ExitCode> {
    // `cargo test --all-targets` runs this too.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let status = Command::new(env!("CARGO"))
        .args(["run", "--release", "--locked", "--manifest-path"])
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/ipc/Cargo.toml"))
        .arg("--target-dir")
        .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("ipc"))
        .arg("--")
        .args(
            std::env::args()
                .skip(1)
                .filter(|argument| !argument.starts_with('-')),
        )
        .status()?;
    Ok(ExitCode::from(u8::from(!status.success())))
}
