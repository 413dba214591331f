//! Values in CBOR, one after another. An fd or an object among them is an index into a table that
//! travels beside the bytes.

use std::cell::Cell;
use std::collections::TryReserveError;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use cbor4ii::core::dec::{self, Reference};
use cbor4ii::core::enc;
use cbor4ii::core::error::Never;
use cbor4ii::serde::{DecodeError, Deserializer, EncodeError, Serializer};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::binder::link::{self, Body};
use crate::binder::{Error, Object, limits};
use crate::sys::shared::Frozen;

const NULL: &[u8] = &[0xF6];
const KEPT_BYTES: usize = 4096;
const MAX_DEPTH: usize = 256;
const OUTSIDE: &str = "an fd or an object can be serialised only in a Binder call";

thread_local! {
    /// Serde has no place for a context, so the parcel in hand lends its tables to the thread.
    static LENT: Cell<Tables> = const { Cell::new(None) };
    /// Most loans touch only this, which is cheaper as it has no destructor.
    static LOAN: Cell<Loan> = const { Cell::new(Loan::None) };
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Loan {
    None,
    Empty,
    Tables,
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
    #[inline]
    pub(crate) fn of(bytes: Vec<u8>) -> Self {
        Self {
            body: Body::Inline(bytes),
            fds: Vec::new(),
            objects: Vec::new(),
        }
    }

    /// The bytes of a parcel that this process wrote.
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Inline(bytes) => bytes,
            Body::Bulk(..) | Body::Lost(_) => &[],
        }
    }

    #[inline]
    pub(crate) fn has_only_bytes(&self) -> bool {
        self.fds.is_empty() && self.objects.is_empty()
    }

    /// Drops all but the memory of a parcel that has been sent, and gives that to its reply.
    #[inline(always)]
    pub(crate) fn clear(&mut self) -> &mut Vec<u8> {
        if !self.has_only_bytes() || self.body.len() > KEPT_BYTES {
            std::mem::take(self).recycle();
        }
        match &mut self.body {
            Body::Inline(bytes) => bytes,
            _ => unreachable!("a parcel that this process wrote is inline"),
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
#[inline(always)]
fn lend<T>(tables: &mut Tables, f: impl FnOnce() -> T) -> T {
    /// Meanwhile, the parcel keeps the tables of the loan that this one is inside.
    struct Guard<'a>(&'a mut Tables, Loan);

    impl Drop for Guard<'_> {
        #[inline(always)]
        fn drop(&mut self) {
            if LOAN.replace(self.1) == Loan::Tables || self.1 == Loan::Tables {
                swap_lent(self.0);
            }
        }
    }

    let loan = tables.as_ref().map_or(Loan::Empty, |_| Loan::Tables);
    let guard = Guard(tables, LOAN.replace(loan));
    if loan == Loan::Tables || guard.1 == Loan::Tables {
        swap_lent(guard.0);
    }
    f()
}

#[cold]
fn swap_lent(tables: &mut Tables) {
    let _ = LENT.try_with(|lent| *tables = lent.replace(tables.take()));
}

fn with_tables<T>(
    f: impl FnOnce(&mut Attachments) -> Result<T, &'static str>,
) -> Result<T, &'static str> {
    let lent = (LOAN.get() != Loan::None).then(|| LENT.try_with(Cell::take).ok());
    let mut tables = lent.flatten().ok_or(OUTSIDE)?;
    let result = f(tables.get_or_insert_default());
    LENT.set(tables);
    LOAN.set(Loan::Tables);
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
    #[inline(always)]
    pub fn put<T: Serialize + ?Sized>(mut self, value: &T) -> Self {
        self.add(value);
        self
    }

    #[inline(always)]
    pub(crate) fn add<T: Serialize + ?Sized>(&mut self, value: &T) {
        if self.bytes.capacity() == 0 {
            self.bytes = link::spare_body();
        }
        let mut serializer = Serializer::new(Output(&mut self.bytes));
        if let Err(error) = lend(&mut self.tables, || value.serialize(&mut serializer)) {
            self.failure.get_or_insert_with(|| match error {
                EncodeError::Custom(why) => why.into(),
                error => error.to_string(),
            });
        }
    }

    /// Its bytes, if they are all that there is to send.
    #[inline(always)]
    pub(crate) fn only_bytes(&self) -> Option<&[u8]> {
        let is_within_limit = self.bytes.len() <= limits::MESSAGE_BYTES;
        (self.tables.is_none() && self.failure.is_none() && is_within_limit).then_some(&self.bytes)
    }

    #[inline(always)]
    pub(crate) fn recycle(self) {
        link::recycle(self.bytes);
    }

    #[inline(always)]
    pub(crate) fn finish(self) -> Result<Parcel, Error> {
        match self.only_bytes() {
            Some(_) => Ok(Parcel::of(self.bytes)),
            None => self.finish_any(),
        }
    }

    #[cold]
    fn finish_any(self) -> Result<Parcel, Error> {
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
    /// Leaves the parcel empty.
    #[inline(always)]
    pub(crate) fn new(parcel: &mut Parcel) -> Result<Self, String> {
        match (parcel.has_only_bytes(), &mut parcel.body) {
            (true, Body::Inline(bytes)) => Ok(Self {
                inline: std::mem::take(bytes),
                mapped: None,
                position: 0,
                tables: None,
            }),
            _ => Self::of_any(std::mem::take(parcel)),
        }
    }

    #[cold]
    fn of_any(parcel: Parcel) -> Result<Self, String> {
        let (inline, mapped) = match parcel.body {
            Body::Inline(bytes) => (bytes, None),
            Body::Bulk(memory, len) => {
                let mapped = Frozen::map(memory.as_fd(), len, true);
                (Vec::new(), Some(mapped.map_err(|error| error.to_string())?))
            }
            Body::Lost(_) => return Err("there is no room for its fds".into()),
        };
        let tables = (!parcel.fds.is_empty() || !parcel.objects.is_empty()).then(|| {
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
    #[inline]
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

/// The crate's own writer would move the bytes in and out for each value.
struct Output<'a>(&'a mut Vec<u8>);

impl enc::Write for Output<'_> {
    type Error = TryReserveError;

    #[inline(always)]
    fn push(&mut self, bytes: &[u8]) -> Result<(), TryReserveError> {
        self.0.try_reserve(bytes.len())?;
        self.0.extend_from_slice(bytes);
        Ok(())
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
