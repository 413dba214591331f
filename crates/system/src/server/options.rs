//! How a system is to run.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use frameloop::looper::Local;
use frameloop::record::FrameRecord;

use super::SystemService;
use super::supervisor::MakeService;
use crate::package::Run;
use crate::{Context, Error, Manifest, Program, Result};

pub(super) type RecordListener = dyn Fn(&FrameRecord) + Send + Sync;

/// How a [`System`](super::System) runs, and what is built into it.
#[derive(Clone)]
#[must_use]
pub struct SystemOptions {
    pub(super) root: Option<PathBuf>,
    /// Each with its program, if it runs on a thread.
    pub(super) built_in: BTreeMap<String, (Manifest, Option<Program>)>,
    pub(super) services: Vec<(String, Arc<MakeService>)>,
    pub(super) max_cached: usize,
    pub(super) memory_limit: Option<u64>,
    pub(super) on_record: Option<Arc<RecordListener>>,
}

impl SystemOptions {
    /// A system that keeps its packages and their data under `root`, which is made if need be.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self {
            root: Some(root.into()),
            ..Self::temporary()
        }
    }

    /// A system whose root is deleted when it ends, as for a test.
    pub fn temporary() -> Self {
        Self {
            root: None,
            built_in: BTreeMap::new(),
            services: Vec::new(),
            max_cached: 8,
            memory_limit: None,
            on_record: None,
        }
    }

    /// Builds in a package that runs on a thread of this process. Only these run on simulated time.
    pub fn on_thread(mut self, manifest: Manifest, program: Program) -> Self {
        self.built_in
            .insert(manifest.name.clone(), (manifest, Some(program)));
        self
    }

    /// Builds in a package whose executable is anywhere, such as this one. Packages with the same
    /// executable and arguments share a zygote, unless the manifest says `zygote = false`.
    pub fn built_in(
        mut self,
        mut manifest: Manifest,
        executable: impl Into<PathBuf>,
        arguments: &[&str],
    ) -> Self {
        let is_wayland = manifest.is_wayland();
        let arguments = arguments.iter().map(|&it| it.into()).collect();
        manifest.run = Some(Run {
            program: executable.into(),
            arguments,
            is_command: true,
            is_wayland,
        });
        self.built_in
            .insert(manifest.name.clone(), (manifest, None));
        self
    }

    /// Adds a system service. `make` runs on a looper thread of its own, in the order of adding, and
    /// again after a growing pause whenever that thread dies.
    pub fn service<S: SystemService>(
        mut self,
        name: &str,
        make: impl Fn(&Local, &Context) -> Result<S> + Send + Sync + 'static,
    ) -> Self {
        self.services.push((
            name.into(),
            Arc::new(move |local, context| Ok(Box::new(make(local, context)?))),
        ));
        self
    }

    /// How many processes that nothing needs are kept. The default is 8.
    pub fn max_cached(mut self, processes: usize) -> Self {
        self.max_cached = processes;
        self
    }

    /// While the apps' processes have more proportional memory than this, the least needed is killed
    /// each second. One that is visible or has a notice never is. By default there is no limit.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Calls `listener`, on any thread, with the record of each frame of a transition or of an app in another process.
    pub fn on_record(mut self, listener: impl Fn(&FrameRecord) + Send + Sync + 'static) -> Self {
        self.on_record = Some(Arc::new(listener));
        self
    }

    pub(super) fn check_not_built_in(&self, package: &str) -> Result<()> {
        match self.built_in.contains_key(package) {
            true => Err(Error::Refused(format!(
                "{package} is built into the system"
            ))),
            false => Ok(()),
        }
    }
}

impl fmt::Debug for SystemOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SystemOptions")
            .field("root", &self.root)
            .field("built_in", &self.built_in.keys())
            .finish_non_exhaustive()
    }
}
