//! The conformance page cites only tests that exist.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

/// Everything in backticks, in a table column whose heading is "Test".
fn cited(page: &str) -> Vec<&str> {
    let (mut names, mut column) = (Vec::new(), None);
    for line in page.lines() {
        let cells = Vec::from_iter(line.split('|').map(str::trim));
        match column {
            _ if !line.starts_with('|') => column = None,
            None => column = cells.iter().position(|&cell| cell == "Test"),
            Some(index) => names.extend(cells[index].split('`').skip(1).step_by(2)),
        }
    }
    names
}

/// The functions that carry a test attribute.
fn defined(source: &str) -> Vec<String> {
    let (mut names, mut is_test) = (Vec::new(), false);
    for line in source.lines().map(str::trim) {
        is_test |= line == "#[test]" || line.starts_with("#[tokio::test");
        if let Some(rest) = line.trim_start_matches("async ").strip_prefix("fn ")
            && std::mem::take(&mut is_test)
        {
            names.extend(rest.split('(').next().map(String::from));
        }
    }
    names
}

fn collect(path: &Path, tests: &mut HashSet<String>) {
    if path.is_dir() {
        fs::read_dir(path).unwrap().for_each(|entry| collect(&entry.unwrap().path(), tests));
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        tests.extend(defined(&fs::read_to_string(path).unwrap()));
    }
}

#[test]
fn every_cited_test_exists() {
    let (root, mut tests) = (Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/..")), HashSet::new());
    collect(&root.join("crates"), &mut tests);
    collect(&root.join("tests"), &mut tests);
    let page = fs::read_to_string(root.join("docs/reference/conformance.md")).unwrap();
    let mut names = cited(&page);
    assert!(names.len() >= 100, "the page cites only {} tests", names.len());
    names.retain(|&name| !tests.contains(name));
    assert!(names.is_empty(), "the page cites tests that do not exist: {names:#?}");
}

#[test]
fn citations_come_from_test_columns_and_tests_from_attributes() {
    let page =
        "`a`\n| Rule | Test |\n| - | - |\n| `b` | `c`, `d` |\n\n| Rule | Alert |\n| `e` | `f` |";
    assert_eq!(cited(page), ["c", "d"]);
    assert_eq!(defined("fn a() {}\n#[test]\n#[ignore]\nasync fn b() {}\nfn c() {}"), ["b"]);
}
