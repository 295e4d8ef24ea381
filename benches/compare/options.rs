//! The command line.

use std::error::Error;
use std::path::PathBuf;

use crate::clock::Clock;
use crate::library::Library;

pub const USAGE: &str = "\
cargo bench [--features bench-openssl,bench-s2n] -- [OPTIONS] [FILTER...]

Runs the rows whose names contain any FILTER, or all of them.

  --list            Names the rows
  --exact           A FILTER must be a whole name
  --quick           Fewer and shorter rounds
  --cpu-time        Times one-thread rows by that thread's CPU time, for a busy machine
  --out DIR         Writes performance.md and performance.svg there
  --only LIBRARY    Runs one library on one row, once, for a profiler:
                    ours, rustls, openssl, s2n or floor
  --count N         How many MiB, round trips, connections or requests --only runs (1000)
  --fresh LIBRARY   Times building a client on the system's roots, and with --port N its first
                    handshakes on loopback. The rows for a fresh process run this.
";

#[derive(Clone, Copy)]
pub enum Mode {
    Help,
    List,
    Compare,
    Single { library: Library, count: usize },
    Fresh { library: Library, port: Option<u16> },
}

pub struct Options {
    pub mode: Mode,
    pub quick: bool,
    pub clock: Clock,
    pub out: Option<PathBuf>,
    filters: Vec<String>,
    exact: bool,
}

impl Options {
    pub fn parse(mut args: impl Iterator<Item = String>) -> Result<Self, Box<dyn Error>> {
        let mut options = Self {
            // `cargo test --all-targets` runs this too, but only `cargo bench` passes `--bench`.
            mode: Mode::Help,
            quick: false,
            clock: Clock::Wall,
            out: None,
            filters: Vec::new(),
            exact: false,
        };
        let (mut asked, mut only, mut count) = (None, None, 1000);
        let (mut fresh, mut port) = (None, None);
        while let Some(arg) = args.next() {
            let mut value = || args.next().ok_or_else(|| format!("{arg} needs a value"));
            match arg.as_str() {
                "--bench" => options.mode = Mode::Compare,
                "--help" | "-h" => asked = Some(Mode::Help),
                "--list" => asked = Some(Mode::List),
                "--exact" => options.exact = true,
                "--quick" => options.quick = true,
                "--cpu-time" => options.clock = Clock::ThreadCpu,
                "--out" => options.out = Some(value()?.into()),
                "--only" => only = Some(value()?.parse()?),
                "--fresh" => fresh = Some(value()?.parse()?),
                "--port" => port = Some(value()?.parse()?),
                "--count" => count = value()?.parse()?,
                _ if arg.starts_with('-') => {
                    return Err(format!("no option {arg}\n\n{USAGE}").into());
                }
                _ => options.filters.push(arg),
            }
        }
        let single = only.map(|library| Mode::Single { library, count });
        let fresh = fresh.map(|library| Mode::Fresh { library, port });
        options.mode = asked.or(single).or(fresh).unwrap_or(options.mode);
        Ok(options)
    }

    pub fn selects(&self, name: &str) -> bool {
        let matches =
            |filter: &String| if self.exact { name == filter } else { name.contains(filter) };
        self.filters.is_empty() || self.filters.iter().any(matches)
    }
}
