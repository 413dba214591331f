//! The options of each side.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Address;
use crate::compositor::Limits;
use crate::record::FrameRecord;

type RecordListener = dyn Fn(u32, &FrameRecord) + Send + Sync;

/// Where a [`Server`](super::Server) listens, and what it allows. An app that goes past a limit
/// is disconnected, and told why.
#[derive(Clone)]
#[must_use]
pub struct ServerOptions {
    pub(super) address: Address,
    pub(super) apps: usize,
    layers: usize,
    buffer_bytes: u64,
    pub(super) queued_bytes: usize,
    pub(super) on_record: Option<Arc<RecordListener>>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            address: Address::default(),
            apps: Limits::APPS,
            layers: Limits::LAYERS,
            buffer_bytes: Limits::BUFFER_BYTES,
            queued_bytes: Limits::QUEUED_BYTES,
            on_record: None,
        }
    }
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where to listen.
    pub fn address(mut self, address: Address) -> Self {
        self.address = address;
        self
    }

    /// How many apps may be connected at once. The default is 32.
    pub fn max_apps(mut self, apps: usize) -> Self {
        self.apps = apps;
        self
    }

    /// How many layers each app may have. The default is 100. All apps together cannot have more
    /// than [`MAX_LAYERS`](crate::render::MAX_LAYERS).
    pub fn max_layers(mut self, layers: usize) -> Self {
        self.layers = layers;
        self
    }

    /// How much memory each app's buffers may take. The default is 512 MiB.
    pub fn max_buffer_bytes(mut self, bytes: u64) -> Self {
        self.buffer_bytes = bytes;
        self
    }

    /// How much may wait for an app that has stopped reading, once its socket is full. The
    /// default is 1 MiB, which is about 10,000 input events.
    pub fn max_queued_bytes(mut self, bytes: usize) -> Self {
        self.queued_bytes = bytes;
        self
    }

    /// Has the apps send their frame records, and calls `listener` with each and the app's process
    /// id. A record is the app's own word, and may come a quarter of a second after its frame.
    /// The listener runs on the thread that reads that app's requests, so it should be brief.
    pub fn on_record(
        mut self,
        listener: impl Fn(u32, &FrameRecord) + Send + Sync + 'static,
    ) -> Self {
        self.on_record = Some(Arc::new(listener));
        self
    }

    pub(super) fn limits(&self) -> Limits {
        Limits::untrusted(self.layers, self.buffer_bytes)
    }
}

impl fmt::Debug for ServerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerOptions")
            .field("address", &self.address)
            .field("max_apps", &self.apps)
            .field("max_layers", &self.layers)
            .field("max_buffer_bytes", &self.buffer_bytes)
            .field("max_queued_bytes", &self.queued_bytes)
            .finish_non_exhaustive()
    }
}

/// Which compositor an app [joins](super::run), and under what name.
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientOptions {
    pub(super) name: String,
    pub(super) address: Address,
    pub(super) wait: Duration,
}

impl ClientOptions {
    /// An app called `name`, which is the source of its frame records.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            address: Address::default(),
            wait: Duration::ZERO,
        }
    }

    /// Where the compositor listens.
    pub fn address(mut self, address: Address) -> Self {
        self.address = address;
        self
    }

    /// How long to wait for the compositor to appear. The default is not at all, and
    /// [`Duration::MAX`] is for ever.
    pub fn wait(mut self, wait: Duration) -> Self {
        self.wait = wait;
        self
    }
}
