//! The results, as Markdown and as SVG.

mod chart;
mod table;

pub use chart::chart;
pub use table::table;
