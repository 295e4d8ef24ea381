//! Macros that compile only while an item is as they state it.

use tokio::io::{AsyncRead, AsyncWrite};

/// What an `async fn` returns, if it can be spawned.
pub trait Async<T>: Future<Output = T> + Send {}
impl<F: Future + Send> Async<F::Output> for F {}

/// A value that can be shared between tasks and logged.
pub trait Shared: std::fmt::Debug + Send + Sync + Unpin + 'static {}
impl<T: std::fmt::Debug + Send + Sync + Unpin + 'static> Shared for T {}

/// A plain enum or code point.
pub trait Plain: Shared + Copy + Eq + std::hash::Hash {}
impl<T: Shared + Copy + Eq + std::hash::Hash> Plain for T {}

pub trait Transport: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Transport for T {}

/// A transport that is neither `Sync`, `Clone` nor `Debug`, so that a new bound is noticed.
pub type Io = Box<dyn Transport + Send>;

/// `Type, Other => { fn name(&self, argument: Type) -> Type; }`
///
/// Each signature becomes a function that forwards to the real one.
macro_rules! methods {
    ($($($owner:ty),+ => $methods:tt)*) => { $($(methods!(@on $owner, $methods);)+)* };
    (@on $owner:ty, { $(fn $name:ident $arguments:tt $(-> $result:ty)?;)* }) => {$(
        const _: () = {
            trait Pinned: Sized {
                fn pinned $arguments $(-> $result)?;
            }
            impl Pinned for $owner {
                fn pinned $arguments $(-> $result)? { forward!($name $arguments) }
            }
        };
    )*};
}

macro_rules! forward {
    ($name:ident (&mut $($rest:tt)*)) => { forward!($name ($($rest)*)) };
    ($name:ident (& $($rest:tt)*)) => { forward!($name ($($rest)*)) };
    ($name:ident ($($argument:ident $(: $_type:ty)?),*)) => { Self::$name($($argument),*) };
}

/// `Type, Other => impl Bounds;`
macro_rules! implements {
    ($($($owner:ty),+ => $bounds:ty;)*) => {$($(
        const _: () = {
            fn pinned(value: $owner) -> $bounds { value }
        };
    )+)*};
}

/// `Type => { Unit, CONSTANT, Tuple(Type), Struct { field: Type } }`
macro_rules! variants {
    ($($owner:ident => { $($name:ident $(($inner:ty))? $({ $($fields:tt)* })?),* $(,)? })*) => {
        $($(variants!(@one $owner $name $(($inner))? $({ $($fields)* })?);)*)*
    };
    (@one $owner:ident $name:ident) => {
        const _: fn($owner) -> bool = |value| matches!(value, $owner::$name);
        const _: $owner = $owner::$name;
    };
    (@one $owner:ident $name:ident ($inner:ty)) => {
        const _: fn($inner) -> $owner = $owner::$name;
    };
    (@one $owner:ident $name:ident { $($field:ident: $type:ty),* }) => {
        const _: fn($owner) = |value| {
            if let $owner::$name { $($field,)* .. } = value {
                $(let _: $type = $field;)*
            }
        };
    };
}
