//! How a type goes into a parcel: a struct as its fields, an enum as a tag and its fields.
//!
//! The layouts are listed rather than derived, so that no public type promises a serde form, and
//! so that reordering a definition cannot change the wire. A field or a variant that is missing
//! from its list does not compile.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{Parcel, Reader};
use crate::binder::link::Fault;
use crate::time::Timestamp;

pub(in crate::remote) trait Wire: Sized {
    fn put(&self, parcel: &mut Parcel);
    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault>;
}

/// Types that go as serde has them.
macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn put(&self, parcel: &mut Parcel) {
                parcel.write(self);
            }

            fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
                parcel.read()
            }
        }
    )*};
}

/// Types that go as another, which every value of converts back.
macro_rules! converted {
    ($($type:ty as $wire:ty: $into:expr, $from:expr;)*) => {$(
        impl Wire for $type {
            fn put(&self, parcel: &mut Parcel) {
                let into: fn(&Self) -> $wire = $into;
                into(self).put(parcel);
            }

            fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
                <$wire>::take(parcel).map($from)
            }
        }
    )*};
}

/// The fields after `but not` do not cross a link here, and arrive empty.
macro_rules! structs {
    ($($type:ident { $($field:ident),* $(,)? $(; but not $($local:ident),*)? })*) => {$(
        impl Wire for $type {
            fn put(&self, parcel: &mut Parcel) {
                $(self.$field.put(parcel);)*
            }

            fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
                Ok(Self { $($field: Wire::take(parcel)?,)* $($($local: Default::default(),)*)? })
            }
        }
    )*};
}

/// The variants after `but not` never cross a link as they are.
macro_rules! enums {
    ($($type:ident {
        $($tag:literal $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?),* $(,)?
        $(; but not $local:pat)?
    })*) => {$(
        impl Wire for $type {
            fn put(&self, parcel: &mut Parcel) {
                match self {
                    $(Self::$variant $(($($item),*))? $({ $($field),* })? => {
                        parcel.write::<u8>(&$tag);
                        $($($item.put(parcel);)*)?
                        $($($field.put(parcel);)*)?
                    })*
                    $($local => parcel.spoil(format!("{self:?} cannot be sent")),)?
                }
            }

            fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
                match parcel.read::<u8>()? {
                    $($tag => {
                        $($(let $item = Wire::take(parcel)?;)*)?
                        $($(let $field = Wire::take(parcel)?;)*)?
                        Ok(Self::$variant $(($($item),*))? $({ $($field),* })?)
                    })*
                    tag => {
                        let kind = stringify!($type);
                        Err(format!("a packet is malformed: {tag} is no kind of {kind}").into())
                    }
                }
            }
        }
    )*};
}

pub(super) use {converted, enums, structs};

plain!(
    bool,
    u8,
    u16,
    u32,
    u64,
    i32,
    f32,
    char,
    String,
    Range<usize>
);

converted! {
    Timestamp as u64: |time| time.as_nanos(), Timestamp::from_nanos;
    Duration as u64: |span| (Timestamp::ZERO + *span).as_nanos(), Duration::from_nanos;
}

impl Wire for Arc<str> {
    fn put(&self, parcel: &mut Parcel) {
        parcel.write::<str>(self);
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        parcel.read::<&str>().map(Self::from)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, parcel: &mut Parcel) {
        parcel.write(&self.is_some());
        self.iter().for_each(|value| value.put(parcel));
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        parcel.read::<bool>()?.then(|| T::take(parcel)).transpose()
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, parcel: &mut Parcel) {
        parcel.write(&self.len());
        self.iter().for_each(|value| value.put(parcel));
    }

    /// It grows as items are read, so a false length reserves nothing.
    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        (0..parcel.read::<u64>()?)
            .map(|_| T::take(parcel))
            .collect()
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, parcel: &mut Parcel) {
        self.0.put(parcel);
        self.1.put(parcel);
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        Ok((A::take(parcel)?, B::take(parcel)?))
    }
}

impl<T: Wire> Wire for [T; 4] {
    fn put(&self, parcel: &mut Parcel) {
        self.iter().for_each(|value| value.put(parcel));
    }

    fn take(parcel: &mut Reader<'_>) -> Result<Self, Fault> {
        let mut next = || T::take(parcel);
        Ok([next()?, next()?, next()?, next()?])
    }
}
