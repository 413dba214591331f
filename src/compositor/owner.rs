//! Starting and ending a compositor.

use std::cell::RefCell;
use std::fmt;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::composition::{CompositorThread, ToCompositor};
use super::display::headless::Headless;
use super::display::{Display, DisplayControl, DisplayMode};
use super::event_thread::{EventThread, ToEvents};
use super::shared::{Shared, Status};
use super::{CompositorError, CompositorHandle, CompositorOptions, HeadlessOptions};
use crate::looper::{Local, LooperThread};
use crate::time::Timestamp;

/// How long apps get to return from their callbacks once they have been told to quit.
const GRACE: Duration = Duration::from_secs(3);
/// The further time for an app that has left its looper. With stacks on, its last records wait up
/// to 9 s for their names.
const FINISHING: Duration = Duration::from_secs(12);

/// A running compositor: one thread that composes, and one for vsync and input.
///
/// It has all the methods of its [`CompositorHandle`]. Dropping it is [`Compositor::join`], with
/// any error left to the log.
#[must_use = "the compositor ends when this is dropped"]
pub struct Compositor {
    handle: CompositorHandle,
    threads: Option<Threads>,
}

struct Threads {
    events: LooperThread<()>,
    compositor: LooperThread<Rc<RefCell<CompositorThread>>>,
}

impl Compositor {
    /// Starts a compositor that composes into memory, with a software vsync. Its threads, and its
    /// apps', are on this thread's [`Clock`](crate::time::Clock).
    ///
    /// # Errors
    /// If an option is out of range, or the system refuses a thread or a descriptor.
    pub fn headless(options: HeadlessOptions) -> Result<Self, CompositorError> {
        Self::start(Headless::default(), options.mode(), options.compositor)
    }

    /// Starts a compositor on a display of your own, and on this thread's clock.
    ///
    /// Until the display [feeds](CompositorHandle::feed) it timestamps, a timer at the mode's rate
    /// paces the frames.
    ///
    /// # Errors
    /// If the mode is out of range, or the system refuses a thread or a descriptor.
    pub fn start(
        mut display: impl Display,
        mode: DisplayMode,
        options: CompositorOptions,
    ) -> Result<Self, CompositorError> {
        mode.check()?;
        Self::spawn(display.control(), Box::new(display), mode, options)
    }

    fn spawn(
        control: Option<Box<dyn DisplayControl>>,
        display: Box<dyn Display>,
        mode: DisplayMode,
        options: CompositorOptions,
    ) -> Result<Self, CompositorError> {
        let shared = Arc::new(Shared::new(options, mode));

        let theirs = Arc::clone(&shared);
        let events = LooperThread::spawn_own("frameloop-event", move |local: &Local| {
            let mut thread = EventThread::new(local, Arc::clone(&theirs), mode, control);
            let mailbox = local.mailbox(move |message, _| thread.handle(message));
            theirs.events.get_or_init(|| mailbox);
            Ok(())
        });
        let events = events.map_err(CompositorError::system)?;

        let theirs = Arc::clone(&shared);
        let compositor = LooperThread::spawn_own("frameloop-comp", move |local: &Local| {
            let thread = CompositorThread::new(local, Arc::clone(&theirs), mode, display);
            let thread = Rc::new(RefCell::new(thread));
            let own = Rc::clone(&thread);
            let mailbox = local.mailbox(move |message, _| own.borrow_mut().handle(message));
            theirs.compositor.get_or_init(|| mailbox);
            Ok(thread)
        });
        let compositor = compositor.map_err(CompositorError::system)?;

        // From this thread, so that it comes before any screenshot that the caller takes.
        let display = shared.status.lock().display;
        shared.tell_compositor(ToCompositor::Start);
        shared.tell_compositor(ToCompositor::Display(display));
        shared.tell_events(ToEvents::Start);
        let thread = compositor.state_handler();
        Ok(Self {
            handle: CompositorHandle { shared, thread },
            threads: Some(Threads { events, compositor }),
        })
    }

    /// A handle for other threads.
    pub fn handle(&self) -> CompositorHandle {
        self.handle.clone()
    }

    /// Waits until it quits: on [`CompositorHandle::quit`], at its
    /// [last frame](CompositorOptions::max_frames), when its display fails, or when it has no app
    /// left and is not [kept alive](CompositorOptions::keep_alive).
    pub fn wait(&self) {
        self.quit_when_empty();
        let has_quit = |status: &mut Status| status.has_quit.then_some(());
        self.shared.wait(Timestamp::MAX, has_quit);
    }

    /// Quits, and waits for its threads and those of its apps. An app that is still in a callback
    /// after 3 s is left behind.
    ///
    /// # Errors
    /// The first failure in its life: of the display, or of an app.
    pub fn join(mut self) -> Result<(), CompositorError> {
        self.end()
    }

    fn end(&mut self) -> Result<(), CompositorError> {
        let Some(threads) = self.threads.take() else {
            return Ok(());
        };
        let shared = &self.handle.shared;
        shared.quit();
        let deadline = shared.clock.now() + GRACE;
        shared.wait(deadline, |status| {
            status.app_threads.is_empty().then_some(())
        });
        shared.wait(deadline + FINISHING, |status| {
            (status.finishing == 0).then_some(())
        });
        let stuck = shared.status.lock().app_threads.clone();
        for name in stuck {
            let reason = format!("it was still in a callback {GRACE:?} after being told to quit");
            shared.note(CompositorError::App { name, reason });
        }
        for joined in [threads.compositor.join(), threads.events.join()] {
            if let Err(error) = joined {
                shared.note(CompositorError::system(error));
            }
        }
        shared.status.lock().failure.take().map_or(Ok(()), Err)
    }
}

impl Deref for Compositor {
    type Target = CompositorHandle;

    fn deref(&self) -> &CompositorHandle {
        &self.handle
    }
}

impl Drop for Compositor {
    fn drop(&mut self) {
        if let Err(error) = self.end() {
            log::error!("{error}");
        }
    }
}

impl fmt::Debug for Compositor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Compositor").field(&self.stats()).finish()
    }
}
