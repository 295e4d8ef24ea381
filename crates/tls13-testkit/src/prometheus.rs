//! Reading a page in Prometheus's text format.

/// The sum of the series of `name` that have all of `labels`.
pub fn sum_in(page: &str, name: &str, labels: &[&str]) -> f64 {
    let has_label = |series: &str, label: &&str| {
        let (key, value) = label.split_once('=').unwrap();
        series.contains(&format!("{key}=\"{value}\""))
    };
    page.lines()
        .filter_map(|line| line.rsplit_once(' '))
        .filter(|(series, _)| series.split('{').next() == Some(name))
        .filter(|(series, _)| labels.iter().all(|label| has_label(series, label)))
        .map(|(_, value)| value.parse::<f64>().unwrap())
        .sum()
}
