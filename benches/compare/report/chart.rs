//! A bar for each row: our ratio to tokio-rustls, with a mark for the floor.

use crate::library::Library;
use crate::rounds::Outcome;

const WIDTH: f64 = 860.0;
const LEFT: f64 = 320.0;
const PLOT_WIDTH: f64 = 480.0;
const TOP: f64 = 64.0;
const ROW_HEIGHT: f64 = 22.0;

const STYLE: &str = "text{font:13px sans-serif;fill:#222}.ahead{fill:#2a78b5}.behind{fill:#d9822b}\
.grid{stroke:#ddd}.even{stroke:#777}.floor{fill:#fff;stroke:#000}";

pub fn chart(outcomes: &[Outcome<'_>]) -> String {
    let ratio = |outcome: &Outcome<'_>, library| outcome.ratios(library).map(|all| all.median());
    let plotted =
        outcomes.iter().flat_map(|row| [ratio(row, Library::Ours), ratio(row, Library::Floor)]);
    let largest = plotted.flatten().fold(2.0, f64::max).ceil().min(10.0);
    let x = |ratio: f64| (LEFT + PLOT_WIDTH * ratio.min(largest) / largest).round();
    let bottom = TOP + ROW_HEIGHT * outcomes.len() as f64;

    let mut shapes = vec![
        text(10.0, 22.0, "start", "tokio-tls13 as a multiple of tokio-rustls: longer is better"),
        text(10.0, 42.0, "start", "Blue is ahead and orange is behind. A ring marks the floor."),
    ];
    for multiple in 0..=largest as u8 {
        let at = x(multiple.into());
        shapes.push(upright(if multiple == 1 { "even" } else { "grid" }, at, TOP - 6.0, bottom));
        shapes.push(text(at, bottom + 16.0, "middle", &format!("{multiple}x")));
    }
    for (nth, outcome) in outcomes.iter().enumerate() {
        let Some(ours) = ratio(outcome, Library::Ours) else { continue };
        let (y, length) = (TOP + ROW_HEIGHT * nth as f64, x(ours) - LEFT);
        let class = if ours >= 1.0 { "ahead" } else { "behind" };
        shapes.push(text(LEFT - 8.0, y + 12.0, "end", outcome.row.title));
        shapes.push(format!(
            r#"<rect class="{class}" x="{LEFT}" y="{y}" width="{length}" height="15"/>"#
        ));
        shapes.push(text(WIDTH - 10.0, y + 12.0, "end", &format!("{ours:.2}x")));
        if let Some(floor) = ratio(outcome, Library::Floor) {
            shapes.push(format!(
                r#"<circle class="floor" cx="{}" cy="{}" r="4"/>"#,
                x(floor),
                y + 7.5
            ));
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {}\">\n<style>{STYLE}</style>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>\n",
        bottom + 28.0,
        shapes.join("\n"),
    )
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{content}</text>"#)
}

fn upright(class: &str, x: f64, top: f64, bottom: f64) -> String {
    format!(r#"<line class="{class}" x1="{x}" x2="{x}" y1="{top}" y2="{bottom}"/>"#)
}
