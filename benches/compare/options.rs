//! The command line.

use std::path::PathBuf;

use crate::clock::Clock;
use crate::library::Library;

/// Runs the rows whose names contain any FILTER, or all of them.
#[derive(clap::Parser)]
#[command(
    override_usage = "cargo bench [--features bench-openssl,bench-s2n] -- [OPTIONS] [FILTER]..."
)]
pub struct Options {
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
    /// Names the rows
    #[arg(long)]
    pub list: bool,
    /// A FILTER must be a whole name
    #[arg(long)]
    exact: bool,
    /// Fewer and shorter rounds
    #[arg(long)]
    pub quick: bool,
    /// Times one-thread rows by that thread's CPU time, for a busy machine
    #[arg(long)]
    cpu_time: bool,
    /// Writes performance.md and performance.svg there
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Runs one library on one row, once, for a profiler: ours, rustls, openssl, s2n or floor
    #[arg(long, value_name = "LIBRARY")]
    pub only: Option<Library>,
    /// How many MiB, round trips, connections or requests --only runs
    #[arg(long, value_name = "N", default_value_t = 1000)]
    pub count: usize,
    /// Times building a client on the system's roots, as the rows for a fresh process do
    #[arg(long, value_name = "LIBRARY")]
    pub fresh: Option<Library>,
    /// Has --fresh also time its first handshakes with this port on loopback
    #[arg(long, value_name = "N")]
    pub port: Option<u16>,
    /// `cargo test --all-targets` also runs the benchmark, but only `cargo bench` passes this flag.
    #[arg(long, hide = true)]
    pub bench: bool,
}

impl Options {
    pub fn clock(&self) -> Clock {
        if self.cpu_time { Clock::ThreadCpu } else { Clock::Wall }
    }

    pub fn selects(&self, name: &str) -> bool {
        let matches =
            |filter: &String| if self.exact { name == filter } else { name.contains(filter) };
        self.filters.is_empty() || self.filters.iter().any(matches)
    }
}
