//! The bodies of the fuzz targets, and the seeds of their corpora. docs/internals/testing.md describes them.

mod edit;
mod end;
mod fixtures;
mod input;
pub mod key_files;
pub mod machines;
pub mod messages;
mod scenario;
pub mod stored;

use std::path::Path;

/// Writes a target's seeds to the directory that `SEED_DIR` names, if it is set.
pub fn write_seeds(seeds: impl FnOnce() -> Vec<Vec<u8>>) {
    let Some(directory) = std::env::var_os("SEED_DIR") else { return };
    std::fs::create_dir_all(&directory).expect("SEED_DIR can be made");
    for (number, seed) in seeds().iter().enumerate() {
        let path = Path::new(&directory).join(format!("seed-{number}"));
        std::fs::write(path, seed).expect("SEED_DIR is writable");
    }
}
