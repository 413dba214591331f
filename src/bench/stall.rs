//! Slow callbacks and compositions, planted at chosen frames.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::time::Duration;

use crate::choreographer::Phase;
use crate::compositor::CompositorHandle;
use crate::jank::Cause;
use crate::looper::{Interest, Repeat};
use crate::record::CallbackKind;
use crate::time::Clock;
use crate::view::App;

#[derive(Clone, Copy, Debug)]
pub(super) struct Stall {
    pub(super) cause: Cause,
    /// Counted from the end of the warm-up.
    pub(super) frame: u64,
    pub(super) work: Duration,
}

impl Stall {
    pub(super) fn check(&self, warmup: u64, frames: u64) -> Result<(), String> {
        use Cause::{Animation, Commit, Compositor, Idle, Input, Message, Traversal, Watch};
        let Self { cause, frame, .. } = *self;
        if ![
            Message, Idle, Watch, Input, Animation, Traversal, Commit, Compositor,
        ]
        .contains(&cause)
        {
            Err(format!(
                "a stall is a callback or a composition, and {cause} is neither"
            ))
        } else if frame >= frames {
            Err(format!(
                "a stall at frame {frame} is past the last frame, {}",
                frames - 1
            ))
        } else if matches!(cause, Idle | Commit) && frame == 0 && warmup == 0 {
            Err(format!(
                "{cause} stalls follow the frame before their own, so frame 0 needs a warm-up"
            ))
        } else {
            Ok(())
        }
    }

    /// The number of the frame that is next when the stall must be planted.
    fn planted_before(&self, warmup: u64) -> u64 {
        warmup.saturating_add(self.frame) - u64::from(self.cause == Cause::Commit)
    }

    fn plant(self, app: &App) -> io::Result<()> {
        let work = move || Clock::current().work(self.work);
        let once = move || {
            work();
            Repeat::Stop
        };
        let (local, frames) = (app.local(), app.choreographer());
        match self.cause {
            Cause::Message => _ = local.post_front(work),
            Cause::Idle => local.on_idle(move |_| once()).detach(),
            Cause::Watch => {
                let (reader, mut writer) = io::pipe()?;
                writer.write_all(b"!")?;
                local
                    .watch(reader, Interest::Read, move |_, _| once())?
                    .detach();
            }
            Cause::Input => _ = frames.post(Phase::Input, move |_| work()),
            Cause::Animation => _ = frames.post(Phase::Animation, move |_| work()),
            Cause::Traversal => _ = frames.post(Phase::Traversal, move |_| work()),
            Cause::Commit => _ = frames.post(Phase::Commit, move |_| work()),
            _ => {}
        }
        Ok(())
    }
}

/// The stalls still to come, with the next one last.
#[derive(Debug)]
pub(super) struct Stalls {
    waiting: Vec<Stall>,
    warmup: u64,
}

impl Stalls {
    /// Divides stalls into the app's and the compositor's.
    pub(super) fn divide(stalls: &[Stall], warmup: u64) -> [Self; 2] {
        [false, true].map(|of_compositor| {
            let mut waiting = stalls.to_vec();
            waiting.retain(|stall| (stall.cause == Cause::Compositor) == of_compositor);
            waiting.sort_by_key(|stall| Reverse(stall.planted_before(warmup)));
            Self { waiting, warmup }
        })
    }

    fn pop_due(&mut self, frame: u64) -> Option<Stall> {
        self.waiting
            .pop_if(|stall| stall.planted_before(self.warmup) <= frame)
    }

    /// Plants each stall between the two frames where it belongs.
    pub(super) fn plant_in_app(mut self, app: &App) {
        if self.waiting.is_empty() {
            return;
        }
        let own = app.clone();
        let mut plant_due = move || {
            let next = own
                .choreographer()
                .recorder(|recorder| recorder.next_number());
            while let Some(stall) = self.pop_due(next) {
                if let Err(error) = stall.plant(&own) {
                    own.fail(error.into());
                }
            }
        };
        plant_due();
        app.keep(app.local().observe(move |callback| {
            if callback.kind == CallbackKind::Frame {
                plant_due();
            }
        }));
    }

    /// Adds `usual` to every composition, and each stall to the one that takes its frame.
    pub(super) fn plant_in_compositor(mut self, compositor: &CompositorHandle, usual: Duration) {
        if self.waiting.is_empty() && usual.is_zero() {
            return;
        }
        let clock = Clock::current();
        compositor.set_compose_hook(Box::new(move |frames| {
            clock.work(usual);
            while let Some(stall) = frames.iter().max().and_then(|&frame| self.pop_due(frame)) {
                clock.work(stall.work);
            }
        }));
    }
}
