//! Imports point one way in every published crate.
//!
//! An import of a re-exported name counts as an import of the file that defines it. Two modules
//! with one parent may not reach each other, through any of their files. A module may use what its
//! parent defines. Unit tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module or an item, as its path from the crate's root.
type ItemPath = Vec<String>;

struct Import {
    /// The name that it has in the importing module.
    name: String,
    path: ItemPath,
}

#[derive(Default)]
struct Crate(BTreeMap<ItemPath, Vec<Import>>);

impl Crate {
    fn read(src: &Path) -> Self {
        let mut this = Self::default();
        this.read_directory(src, &[]);
        this
    }

    fn read_directory(&mut self, directory: &Path, module: &[String]) {
        for entry in fs::read_dir(directory).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let child = [module, &[name.to_owned()]].concat();
            match name {
                "tests" => {}
                _ if path.is_dir() => self.read_directory(&path, &child),
                _ if path.extension().is_none_or(|extension| extension != "rs") => {}
                "lib" | "mod" => self.add(module, &fs::read_to_string(&path).unwrap()),
                _ => self.add(&child, &fs::read_to_string(&path).unwrap()),
            }
        }
    }

    /// rustfmt starts a file's own imports at the margin, and indents those of inline modules.
    fn add(&mut self, module: &[String], source: &str) {
        let mut imports = Vec::new();
        for (at, _) in source.match_indices("use ") {
            let before = source[..at].rsplit('\n').next().unwrap();
            if matches!(before, "" | "pub ") || before.starts_with("pub(") && before.ends_with(") ")
            {
                let tree = source[at + "use ".len()..].split(';').next().unwrap();
                flatten(tree, module, &mut imports);
            }
        }
        self.0.insert(module.to_vec(), imports);
    }

    /// The module that defines `path`, past any re-exports.
    fn home(&self, path: &[String]) -> ItemPath {
        let len = (0..=path.len()).rfind(|&len| self.0.contains_key(&path[..len])).unwrap();
        let (module, rest) = path.split_at(len);
        match self.0[module].iter().find(|import| Some(&import.name) == rest.first()) {
            Some(import) if import.path != path[..=len] => self.home(&import.path),
            _ => module.to_vec(),
        }
    }

    /// For each module, the siblings that it or its descendants import.
    fn sibling_imports(&self) -> BTreeMap<String, BTreeSet<String>> {
        let mut graph = BTreeMap::<_, BTreeSet<_>>::new();
        for (module, imports) in &self.0 {
            for home in imports.iter().map(|import| self.home(&import.path)) {
                if let Some(fork) = module.iter().zip(&home).position(|(from, to)| from != to) {
                    let [from, to] = [module, &home].map(|path| path[..=fork].join("::"));
                    graph.entry(from).or_default().insert(to);
                }
            }
        }
        graph
    }

    fn reached_from(&self, start: &str) -> BTreeSet<String> {
        reached(&self.sibling_imports(), start)
    }

    /// Every import that lies on a cycle.
    fn cycles(&self) -> Vec<String> {
        let graph = self.sibling_imports();
        let edges = graph.iter().flat_map(|(from, all)| all.iter().map(move |to| (from, to)));
        let on_cycle = edges.filter(|(from, to)| reached(&graph, to).contains(*from));
        on_cycle.map(|(from, to)| format!("{from} -> {to}")).collect()
    }
}

fn reached(graph: &BTreeMap<String, BTreeSet<String>>, start: &str) -> BTreeSet<String> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(module) = pending.pop() {
        for next in graph.get(module).into_iter().flatten() {
            if seen.insert(next.clone()) {
                pending.push(next);
            }
        }
    }
    seen
}

/// Turns `a::{b, c::d as e}` into its paths. Another crate's name stays under `module`, where it
/// names no file and so adds no import.
fn flatten(tree: &str, module: &[String], imports: &mut Vec<Import>) {
    let mut prefixes = vec![module.to_vec()];
    for piece in tree.split_inclusive(['{', ',', '}']) {
        let text = piece.trim_end_matches(['{', ',', '}']).trim();
        let (text, alias) = text.split_once(" as ").unwrap_or((text, ""));
        let mut path = prefixes.last().unwrap().clone();
        for segment in text.split("::") {
            match segment {
                "" | "self" => {}
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                name => path.push(name.to_owned()),
            }
        }
        if piece.ends_with('{') {
            prefixes.push(path);
            continue;
        }
        if !text.is_empty() {
            let name = if alias.is_empty() { path.last().unwrap() } else { alias };
            imports.push(Import { name: name.to_owned(), path });
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
}

fn crates() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../crates"))
}

#[test]
fn no_published_crate_has_an_import_cycle() {
    let (mut checked, mut cycles) = (0, Vec::new());
    for entry in fs::read_dir(crates()).unwrap() {
        let directory = entry.unwrap().path();
        if !fs::read_to_string(directory.join("Cargo.toml")).unwrap().contains("publish = false") {
            let name = directory.file_name().unwrap().display();
            let found = Crate::read(&directory.join("src")).cycles();
            cycles.extend(found.iter().map(|import| format!("{name}: {import}")));
            checked += 1;
        }
    }
    assert!(checked >= 4, "only {checked} crates were found");
    assert!(cycles.is_empty(), "these imports lie on cycles:\n{}", cycles.join("\n"));
}

#[test]
fn the_lowest_layer_of_the_core_reaches_nothing_above_it() {
    let core = Crate::read(&crates().join("tls13-core/src"));
    assert_eq!(Vec::from_iter(core.reached_from("wire")), ["alert", "limits", "violation"]);
    assert!(core.reached_from("crypto").is_empty());
}

#[test]
fn a_cycle_is_found_through_re_exports_groups_and_nested_files() {
    let cycles = |leaf: &str| {
        let mut sample = Crate::default();
        sample.add(&[], "pub use a::A as Renamed;\n");
        sample.add(&["a".into()], "use std::fmt;\nuse crate::b::{self, c::{C, D}};\n");
        sample.add(&["b".into()], "pub(crate) use self::c::C;\n");
        sample.add(&["b".into(), "c".into()], leaf);
        sample.add(&["b".into(), "d".into()], "use super::{\n    C,\n    Parent,\n};\n");
        sample.cycles()
    };
    assert!(cycles("use super::Parent;\n// use crate::a::A;\n").is_empty());
    assert_eq!(cycles("use crate::Renamed;\n"), ["a -> b", "b -> a"]);
    assert_eq!(cycles("use super::d::E;\n"), ["b::c -> b::d", "b::d -> b::c"]);
}
