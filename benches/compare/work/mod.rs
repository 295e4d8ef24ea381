//! The application code that is measured.

mod bulk;
mod handshakes;
mod http;
mod idle;
mod round_trips;
mod stalled;

use std::time::Duration;

pub use bulk::{Bulk, Reads};
pub use http::{Http, Timing};
pub use idle::Gauge;
pub use stalled::Stall;
use tokio::runtime::{Builder, Runtime};

use crate::clock::Clock;
use crate::library::Ends;
use crate::transport::Transport;

/// Both ends run on one thread, except where it says otherwise.
#[derive(Clone, Copy)]
pub enum Work {
    Bulk(Bulk),
    /// Each end is split, and each half is a task, on up to four threads.
    BothWays(Bulk),
    RoundTrips(Transport),
    Handshakes,
    /// Handshakes, of which only the time in the server's calls counts.
    ServerShare,
    /// Two threads, each with its own client, and one acceptor between them.
    HandshakesOnTwoThreads,
    /// This many connections are opened, and then all make round trips at once.
    Crowd(usize),
    /// The memory for each stream, with this many connections open.
    Idle(usize, Gauge),
    /// The heap that each of this many streams holds on top of that, once it has stalled.
    Stalled(usize, Stall),
    Http(Http),
}

impl Work {
    /// Does `count` units of work, and gives the figure in [`unit`](Self::unit).
    pub fn run(self, ends: &Ends, count: usize, clock: Clock) -> f64 {
        let time: Duration = match self {
            Self::Bulk(bulk) => bulk.one_way(ends, count, clock),
            Self::BothWays(bulk) => bulk.both_ways(ends, count) / 2,
            Self::RoundTrips(transport) => round_trips::on_one(ends, transport, count, clock),
            Self::Handshakes => handshakes::both_ends(ends, count, clock),
            Self::ServerShare => handshakes::server_share(ends, count, clock),
            Self::HandshakesOnTwoThreads => handshakes::on_two_threads(ends, count) / 2,
            Self::Crowd(_) => round_trips::in_crowd(ends, count, clock),
            Self::Http(http) => http.serve(ends, count),
            Self::Idle(_, gauge) => return idle::bytes_per_stream(ends, count, gauge),
            Self::Stalled(_, stall) => return stalled::bytes_per_stream(ends, count, stall),
        };
        count as f64 / time.as_secs_f64()
    }

    pub fn unit(self) -> &'static str {
        match self {
            Self::Bulk(_) | Self::BothWays(_) => "MiB/s",
            Self::RoundTrips(_) => "trips/s",
            Self::Handshakes
            | Self::ServerShare
            | Self::HandshakesOnTwoThreads
            | Self::Crowd(_) => "conn/s",
            Self::Http(_) => "req/s",
            Self::Idle(..) | Self::Stalled(..) => "B",
        }
    }

    /// What this machine lacks for it, if anything.
    pub fn missing_need(self) -> Option<&'static str> {
        match self {
            Self::Idle(..) | Self::Http(_) if !cfg!(target_os = "linux") => Some("Linux"),
            Self::Idle(_, Gauge::Heap) | Self::Stalled(..) if !cfg!(target_env = "gnu") => {
                Some("glibc")
            }
            Self::Http(_) if !http::is_installed("h2load") => Some("h2load"),
            Self::Http(Http { timing: Timing::OneCore, .. }) if !http::is_installed("taskset") => {
                Some("taskset")
            }
            _ => None,
        }
    }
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
