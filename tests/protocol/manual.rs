//! The guide's length, and the links in the README and the manual.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

const MAX_GUIDE_WORDS: usize = 10_000;

fn pages_in(directory: &str) -> Vec<PathBuf> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(directory);
    let files = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<_> = files.filter(|path| path.extension() == Some("md".as_ref())).collect();
    assert!(!pages.is_empty());
    pages
}

/// Gives the page without its fenced code blocks.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// Gives the anchor that GitHub makes of each heading.
fn anchors(page: &Path) -> HashSet<String> {
    let anchor = |heading: &str| {
        let mut anchor = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        anchor.retain(|character| character.is_alphanumeric() || "-_".contains(character));
        anchor
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn the_guide_is_short() {
    let is_word = |word: &&str| word.contains(char::is_alphanumeric);
    let count = |page: PathBuf| {
        (
            page.file_name().unwrap().to_owned(),
            prose(&page).split_whitespace().filter(is_word).count(),
        )
    };
    let counts: Vec<_> = pages_in("docs").into_iter().map(count).collect();
    let total: usize = counts.iter().map(|(_, words)| words).sum();
    assert!(total <= MAX_GUIDE_WORDS, "{total} words of prose: {counts:?}");
}

#[test]
fn relative_links_and_anchors_resolve() {
    let mut broken = Vec::new();
    for page in [".", "docs", "docs/internals", "docs/reference"].into_iter().flat_map(pages_in) {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !(anchor.is_empty() || anchors(&target).contains(anchor)) {
                broken.push(format!("{}: {link}", page.file_name().unwrap().display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
