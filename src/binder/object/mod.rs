//! References to objects, in this process or another.

mod callback_list;
mod death_notice;
mod hosted;
mod import;

use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

pub use self::callback_list::CallbackList;
pub use self::death_notice::DeathNotice;
pub(crate) use self::hosted::{Hold, Hosted, SharedService, random_id};
pub(crate) use self::import::{Address, Import};
use super::Result;
use super::call::method::{DESCRIBE, DUMP, EXTENSION, PING};
use super::host::LooperHost;
use super::value::{self, Writer};

/// A reference to an object of any interface. A proxy such as `CounterProxy` dereferences to one,
/// and converts to and from one.
///
/// The object lives while any process holds a reference, or a message in flight does. References
/// to one object are equal, by whatever route they came.
#[derive(Clone)]
pub struct Object {
    pub(crate) target: Target,
    pub(crate) timeout: Option<Duration>,
}

#[derive(Clone)]
pub(crate) enum Target {
    Local(Arc<Hosted>),
    Remote(Arc<Import>),
}

/// What an object [says of itself](Object::describe).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// The name of its interface.
    pub interface: String,
    /// The version of that interface that it was built with.
    pub version: u32,
    /// The names of its methods.
    pub methods: Vec<String>,
    /// How many other processes, and messages between them, hold it.
    pub holders: usize,
}

impl Object {
    /// The same object, whose calls wait this long at most. The default is 5 s.
    ///
    /// One-way calls through it wait this long for room, where they would fail at once with
    /// [`Error::Full`](super::Error::Full).
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        let (target, timeout) = (self.target.clone(), Some(timeout));
        Self { target, timeout }
    }

    /// Whether the object lives in this process, and is reached with no link.
    pub fn is_local(&self) -> bool {
        matches!(self.target, Target::Local(_))
    }

    /// The process that it lives in.
    pub fn pid(&self) -> u32 {
        self.id().pid
    }

    /// What tells it from every other object, as a key for maps that must not keep it alive.
    pub fn id(&self) -> ObjectId {
        let (pid, object) = match &self.target {
            Target::Local(hosted) => (hosted.pid, hosted.id),
            Target::Remote(import) => (import.address.pid, import.address.object),
        };
        ObjectId { pid, object }
    }

    /// False once its death is known here. It asks nobody, so true may be out of date.
    pub fn is_alive(&self) -> bool {
        match &self.target {
            Target::Local(hosted) => !hosted.host.is_closed(),
            Target::Remote(import) => import.live_peer().is_some(),
        }
    }

    /// Makes a round trip to the thread that serves it.
    ///
    /// # Errors
    /// As for any call.
    #[track_caller]
    pub fn ping(&self) -> Result<()> {
        self.call(&PING, Writer::default())
    }

    /// Asks for its interface, version and methods. Even a busy object answers at once.
    ///
    /// # Errors
    /// As for any call.
    #[track_caller]
    pub fn describe(&self) -> Result<Description> {
        self.call(&DESCRIBE, Writer::default())
    }

    /// Calls the `dump` method that every interface has.
    ///
    /// # Errors
    /// As for any call.
    #[track_caller]
    pub fn dump(&self, arguments: &[String]) -> Result<String> {
        self.call(&DUMP, Writer::default().put(arguments))
    }

    /// Calls the `extension` method that every interface has.
    ///
    /// # Errors
    /// As for any call.
    #[track_caller]
    pub fn extension(&self) -> Result<Option<Self>> {
        self.call(&EXTENSION, Writer::default())
    }

    /// The service itself, if it is a `T` that is bound to this thread's looper.
    pub fn state<T: Any>(&self) -> Option<Rc<RefCell<T>>> {
        let service = LooperHost::current()?.service(self.hosted()?.id)?;
        service.state().downcast().ok()
    }

    /// The service itself, if it is a `T` on a pool of this process.
    pub fn pooled_state<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        Arc::clone(&self.hosted()?.shared.as_ref()?.state)
            .downcast()
            .ok()
    }

    /// A reference that does not keep the object alive, and that cannot be sent.
    pub fn downgrade(&self) -> WeakObject {
        WeakObject(match &self.target {
            Target::Local(hosted) => WeakTarget::Local(Arc::downgrade(hosted)),
            Target::Remote(import) => WeakTarget::Remote(Arc::downgrade(import)),
        })
    }

    pub(crate) fn hosted(&self) -> Option<&Arc<Hosted>> {
        match &self.target {
            Target::Local(hosted) => Some(hosted),
            Target::Remote(_) => None,
        }
    }
}

impl From<Target> for Object {
    fn from(target: Target) -> Self {
        Self {
            target,
            timeout: None,
        }
    }
}

impl AsRef<Self> for Object {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Object {}

impl Hash for Object {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id().hash(state);
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Object").field(&self.id()).finish()
    }
}

/// An object's [identity](Object::id).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId {
    /// The kernel's word, so no process can pass its object off as another's.
    pid: u32,
    object: u64,
}

/// It shows too little to forge a reference with.
impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x} in process {}", self.object & 0xFFFF, self.pid)
    }
}

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        value::attach_object(self)
            .map_err(ser::Error::custom)?
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        value::attached_object(usize::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// An [`Object`] that is not kept alive.
#[derive(Clone, Debug)]
pub struct WeakObject(WeakTarget);

#[derive(Clone, Debug)]
enum WeakTarget {
    Local(Weak<Hosted>),
    Remote(Weak<Import>),
}

impl WeakObject {
    /// The object, if it is local and lives, or is remote and this process still holds it.
    pub fn upgrade(&self) -> Option<Object> {
        match &self.0 {
            WeakTarget::Local(hosted) => hosted.upgrade().map(Target::Local),
            WeakTarget::Remote(import) => import.upgrade().map(Target::Remote),
        }
        .map(Object::from)
    }
}
