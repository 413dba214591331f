//! What an app's set-up may return.

use std::error::Error;

use super::{Layer, ViewRoot};
use crate::looper::{IdleHandler, Observer, Subscription, Task, Timer, Watch};

use sealed::Sealed;

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

/// What an app's set-up closure may return.
///
/// That is nothing, or a guard such as a [`ViewRoot`], a [`Layer`] or a [`Timer`], which then lives
/// as long as the app. It may be a tuple, `Vec` or `Option` of those, or a `Result`, whose error
/// ends the app.
#[diagnostic::on_unimplemented(
    message = "an app's set-up cannot return `{Self}`",
    note = "return guards, a tuple or a `Result` of them, or give the value to `app.keep`"
)]
pub trait Setup: Sealed + 'static {}

pub(crate) mod sealed {
    pub trait Sealed: Sized {
        fn finish(self) -> super::Outcome;
    }
}

macro_rules! guards {
    ($($guard:ident $(<$of:ident>)?),*) => {$(
        impl$(<$of: 'static>)? Setup for $guard$(<$of>)? {}

        impl$(<$of>)? Sealed for $guard$(<$of>)? {
            fn finish(self) -> Outcome {
                self.detach();
                Ok(())
            }
        }
    )*};
}

guards!(
    IdleHandler,
    Layer,
    Observer,
    Subscription,
    Task<T>,
    Timer,
    ViewRoot<V>,
    Watch
);

#[cfg(feature = "wm")]
use super::Window;
#[cfg(feature = "wm")]
guards!(Window);

macro_rules! tuples {
    ($(($($place:tt $part:ident),*)),*) => {$(
        impl<$($part: Setup),*> Setup for ($($part,)*) {}

        impl<$($part: Setup),*> Sealed for ($($part,)*) {
            fn finish(self) -> Outcome {
                $(self.$place.finish()?;)*
                Ok(())
            }
        }
    )*};
}

tuples!((), (0 A, 1 B), (0 A, 1 B, 2 C), (0 A, 1 B, 2 C, 3 D));

impl<T: Setup> Setup for Vec<T> {}

impl<T: Setup> Sealed for Vec<T> {
    fn finish(self) -> Outcome {
        self.into_iter().try_for_each(T::finish)
    }
}

impl<T: Setup> Setup for Option<T> {}

impl<T: Setup> Sealed for Option<T> {
    fn finish(self) -> Outcome {
        self.map_or(Ok(()), T::finish)
    }
}

impl<T: Setup, E: Into<Box<dyn Error + Send + Sync>> + 'static> Setup for Result<T, E> {}

impl<T: Setup, E: Into<Box<dyn Error + Send + Sync>>> Sealed for Result<T, E> {
    fn finish(self) -> Outcome {
        self.map_err(Into::into)?.finish()
    }
}
