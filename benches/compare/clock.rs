//! Two ways to time a piece of work.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    Wall,
    /// The time for which this thread ran, in the kernel too. Linux only.
    ThreadCpu,
}

impl Clock {
    pub fn time(self, work: impl FnOnce()) -> Duration {
        match self {
            Self::Wall => {
                let start = Instant::now();
                work();
                start.elapsed()
            }
            Self::ThreadCpu => {
                let start = thread_cpu_time();
                work();
                thread_cpu_time() - start
            }
        }
    }
}

fn thread_cpu_time() -> Duration {
    // The scheduler brings the figure up to date only when it runs.
    std::thread::yield_now();
    let figures = std::fs::read_to_string("/proc/thread-self/schedstat").expect("Linux's /proc");
    let nanos = figures.split(' ').next().and_then(|nanos| nanos.parse().ok());
    Duration::from_nanos(nanos.expect("a number of nanoseconds"))
}
