//! Requirements on the public types that the compiler checks.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// Requires of each type that it has the traits.
macro_rules! implement {
    ([$($bounds:tt)+]: $($type:ty),+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$type>();)+
        };
    };
}

/// Requires of a type that it has these public fields, of just these types.
macro_rules! fields {
    ($type:ty { $($field:ident: $kind:ty),+ $(,)? }) => {
        const _: fn(&mut $type) = |value| { $(let _: &mut $kind = &mut value.$field;)+ };
    };
}

pub trait Shared: Debug + Send + Sync + Unpin + 'static {}
impl<T: Debug + Send + Sync + Unpin + 'static> Shared for T {}
pub trait Plain: Shared + Clone + UnwindSafe + RefUnwindSafe {}
impl<T: Shared + Clone + UnwindSafe + RefUnwindSafe> Plain for T {}
