//! What `interface` records of a trait, and the methods that every object has.

/// An interface.
#[derive(Debug)]
pub struct Interface {
    /// Its name.
    pub name: &'static str,
    /// A hash of its name.
    pub number: u32,
    /// Its version.
    pub version: u32,
    /// Its own methods.
    pub methods: &'static [Method],
}

/// A method.
#[derive(Debug)]
pub struct Method {
    /// Its interface's number.
    pub interface: u32,
    /// A hash of its name, or below 16 for one that every object has.
    pub number: u32,
    /// `Interface.method`.
    pub label: &'static str,
}

impl Method {
    const fn common(number: u32, label: &'static str) -> Self {
        Self {
            interface: 0,
            number,
            label,
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.label.rsplit('.').next().unwrap_or_default()
    }
}

/// The numbers below this are the same in every interface.
pub(crate) const FIRST_OWN: u32 = 16;

/// The only method of a root object whose parcels are not CBOR.
#[cfg(feature = "remote")]
pub(crate) static RAW: Method = Method::common(0, "Compositor.join");
pub(crate) static PING: Method = Method::common(1, "Object.ping");
pub(crate) static DESCRIBE: Method = Method::common(2, "Object.describe");
pub(crate) static DUMP: Method = Method::common(3, "Object.dump");
pub(crate) static EXTENSION: Method = Method::common(4, "Object.extension");
/// A death notice, which never crosses a link.
pub(crate) const NOTICE: u32 = 5;

pub(crate) static DEATH_NOTICES: Interface = Interface {
    name: "DeathNotice",
    number: 0,
    version: 1,
    methods: &[Method::common(NOTICE, "death notice")],
};
