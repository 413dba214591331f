//! What Ctrl-C does.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static MAY_EXIT: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(AtomicBool::new(true)));

/// A flag that the first Ctrl-C sets, so that files can be left in order. A second ends the program.
pub fn flag() -> io::Result<Arc<AtomicBool>> {
    flag_for(&[SIGINT, SIGTERM])
}

pub fn flag_for(signals: &[i32]) -> io::Result<Arc<AtomicBool>> {
    let is_set = Arc::new(AtomicBool::new(false));
    for &signal in signals {
        flag::register_conditional_default(signal, Arc::clone(&is_set))?;
        flag::register(signal, Arc::clone(&is_set))?;
    }
    Ok(is_set)
}

/// From now on Ctrl-C ends the program with status 2, even while it waits on a pipe. Files that are
/// being written have no name yet, so none is left.
pub fn exit_at_once() -> io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(signal, 2, Arc::clone(&MAY_EXIT))?;
    }
    Ok(())
}

/// Runs a short step that [`exit_at_once`] must not cut in two.
pub fn uninterrupted<T>(step: impl FnOnce() -> T) -> T {
    MAY_EXIT.store(false, Ordering::SeqCst);
    let result = step();
    MAY_EXIT.store(true, Ordering::SeqCst);
    result
}
