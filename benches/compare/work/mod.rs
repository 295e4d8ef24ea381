//! The application code that is measured.

mod bulk;
mod handshakes;
mod http;
mod idle;
mod round_trips;
mod stalled;
mod startup;

use std::time::Duration;

pub use bulk::Bulk;
pub use stalled::Stall;
pub use startup::{Startup, run_fresh_client};
use tokio::runtime::{Builder, Runtime};

use crate::clock::Clock;
use crate::library::Ends;

/// Both ends run on one thread, except where it says otherwise.
#[derive(Clone, Copy)]
pub enum Work {
    Bulk(Bulk),
    /// Each end is split, and each half is a task, on up to four threads.
    BothWays(Bulk),
    RoundTrips,
    Handshakes,
    /// Handshakes, of which only the time in the server's calls counts.
    ServerShare,
    /// The client is a process of its own.
    Startup(Startup),
    HttpOnNewConnections,
    HttpOnOpenConnections(usize),
    /// The heap of each stream, with this many connections open.
    Idle(usize),
    /// The heap that each of this many streams holds on top of that, once it has stalled.
    Stalled(usize, Stall),
}

/// Does a number of units of work, and gives the figure in [`Work::unit`].
pub type Runner<'a> = Box<dyn FnMut(usize) -> f64 + 'a>;

impl Work {
    /// Sets up whatever lasts from one round to the next.
    pub fn prepare(self, ends: &Ends, clock: Clock) -> Runner<'_> {
        match self {
            Self::Bulk(bulk) => rate(move |count| bulk.one_way(ends, count, clock)),
            Self::BothWays(bulk) => rate(move |count| bulk.both_ways(ends, count) / 2),
            Self::RoundTrips => rate(move |count| round_trips::over_tcp(ends, count, clock)),
            Self::Handshakes => rate(move |count| handshakes::both_ends(ends, count, clock)),
            Self::ServerShare => rate(move |count| handshakes::server_share(ends, count, clock)),
            Self::HttpOnNewConnections => {
                rate(move |count| http::on_new_connections(ends, count, clock))
            }
            Self::HttpOnOpenConnections(size) => {
                let mut open = http::OpenConnections::new(ends, size);
                rate(move |count| open.time_for(count, clock))
            }
            Self::Startup(step) => Box::new(move |_| step.microseconds(ends)),
            Self::Idle(size) => Box::new(move |_| idle::bytes_per_stream(ends, size)),
            Self::Stalled(size, stall) => {
                Box::new(move |_| stalled::bytes_per_stream(ends, size, stall))
            }
        }
    }

    pub fn unit(self) -> &'static str {
        match self {
            Self::Bulk(_) | Self::BothWays(_) => "MiB/s",
            Self::RoundTrips => "trips/s",
            Self::Handshakes | Self::ServerShare => "conn/s",
            Self::HttpOnNewConnections | Self::HttpOnOpenConnections(_) => "req/s",
            Self::Startup(_) => "µs",
            Self::Idle(_) | Self::Stalled(..) => "B",
        }
    }

    pub fn is_memory(self) -> bool {
        matches!(self, Self::Idle(_) | Self::Stalled(..))
    }

    /// Whether a larger figure is better.
    pub fn is_rate(self) -> bool {
        !self.is_memory() && !matches!(self, Self::Startup(_))
    }

    /// What this machine lacks for the work, if anything.
    pub fn missing_need(self) -> Option<&'static str> {
        (self.is_memory() && !cfg!(all(target_os = "linux", target_env = "gnu"))).then_some("glibc")
    }
}

fn rate<'a>(mut time_for: impl FnMut(usize) -> Duration + 'a) -> Runner<'a> {
    Box::new(move |count| count as f64 / time_for(count).as_secs_f64())
}

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().expect("a runtime")
}

/// Runs each piece of work as a task, until all are done.
fn run_tasks<F>(runtime: &Runtime, work: impl IntoIterator<Item = F>)
where
    F: Future<Output: Send> + Send + 'static,
{
    runtime.block_on(async {
        // The outputs are kept to the end, so that no task closes a stream under another.
        work.into_iter().collect::<tokio::task::JoinSet<_>>().join_all().await;
    });
}
