//! A looper inside tokio.

mod guest;

use frameloop::looper::{Looper, Turn};
use guest::{BUDGET, Guest, Outcome};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

// A looper stays on its thread, so it belongs in `block_on` or a `LocalSet`.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    // Newer tokio prefers an unsafe constructor, whose caller promises that the fd never changes.
    // A looper's never does.
    #[allow(deprecated)]
    let looper = AsyncFd::with_interest(Looper::new()?, Interest::READABLE)?;
    let guest = Guest::start(looper.get_ref())?;
    for turns in 1.. {
        // Work that a turn leaves makes a new edge, so readiness is always cleared.
        looper.readable().await?.clear_ready();
        if looper.get_ref().turn(BUDGET)? == Turn::Quit {
            guest.check(turns);
            break;
        }
    }
    Ok(())
}

#[test]
fn a_post_a_timer_and_a_watch_arrive() -> Outcome {
    main()
}
