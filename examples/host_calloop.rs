//! A looper inside calloop.

mod guest;

use std::io;

use calloop::generic::Generic;
use calloop::{EventLoop, Interest, Mode, PostAction};
use frameloop::looper::{Looper, Turn};
use guest::{BUDGET, Guest, Outcome};

fn main() -> Outcome {
    let (looper, mut host) = (Looper::new()?, EventLoop::<u32>::try_new()?);
    let (guest, signal) = (Guest::start(&looper)?, host.get_signal());
    let source = Generic::new(looper, Interest::READ, Mode::Level);
    host.handle().insert_source(source, move |_, looper, _| {
        if looper.turn(BUDGET).map_err(io::Error::other)? != Turn::Quit {
            return Ok(PostAction::Continue);
        }
        signal.stop();
        Ok(PostAction::Remove)
    })?;
    let mut turns = 0;
    host.run(None, &mut turns, |turns| *turns += 1)?;
    guest.check(turns);
    Ok(())
}

#[test]
fn a_post_a_timer_and_a_watch_arrive() -> Outcome {
    main()
}
