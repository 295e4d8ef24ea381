//! A directory for key files.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::spec::unique_number;

/// A new directory that is removed, with its contents, on drop.
#[derive(Debug)]
pub struct TempDir(PathBuf);

impl TempDir {
    /// Makes the directory.
    pub fn new() -> Self {
        loop {
            let name = format!("tls13-testkit-{}-{}", std::process::id(), unique_number());
            let path = std::env::temp_dir().join(name);
            match fs::create_dir(&path) {
                Ok(()) => return Self(path),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => panic!("cannot create {}: {error}", path.display()),
            }
        }
    }

    /// The directory itself.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The path of `name` in the directory, as a string so that it fits in a command line.
    pub fn file(&self, name: &str) -> String {
        self.0.join(name).into_os_string().into_string().expect("a UTF-8 temporary path")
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

impl Drop for TempDir {
    fn drop(&mut self) {
        // A panic here would hide the test's own failure.
        let _ = fs::remove_dir_all(&self.0);
    }
}
