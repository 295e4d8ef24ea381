//! A directory for key files.

use std::fs;
use std::path::Path;

/// A new directory that is removed, with its contents, on drop.
#[derive(Debug)]
pub struct TempDir(tempfile::TempDir);

impl TempDir {
    /// Makes the directory.
    pub fn new() -> Self {
        Self(tempfile::TempDir::with_prefix("tls13-testkit-").expect("a temporary directory"))
    }

    /// The directory itself.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// The path of `name` in the directory, as a string so that it fits in a command line.
    pub fn file(&self, name: &str) -> String {
        self.path().join(name).into_os_string().into_string().expect("a UTF-8 temporary path")
    }

    /// Writes or replaces the file `name`, and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.file(name);
        fs::write(&path, contents).unwrap_or_else(|error| panic!("cannot write {path}: {error}"));
        path
    }
}

impl Default for TempDir {
    fn default() -> Self {
        Self::new()
    }
}
