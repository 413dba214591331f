//! A looper inside a mio loop.

mod guest;

use std::io::ErrorKind;
use std::os::fd::AsRawFd;

use frameloop::looper::{Looper, Turn};
use guest::{BUDGET, Guest, Outcome};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

const LOOPER: Token = Token(0);

fn main() -> Outcome {
    let (looper, mut poll, mut events) = (Looper::new()?, Poll::new()?, Events::with_capacity(16));
    poll.registry().register(
        &mut SourceFd(&looper.as_raw_fd()),
        LOOPER,
        Interest::READABLE,
    )?;
    let guest = Guest::start(&looper)?;
    for turns in 1.. {
        match poll.poll(&mut events, None) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            outcome => outcome?,
        }
        if events.iter().any(|event| event.token() == LOOPER) && looper.turn(BUDGET)? == Turn::Quit
        {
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
