//! Runs the libraries of a row in turn, so that changes in the machine's speed affect all alike.

use std::process::{Command, Stdio};

use crate::library::Library;
use crate::options::Options;
use crate::rows::Row;
use crate::work::{Runner, Work};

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
        let is_rate = self.row.work.is_rate();
        let ratios =
            rounds.map(|(figure, rustls)| if is_rate { figure / rustls } else { rustls / figure });
        Some(Samples(ratios.collect()))
    }
}

pub fn compare<'a>(row: &'a Row, options: &Options) -> Outcome<'a> {
    eprintln!("{}", row.name);
    let (rounds, seconds) = match (row.work, options.quick) {
        (work, _) if work.is_memory() => (1, 0.0),
        (_, true) => (5, 0.03),
        (Work::Startup(_), false) => (21, 0.0),
        // A round has to be long enough to bring its connections back into the processor's cache.
        (Work::HttpOnOpenConnections(_), false) => (45, 0.3),
        // Many short rounds, because a shared machine's speed drifts within a long one.
        (_, false) => (75, 0.03),
    };
    let ends: Vec<_> = row.libraries.iter().filter_map(|library| library.ends(row.setup)).collect();
    let mut entrants = Vec::new();
    for ends in &ends {
        let mut run: Runner<'_> = match row.work.is_memory() {
            true => Box::new(|_| in_child(row, ends.library)),
            false => row.work.prepare(ends, options.clock()),
        };
        let count = if row.work.is_rate() { calibrate(&mut run, seconds) } else { 1 };
        entrants.push((ends.library, run, count, Vec::new()));
    }
    for _ in 0..rounds {
        for (_, run, count, figures) in &mut entrants {
            figures.push(run(*count));
        }
        entrants.rotate_left(1);
    }
    let samples = entrants.into_iter().map(|(library, _, _, figures)| (library, Samples(figures)));
    Outcome { row, samples: samples.collect() }
}

/// Finds the count that takes about `seconds`, which also warms the library up.
fn calibrate(run: &mut Runner<'_>, seconds: f64) -> usize {
    let mut count = 16;
    loop {
        let enough = (run(count) * seconds).ceil() as usize;
        if enough <= 4 * count {
            return enough;
        }
        count = enough / 2;
    }
}

/// Measures in a process where no freed memory is there to be used again.
fn in_child(row: &Row, library: Library) -> f64 {
    let output = Command::new(std::env::current_exe().expect("this program's path"))
        .args(["--only", library.name(), "--exact", row.name])
        .stderr(Stdio::inherit())
        .output()
        .expect("a child process");
    let printed = String::from_utf8_lossy(&output.stdout);
    printed.split(' ').next().and_then(|figure| figure.parse().ok()).expect("the child's figure")
}
