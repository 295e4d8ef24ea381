//! What a connection costs, in counts that do not depend on the machine's speed or load.
//!
//! The heap figures are those of Rust's allocator. `tests/heap` counts aws-lc's too.

mod allocations;
mod memory;
mod stalls;
mod support;
mod transport_calls;
