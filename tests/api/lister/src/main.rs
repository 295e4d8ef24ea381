//! Prints one line for each public item and trait implementation in a rustdoc JSON file.

use std::collections::HashSet;
use std::error::Error;

/// Stable Rust cannot name these traits, so no user depends on them.
const UNSTABLE: [&str; 3] = ["Freeze for", "StructuralPartialEq for", "UnsafeUnpin for"];

fn main() -> Result<(), Box<dyn Error>> {
    let file = std::env::args_os().nth(1).ok_or("usage: api-lister FILE")?;
    let api = public_api::Builder::from_rustdoc_json(file).omit_blanket_impls(true).build()?;
    let mut trait_impls = HashSet::new();
    for item in api.items() {
        let line = item.to_string();
        if line.starts_with("impl") && line.contains(" for ") {
            trait_impls.insert(item.id());
        }
        if item.parent_id().is_some_and(|parent| trait_impls.contains(&parent)) {
            // The trait fixes the methods of its implementation, but not the associated types.
            if let Some(associated) = line.strip_prefix("pub type ") {
                println!("type {associated}");
            }
        } else if !UNSTABLE.iter().any(|name| line.contains(name)) {
            println!("{line}");
        }
    }
    Ok(())
}
