//! Tests and fuzzing support that need the crate's private items. No ordinary build has them.
//! docs/internals/testing.md describes the inputs through which they reach a handshake.

#[cfg(fuzzing)]
pub mod fuzzing;
pub(crate) mod intercept;
#[cfg(test)]
mod rfc8448;
#[cfg(test)]
mod round_trips;
