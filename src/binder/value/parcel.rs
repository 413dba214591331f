//! Values in CBOR, one after another. An fd or an object among them is an index into a table that
//! travels beside the bytes.

use std::cell::Cell;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use cbor4ii::core::dec::{self, Reference};
use cbor4ii::core::error::Never;
use cbor4ii::serde::{DecodeError, Deserializer, EncodeError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::binder::link::{self, Body};
use crate::binder::{Error, Object, limits};
use crate::sys::shared::Frozen;

const NULL: &[u8] = &[0xF6];
const MAX_DEPTH: usize = 256;
const OUTSIDE: &str = "an fd or an object can be serialised only in a Binder call";

thread_local! {
    /// Serde has no place for a context, so the parcel in hand lends its tables to the thread.
    static LENT: Cell<Option<Tables>> = const { Cell::new(None) };
}

/// Most parcels have neither fds nor objects, and then this is all zeros.
type Tables = Option<Box<Attachments>>;

#[derive(Debug, Default)]
struct Attachments {
    fds: Vec<Arc<OwnedFd>>,
    objects: Vec<Object>,
    fds_read: usize,
}

/// The arguments of a call, or its result.
#[derive(Debug, Default)]
pub(crate) struct Parcel {
    pub(crate) body: Body,
    pub(crate) fds: Vec<Arc<OwnedFd>>,
    pub(crate) objects: Vec<Object>,
}

impl Parcel {
    /// The bytes of a parcel that this process wrote.
    pub(crate) fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Inline(bytes) => bytes,
            Body::Bulk(..) | Body::Lost(_) => &[],
        }
    }

    /// Drops a parcel that has been sent.
    #[inline]
    pub(crate) fn recycle(self) {
        if let Body::Inline(bytes) = self.body {
            link::recycle(bytes);
        }
    }
}

/// Lends `tables` to the thread while `f` runs. A value's own serialisation may make a call.
#[inline]
fn lend<T>(tables: &mut Tables, f: impl FnOnce() -> T) -> T {
    struct Loan<'a>(&'a mut Tables, Option<Tables>);

    impl Drop for Loan<'_> {
        #[inline]
        fn drop(&mut self) {
            if let Ok(Some(tables)) = LENT.try_with(|lent| lent.replace(self.1.take())) {
                *self.0 = tables;
            }
        }
    }

    let outer = LENT.try_with(|lent| lent.replace(Some(tables.take())));
    let _loan = Loan(tables, outer.unwrap_or_default());
    f()
}

fn with_tables<T>(
    f: impl FnOnce(&mut Attachments) -> Result<T, &'static str>,
) -> Result<T, &'static str> {
    let mut tables = LENT.try_with(Cell::take).ok().flatten().ok_or(OUTSIDE)?;
    let result = f(tables.get_or_insert_default());
    LENT.set(Some(tables));
    result
}

fn push<T: Clone>(table: &mut Vec<T>, item: &T) -> Result<usize, &'static str> {
    table.push(item.clone());
    Ok(table.len() - 1)
}

pub(super) fn attach_fd(fd: &Arc<OwnedFd>) -> Result<usize, &'static str> {
    with_tables(|it| push(&mut it.fds, fd))
}

pub(super) fn attached_fd(index: usize) -> Result<Arc<OwnedFd>, &'static str> {
    with_tables(|it| {
        // Each could be mapped. An untagged enum reads an fd once for each variant that it tries.
        it.fds_read += 1;
        if it.fds_read > 4 * limits::MESSAGE_FDS {
            return Err("the message names its fds too often");
        }
        it.fds
            .get(index)
            .cloned()
            .ok_or("the message has no such fd")
    })
}

pub(crate) fn attach_object(object: &Object) -> Result<usize, &'static str> {
    with_tables(|it| push(&mut it.objects, object))
}

pub(crate) fn attached_object(index: usize) -> Result<Object, &'static str> {
    with_tables(|it| {
        it.objects
            .get(index)
            .cloned()
            .ok_or("the message has no such reference")
    })
}

/// Makes a parcel.
#[derive(Debug, Default)]
pub struct Writer {
    bytes: Vec<u8>,
    tables: Tables,
    /// The first reason why a value could not be written.
    failure: Option<String>,
}

