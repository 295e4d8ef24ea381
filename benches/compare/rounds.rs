//! Runs the libraries of a row in turn, so that the machine's moods fall on all alike.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::library::{Ends, Library};
use crate::options::Options;
use crate::rows::Row;
use crate::work::{Http, Timing, Work};

/// One library's figure in each round.
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Half the interquartile range, as a fraction of the median, if there are enough rounds.
    pub fn spread(&self) -> Option<f64> {
        let range = self.quantile(0.75) - self.quantile(0.25);
        (self.0.len() >= 3).then(|| range / 2.0 / self.median())
    }

    fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let place = fraction * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
        below + (above - below) * place.fract()
    }
}

pub struct Outcome<'a> {
    pub row: &'a Row,
    samples: Vec<(Library, Samples)>,
}

impl Outcome<'_> {
    pub fn of(&self, library: Library) -> Option<&Samples> {
        self.samples.iter().find(|(sampled, _)| *sampled == library).map(|(_, samples)| samples)
    }

    /// How many times better than tokio-rustls `library` was, round by round.
    pub fn ratios(&self, library: Library) -> Option<Samples> {
        let rounds = self.of(library)?.0.iter().zip(&self.of(Library::Rustls)?.0);
        let ratios = rounds.map(|(figure, rustls)| match self.row.work {
            Work::Idle(..) | Work::Stalled(..) => rustls / figure,
            _ => figure / rustls,
        });
        Some(Samples(ratios.collect()))
    }
}

pub fn compare<'a>(row: &'a Row, options: &Options) -> Outcome<'a> {
    eprintln!("{}", row.name);
    let (rounds, seconds) = match (row.work, options.quick) {
        (Work::Idle(..) | Work::Stalled(..), _) | (Work::Crowd(_), true) => (1, 0.0),
        (Work::Crowd(_), false) => (9, 0.0),
        (_, true) => (3, 0.03),
        (Work::Http(_), false) => (31, 0.0),
        // Many short rounds, because a shared machine's speed drifts within a long one.
        (Work::Handshakes | Work::ServerShare, false) => (75, 0.015),
        (_, false) => (45, 0.03),
    };
    let mut entrants: Vec<_> = (row.libraries.iter())
        .filter_map(|library| library.ends(row.setup))
        .map(|ends| (calibrate(row.work, &ends, seconds, options), ends, Vec::new()))
        .collect();
    for _ in 0..rounds {
        for (count, ends, figures) in &mut entrants {
            figures.push(match row.work {
                Work::Idle(..) | Work::Stalled(..) => {
                    in_child(Command::new(this_program()), row, ends.library, *count)
                }
                Work::Http(Http { timing: Timing::OneCore, .. }) => {
                    in_child(on_one_core(), row, ends.library, *count)
                }
                work => work.run(ends, *count, options.clock),
            });
        }
        entrants.rotate_left(1);
    }
    let samples = entrants.into_iter().map(|(_, ends, figures)| (ends.library, Samples(figures)));
    Outcome { row, samples: samples.collect() }
}

/// Finds the count that takes about `seconds`, which also warms the library up.
fn calibrate(work: Work, ends: &Ends, seconds: f64, options: &Options) -> usize {
    match work {
        Work::Crowd(size) | Work::Idle(size, _) | Work::Stalled(size, _) => return size,
        Work::Http(http) => return http.requests / if options.quick { 4 } else { 1 },
        _ => {}
    }
    let mut count = 8;
    loop {
        let enough = (work.run(ends, count, options.clock) * seconds).ceil() as usize;
        if enough <= 4 * count {
            return enough;
        }
        count = enough / 2;
    }
}

fn this_program() -> PathBuf {
    std::env::current_exe().expect("this program's path")
}

/// This program and its children, held to the last core that we may use.
fn on_one_core() -> Command {
    let status = std::fs::read_to_string("/proc/self/status").expect("Linux's /proc");
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let core = allowed.and_then(|list| list.trim().rsplit([',', '-']).next()).expect("a core");
    let mut taskset = Command::new("taskset");
    taskset.args(["--cpu-list", core]).arg(this_program());
    taskset
}

fn in_child(mut program: Command, row: &Row, library: Library, count: usize) -> f64 {
    let output = program
        .args(["--only", library.name(), "--count", &count.to_string(), "--exact", row.name])
        .stderr(Stdio::inherit())
        .output()
        .expect("a child process");
    let printed = String::from_utf8_lossy(&output.stdout);
    printed.split(' ').next().and_then(|figure| figure.parse().ok()).expect("the child's figure")
}
