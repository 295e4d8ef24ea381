//! The bytes on their way to and from the transport. An idle connection holds none.

mod input;
mod output;
mod pace;
mod pool;

pub(crate) use input::{Filled, Input};
pub(crate) use output::Output;
pub(crate) use pool::LARGE;