impl Writer {
    /// Adds a value.
    #[must_use]
    pub fn put<T: Serialize + ?Sized>(mut self, value: &T) -> Self {
        let bytes = match self.bytes.capacity() {
            0 => link::spare_body(),
            _ => std::mem::take(&mut self.bytes),
        };
        match lend(&mut self.tables, || cbor4ii::serde::to_vec(bytes, &value)) {
            Ok(bytes) => self.bytes = bytes,
            Err(EncodeError::Custom(why)) => _ = self.failure.get_or_insert(why.into()),
            Err(error) => _ = self.failure.get_or_insert(error.to_string()),
        }
        self
    }

    #[inline]
    pub(crate) fn finish(self) -> Result<Parcel, Error> {
        let Attachments { fds, objects, .. } = self.tables.map(|it| *it).unwrap_or_default();
        for (what, count, limit) in [
            ("bytes", self.bytes.len(), limits::MESSAGE_BYTES),
            ("fds", fds.len(), limits::MESSAGE_FDS),
            ("references", objects.len(), limits::MESSAGE_REFERENCES),
        ] {
            if count > limit {
                return Err(Error::TooLarge(format!(
                    "it has {count} {what}, and the limit is {limit}"
                )));
            }
        }
        let body = Body::Inline(self.bytes);
        (self.failure).map_or(Ok(Parcel { body, fds, objects }), |why| {
            Err(Error::Unsendable(why))
        })
    }
}

/// Takes a parcel's values in order. Dropping it releases the fds and the objects that were not taken.
#[derive(Debug)]
pub struct Reader {
    inline: Vec<u8>,
    mapped: Option<Frozen>,
    position: usize,
    tables: Tables,
}

impl Reader {
    #[inline]
    pub(crate) fn new(parcel: Parcel) -> Result<Self, String> {
        let (inline, mapped) = match parcel.body {
            Body::Inline(bytes) => (bytes, None),
            Body::Bulk(memory, len) => {
                let mapped = Frozen::map(memory.as_fd(), len, true);
                (Vec::new(), Some(mapped.map_err(|error| error.to_string())?))
            }
            Body::Lost(_) => return Err("there is no room for its fds".into()),
        };
        let is_plain = parcel.fds.is_empty() && parcel.objects.is_empty();
        let tables = (!is_plain).then(|| {
            Box::new(Attachments {
                fds: parcel.fds,
                objects: parcel.objects,
                fds_read: 0,
            })
        });
        Ok(Self {
            inline,
            mapped,
            position: 0,
            tables,
        })
    }

    /// Past the last value it reads a null, so an argument that was added later can be an `Option`.
    pub(crate) fn read<T: DeserializeOwned>(&mut self) -> Result<T, String> {
        let all = self.mapped.as_deref().unwrap_or(&self.inline);
        let rest = &all[self.position..];
        let bytes = if rest.is_empty() { NULL } else { rest };
        let mut deserializer = Deserializer::new(Input { bytes, depth: 0 });
        let value = lend(&mut self.tables, || T::deserialize(&mut deserializer));
        self.position = all.len() - deserializer.into_inner().bytes.len().min(rest.len());
        value.map_err(|error| match error {
            _ if rest.is_empty() => "it is missing".into(),
            DecodeError::Custom(why) => limits::shorten(why.into(), limits::TEXT_BYTES),
            DecodeError::Core(error) => {
                format!("it is not a {}: {error}", std::any::type_name::<T>())
            }
        })
    }
}

impl Drop for Reader {
    #[inline]
    fn drop(&mut self) {
        link::recycle(std::mem::take(&mut self.inline));
    }
}

/// The crate's own reader of slices does not tell how far it got.
struct Input<'a> {
    bytes: &'a [u8],
    depth: usize,
}

impl<'a> dec::Read<'a> for Input<'a> {
    type Error = Never;

    #[inline]
    fn fill<'b>(&'b mut self, want: usize) -> Result<Reference<'a, 'b>, Never> {
        Ok(Reference::Long(&self.bytes[..want.min(self.bytes.len())]))
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        self.bytes = &self.bytes[count.min(self.bytes.len())..];
    }

    #[inline]
    fn step_in(&mut self) -> bool {
        let is_allowed = self.depth < MAX_DEPTH;
        self.depth += usize::from(is_allowed);
        is_allowed
    }

    #[inline]
    fn step_out(&mut self) {
        self.depth -= 1;
    }
}
