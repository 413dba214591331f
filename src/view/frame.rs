//! An app's part in a frame: batched input, animation, and the traversal that ends in a commit.

use std::cell::Cell;
use std::ops::Bound;
use std::rc::{Rc, Weak};

use super::App;
use super::app::Inner;
use super::root::{Drawn, Root};
use crate::choreographer::Phase;
use crate::compositor::{Change, LayerKey, Request, Stream, Timing};
use crate::record::{CallbackKind, Origin, intern};
use crate::vsync::Frame;

/// One phase's callback, which is posted at most once at a time.
struct Callback {
    phase: Phase,
    origin: Origin,
    run: Rc<dyn Fn(&Frame)>,
    posted: Cell<bool>,
}

impl Callback {
    #[track_caller]
    fn new(app: &Weak<Inner>, phase: Phase, run: fn(&App, &Frame)) -> Self {
        let app = app.clone();
        Self {
            phase,
            origin: Origin::caller(Some(intern("views"))),
            run: Rc::new(move |frame| {
                if let Some(app) = app.upgrade() {
                    run(&App(app), frame);
                }
            }),
            posted: Cell::new(false),
        }
    }

    fn post(&self, app: &App) {
        if app.is_showing() && !self.posted.replace(true) {
            let run = Rc::clone(&self.run);
            app.choreographer()
                .post_shared(self.phase, self.origin, run);
        }
    }
}

pub(super) struct Schedule {
    input: Callback,
    animation: Callback,
    /// It counts as posted until it has ended, so that what it changes rides with it.
    traversal: Callback,
    traversing: Cell<bool>,
    pub(super) barriers: Cell<bool>,
}

impl Schedule {
    pub(super) fn new(app: &Weak<Inner>) -> Self {
        Self {
            input: Callback::new(app, Phase::Input, App::take_input),
            animation: Callback::new(app, Phase::Animation, App::animate),
            traversal: Callback::new(app, Phase::Traversal, App::traverse),
            traversing: Cell::new(false),
            barriers: Cell::new(true),
        }
    }
}

impl App {
    pub(super) fn schedule_input(&self) {
        self.0.schedule.input.post(self);
    }

    pub(super) fn schedule_animation(&self) {
        self.0.schedule.animation.post(self);
    }

    #[track_caller]
    pub(super) fn schedule_traversal(&self) {
        let schedule = &self.0.schedule;
        schedule.traversal.post(self);
        if schedule.barriers.get() && !schedule.traversing.get() && self.is_showing() {
            self.choreographer().raise_barrier();
        }
    }

    /// Adds a change to the open transaction.
    pub(super) fn stage(&self, layer: LayerKey, change: Change) {
        self.0.staged.borrow_mut().push(Request::Change {
            stream: Stream::App,
            layer,
            change,
        });
    }

    /// Sends the open transaction: with the frame that is coming or under way, or else now.
    pub(super) fn commit_soon(&self) {
        let traversal = &self.0.schedule.traversal;
        if self.choreographer().frame().is_some() {
            traversal.post(self);
        }
        if !(traversal.posted.get() && self.is_showing()) {
            self.commit(None);
        }
    }

    fn commit(&self, frame: Option<&Frame>) {
        let mut requests = self.0.staged.take();
        if !requests.is_empty() {
            self.clock().settle();
            let now = self.clock().now();
            requests.push(Request::Commit {
                stream: Stream::App,
                timing: frame.map_or(Timing::Now, |frame| Timing::Vsync(frame.present_time())),
                frame: frame.and_then(|_| self.choreographer().recorder(|r| r.queued(now))),
            });
            self.0.connection.request(requests.drain(..));
        }
        let mut staged = self.0.staged.borrow_mut();
        requests.append(&mut staged);
        *staged = requests;
    }

    /// Visits the views in the order of their making, even if `visit` adds or removes some.
    pub(super) fn each_view(&self, mut visit: impl FnMut(&Rc<Root>)) {
        let mut after = Bound::Unbounded;
        loop {
            let views = self.0.views.borrow();
            let Some((&key, root)) = views.range((after, Bound::Unbounded)).next() else {
                return;
            };
            let root = Rc::clone(root);
            drop(views);
            after = Bound::Excluded(key);
            visit(&root);
        }
    }

    /// Visits those whose windows get frames.
    fn each_shown_view(&self, mut visit: impl FnMut(&Rc<Root>)) {
        self.each_view(|root| {
            if self.display_of(root.window).is_showing() {
                visit(root);
            }
        });
    }

    fn take_input(&self, _: &Frame) {
        self.0.schedule.input.posted.set(false);
        self.flush_moves();
    }

    fn animate(&self, frame: &Frame) {
        let animation = &self.0.schedule.animation;
        if !self.is_showing() {
            return animation.posted.set(false);
        }
        let mut again = false;
        self.each_shown_view(|root| {
            if root.lays_out_first.take() {
                root.lay_out(self);
            }
            if root.wants_frame.take() {
                let kind = CallbackKind::Animation;
                root.call(self, kind, |view, cx| view.animate(frame, cx));
            }
        });
        self.each_shown_view(|root| again |= root.wants_frame.get());
        animation.posted.set(false);
        if again {
            animation.post(self);
        }
    }

    fn traverse(&self, frame: &Frame) {
        let schedule = &self.0.schedule;
        if !self.is_showing() {
            return schedule.traversal.posted.set(false);
        }
        schedule.traversing.set(true);
        self.each_shown_view(|root| {
            root.lays_out_first.set(false);
            root.lay_out(self);
        });
        let mut again = false;
        self.each_shown_view(|root| match root.draw(self) {
            Ok(Drawn::Done) => {}
            Ok(Drawn::Starved) => {
                self.choreographer().recorder(|r| r.starved());
                self.0.windows.set_starved(root.window);
            }
            Err(error) => self.fail(error),
        });
        (self.0.windows).take_drawn(|window, serial| self.stage(window, Change::Drawn(serial)));
        self.commit(Some(frame));
        self.each_shown_view(|root| again |= root.wants_traversal(self));
        schedule.traversing.set(false);
        schedule.traversal.posted.set(false);
        if again {
            schedule.traversal.post(self);
        }
    }
}
