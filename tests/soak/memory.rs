//! Runs the waves, and checks that each gives back what it took.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::{FULL, WARM_UP, Wave};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Sessions come and go in the client's cache. It is under three bytes for each connection.
const CACHE_SLACK: usize = 32 * 1024;

/// A thread's full buffer pool, and the queues that its runtime has grown.
const THREAD_SLACK: usize = 1536 * 1024;

/// Rust's live bytes.
pub fn heap() -> usize {
    let stats = HEAP.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// It includes what AWS-LC allocates, which Rust's allocator does not see.
fn peak_resident() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    1024 * line.trim_end_matches("kB").trim().parse::<usize>().unwrap()
}

/// Gives the heap's size just before and just after the wave's thread ends.
fn on_own_thread<F: Future<Output = ()>>(wave: impl FnOnce() -> F + Send) -> (usize, usize) {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(wave());
        assert_eq!(runtime.metrics().num_alive_tasks(), 0);
        heap()
    };
    (std::thread::scope(|scope| scope.spawn(run).join().unwrap()), heap())
}

pub fn account_for<F: Future<Output = ()>>(end: &str, run: impl Fn(Wave) -> F + Sync) {
    let (_, start) = on_own_thread(|| run(WARM_UP));
    let [first_peak, second_peak] = [FULL; 2].map(|wave| {
        let (with_thread, after) = on_own_thread(|| run(wave));
        let peak = peak_resident();
        println!("{end}: heap {start}, then {with_thread}, then {after}; peak resident {peak}");
        assert!(with_thread <= start + THREAD_SLACK && after <= start + CACHE_SLACK);
        peak
    });
    assert!(second_peak <= first_peak + first_peak / 8, "the second wave needed more memory");
}
