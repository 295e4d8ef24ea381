//! What a connection costs, in counts that do not depend on the machine's speed or load.
//!
//! The heap figures are those of Rust's allocator. The benchmark's include aws-lc's too.

mod allocations;
mod memory;
mod stalls;
mod support;
mod transport_calls;
