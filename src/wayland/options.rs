//! How a Wayland server is to run.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::activity::Observer;
use crate::compositor::Limits;

/// Where a [`Server`](super::Server) listens, and what it allows. A client that goes past a limit
/// is told why, and disconnected.
#[derive(Clone)]
#[must_use]
pub struct ServerOptions {
    pub(super) socket: Option<PathBuf>,
    pub(super) maximizes: bool,
    pub(super) clients: usize,
    layers: usize,
    pub(super) buffer_bytes: u64,
    pub(super) observer: Option<Arc<Observer>>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            socket: None,
            maximizes: true,
            clients: Limits::APPS,
            layers: Limits::LAYERS,
            buffer_bytes: Limits::BUFFER_BYTES,
            observer: None,
        }
    }
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Listens at this path, which clients take in `WAYLAND_DISPLAY`. By default the server does not
    /// listen, and has only the clients that [`Server::connect`](super::Server::connect) adds.
    pub fn socket(mut self, path: impl Into<PathBuf>) -> Self {
        self.socket = Some(path.into());
        self
    }

    /// Whether a main window begins by filling the display, as it does by default. Dialogs and
    /// windows of a fixed size are centred either way.
    pub fn maximize(mut self, on: bool) -> Self {
        self.maximizes = on;
        self
    }

    /// How many clients may be connected at once. The default is 32.
    pub fn max_clients(mut self, clients: usize) -> Self {
        self.clients = clients;
        self
    }

    /// How many layers each client may have: one for each window, and one for each surface on
    /// screen. The default is 100.
    pub fn max_layers(mut self, layers: usize) -> Self {
        self.layers = layers;
        self
    }

    /// How much memory the server's copies of each client's pixels may take. The default is 512 MiB.
    pub fn max_buffer_bytes(mut self, bytes: u64) -> Self {
        self.buffer_bytes = bytes;
        self
    }

    #[cfg(feature = "stacks")]
    pub(crate) fn observer(mut self, observer: Arc<Observer>) -> Self {
        self.observer = Some(observer);
        self
    }

    pub(super) fn limits(&self) -> Limits {
        Limits::untrusted(self.layers, self.buffer_bytes)
    }
}

impl fmt::Debug for ServerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerOptions")
            .field("socket", &self.socket)
            .field("maximize", &self.maximizes)
            .field("max_clients", &self.clients)
            .field("max_layers", &self.layers)
            .field("max_buffer_bytes", &self.buffer_bytes)
            .finish_non_exhaustive()
    }
}
