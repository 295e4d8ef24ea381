//! The Markdown table.

use crate::clock::Clock;
use crate::library::Library;
use crate::options::Options;
use crate::rounds::{Outcome, Samples};

const METHOD: &str = "\
Each figure is the median of interleaved rounds, with half the interquartile range. A ratio is the
median of each round's ratio to tokio-rustls, and above 1 is better.
";

pub fn table(outcomes: &[Outcome<'_>], options: &Options) -> String {
    let has_run = |library: &Library| outcomes.iter().any(|outcome| outcome.of(*library).is_some());
    let libraries: Vec<_> = Library::ALL.into_iter().filter(has_run).collect();
    let titles = libraries.iter().map(|library| library.title());
    let header = ["Work", "Ratio", "Floor's ratio", "Unit"].into_iter().chain(titles);
    let mut lines = vec![header.map(String::from).collect()];
    lines.extend(outcomes.iter().map(|outcome| cells(outcome, &libraries)));
    format!("{}\n{METHOD}\n{}\n", aligned(&lines), machine(options))
}

fn cells(outcome: &Outcome<'_>, libraries: &[Library]) -> Vec<String> {
    let ratio = |library| {
        let cell = |ratios: Samples| format!("{:.2}x{}", ratios.median(), spread(&ratios));
        outcome.ratios(library).map(cell).unwrap_or_default()
    };
    let figure = |library: &Library| {
        let cell = |samples: &Samples| format!("{:.0}{}", samples.median(), spread(samples));
        outcome.of(*library).map(cell).unwrap_or_default()
    };
    let summary = [
        outcome.row.title.into(),
        ratio(Library::Ours),
        ratio(Library::Floor),
        outcome.row.work.unit().into(),
    ];
    summary.into_iter().chain(libraries.iter().map(figure)).collect()
}

fn spread(samples: &Samples) -> String {
    samples.spread().map(|spread| format!(" ±{:.0}%", 100.0 * spread)).unwrap_or_default()
}

/// Pads the cells, so that the table reads well in a terminal too.
fn aligned(lines: &[Vec<String>]) -> String {
    let widest = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let widths: Vec<_> = (0..lines[0].len()).filter_map(widest).collect();
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    let padded = |line: &Vec<String>| {
        let cells = line.iter().zip(&widths).map(|(cell, width)| format!("| {cell:width$} "));
        cells.collect::<String>() + "|\n"
    };
    [&lines[0], &rule].into_iter().chain(&lines[1..]).map(padded).collect()
}

fn machine(options: &Options) -> String {
    let cpus = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    format!(
        "{}, {} logical CPUs, {}. {} run, by {}.",
        model.map_or(std::env::consts::ARCH, |(_, model)| model),
        std::thread::available_parallelism().map_or(1, usize::from),
        std::env::consts::OS,
        if options.quick { "Quick" } else { "Full" },
        if options.clock() == Clock::Wall {
            "wall time"
        } else {
            "CPU time where one thread works"
        },
    )
}
