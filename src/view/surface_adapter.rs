//! Turns each buffer that a plain thread queues into a transaction, on that thread.

use std::mem;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::connection::AppConnection;
use crate::bufferqueue::{AcquiredBuffer, Consumer, Mode};
use crate::compositor::{Change, LayerKey, Request, Stream, Timing};
use crate::record::{CallbackKind, FrameRecord, Origin, Recorder, Shown, Work};
use crate::time::Clock;

pub(super) struct SurfaceAdapter {
    layer: LayerKey,
    pub(super) consumer: Consumer,
    mode: Mode,
    /// Where the surface was made, which gets the blame for slow drawing.
    origin: Origin,
    connection: Weak<AppConnection>,
    clock: Clock,
    /// The changes that wait for the next buffer.
    staged: Mutex<Vec<Request>>,
    recorder: Mutex<Recorder>,
}

impl SurfaceAdapter {
    pub(super) fn start(
        connection: &Arc<AppConnection>,
        layer: LayerKey,
        (consumer, mode): (Consumer, Mode),
        source: Arc<str>,
        origin: Origin,
    ) {
        let adapter = Arc::new(Self {
            layer,
            consumer,
            mode,
            origin,
            connection: Arc::downgrade(connection),
            clock: Clock::current(),
            staged: Mutex::default(),
            recorder: Mutex::new(Recorder::new(source)),
        });
        let weak = Arc::downgrade(&adapter);
        adapter.consumer.set_hook(move || {
            if let Some(adapter) = weak.upgrade() {
                while let Ok(buffer) = adapter.consumer.try_acquire() {
                    adapter.submit(buffer);
                }
            }
        });
        connection.add_surface(layer, adapter);
    }

    pub(super) fn with_next_buffer(&self, changes: impl Iterator<Item = (LayerKey, Change)>) {
        let stream = Stream::Surface(self.layer);
        let Some(connection) = self.connection.upgrade() else {
            return;
        };
        // A later key is another app's, and the compositor would wait for this app to make it.
        let newest = LayerKey(connection.newest_layer.load(Ordering::Acquire));
        let changes = changes.filter(|(layer, _)| *layer <= newest);
        let requests = changes.map(|(layer, change)| Request::Change {
            stream,
            layer,
            change,
        });
        self.staged.lock().extend(requests);
    }

    /// Notes what became of a frame, and publishes the records that this completes.
    pub(super) fn feedback(
        &self,
        frame: u64,
        shown: Option<Shown>,
        publish: impl Fn(&FrameRecord),
    ) {
        let mut recorder = self.recorder.lock();
        recorder.feedback(frame, shown);
        while let Some(record) = recorder.pop() {
            parking_lot::MutexGuard::unlocked(&mut recorder, || publish(&record));
            recorder.recycle(record);
        }
    }

    fn submit(&self, buffer: AcquiredBuffer) {
        let Some(connection) = self.connection.upgrade() else {
            return;
        };
        let timing = match (buffer.desired_present(), self.mode) {
            (Some(time), _) => Timing::NotBefore(time),
            (None, Mode::Fifo) => Timing::InTurn,
            (None, Mode::NewestWins) => Timing::Now,
        };
        let stream = Stream::Surface(self.layer);
        let frame = self.record(&buffer);
        let mut requests = mem::take(&mut *self.staged.lock());
        connection.lend(buffer, stream, self.layer, &mut requests);
        requests.push(Request::Commit {
            stream,
            timing,
            frame,
        });
        connection.request(requests.drain(..));
        let mut staged = self.staged.lock();
        requests.append(&mut staged);
        *staged = requests;
    }

    fn record(&self, buffer: &AcquiredBuffer) -> Option<u64> {
        let (now, usage) = (self.clock.now(), self.clock.thread_usage());
        let dequeue = buffer.dequeue_span();
        let (began, waited) = (dequeue.end, dequeue.end - dequeue.start);
        let mut recorder = self.recorder.lock();
        recorder.begin_unpaced(began, usage);
        let record = recorder.current()?;
        record.desired_present = buffer.desired_present();
        record.buffer_wait = waited;
        let drawing = Work::new(CallbackKind::Traversal, self.origin.into(), began, now);
        record.work.push(drawing);
        let frame = recorder.queued(now);
        recorder.end(now);
        frame
    }
}
