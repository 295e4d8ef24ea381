//! A store in a directory, with a file for each value and each lock.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio_tls13::BoxError;
use zeroize::Zeroizing;

use super::Store;
use crate::time::{MINUTE, Time};

/// No record comes near this size, so a longer file is not ours.
const MAX_FILE_LEN: u64 = 4 << 20;

/// A lease's file is locked only for one read and one write, so two seconds of tries are plenty.
const FILE_LOCK_TRIES: u32 = 200;
const FILE_LOCK_PAUSE: Duration = Duration::from_millis(10);

/// A [`Store`] in a directory, which several processes may share.
///
/// Each write goes to a new file, which is synced and then renamed into place. On Unix, what it
/// creates is readable by its owner alone. Across machines, the file system must support file locks.
#[derive(Debug, Clone)]
pub struct DirectoryStore {
    root: PathBuf,
}

impl DirectoryStore {
    /// Uses the directory at `path`, and creates it if need be.
    ///
    /// # Errors
    /// If it cannot be created.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let root = std::path::absolute(path)?;
        create_directory(&root).map_err(|error| naming(&root, &error))?;
        Ok(Self { root })
    }

    async fn at<T: Send + 'static>(
        &self,
        key: &str,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T, BoxError> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let is_part =
            |part: &str| !part.is_empty() && !part.starts_with('.') && part.bytes().all(is_plain);
        if !key.split('/').all(is_part) {
            return Err(format!("{key:?} is not a valid key").into());
        }
        let path = self.root.join(key);
        let work = move || work(&path).map_err(|error| naming(&path, &error));
        Ok(tokio::task::spawn_blocking(work).await??)
    }
}

impl Store for DirectoryStore {
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, BoxError> {
        self.at(key, |path| unless_absent(File::open(path))?.as_ref().map(read).transpose()).await
    }

    async fn put(&self, key: &str, value: &[u8]) -> Result<(), BoxError> {
        let value = Zeroizing::new(value.to_vec());
        // The blocking thread outlives a dropped future, and learns of the drop through `caller`.
        let waiting = Arc::new(());
        let caller = Arc::downgrade(&waiting);
        self.at(key, move |path| replace(path, &value, &caller)).await
    }

    async fn delete(&self, key: &str) -> Result<(), BoxError> {
        self.at(key, |path| unless_absent(fs::remove_file(path)).map(drop)).await
    }

    async fn lock(&self, key: &str, owner: &str, lifetime: Duration) -> Result<bool, BoxError> {
        let owner = owner.to_owned();
        self.at(key, move |path| {
            lease(path, &owner, Time::now() + lifetime, lifetime.saturating_add(MINUTE))
        })
        .await
    }

    async fn unlock(&self, key: &str, owner: &str) -> Result<(), BoxError> {
        let owner = owner.to_owned();
        self.at(key, move |path| lease(path, &owner, Time::default(), Duration::MAX).map(drop))
            .await
    }
}

#[derive(Serialize, Deserialize)]
struct Lease {
    owner: String,
    expires: Time,
}

/// Writes a lease unless another owner's is running. A lease with more than `longest` left came
/// from a clock that was wrong, and counts as expired.
///
/// The file is changed in place and never removed, because the operating system's lock belongs to
/// the file and not to its name.
fn lease(path: &Path, owner: &str, expires: Time, longest: Duration) -> io::Result<bool> {
    create_directory(parent(path))?;
    let mut file = private_file().read(true).create(true).open(path)?;
    lock_file(&file)?;
    // A file that does not parse is new, or its writer died before it could use the lock.
    if let Ok(held) = serde_json::from_slice::<Lease>(&read(&file)?)
        && held.owner != owner
        && held.expires > Time::now()
        && held.expires.since(Time::now()) <= longest
    {
        return Ok(false);
    }
    let text = serde_json::to_vec(&Lease { owner: owner.to_owned(), expires })?;
    file.rewind()?;
    file.write_all(&text)?;
    file.set_len(text.len() as u64)?;
    Ok(true)
}

/// A blocking lock would hold a thread for as long as another process is stopped.
fn lock_file(file: &File) -> io::Result<()> {
    for _ in 0..FILE_LOCK_TRIES {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => std::thread::sleep(FILE_LOCK_PAUSE),
            outcome => return Ok(outcome?),
        }
    }
    Err(io::Error::new(ErrorKind::TimedOut, "another process keeps the file locked"))
}

fn read(file: &File) -> io::Result<Vec<u8>> {
    let len = file.metadata()?.len();
    if len > MAX_FILE_LEN {
        return Err(io::Error::new(ErrorKind::InvalidData, "the file is too long to be a record"));
    }
    // A buffer that grew would leave copies of a key behind.
    let mut bytes = Vec::with_capacity(len as usize + 1);
    file.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn replace(path: &Path, value: &[u8], caller: &Weak<()>) -> io::Result<()> {
    create_directory(parent(path))?;
    // No key starts with a dot. On Unix, only its owner can read a temporary file.
    let mut staged =
        tempfile::Builder::new().prefix(".").suffix(".tmp").tempfile_in(parent(path))?;
    staged.write_all(value)?;
    staged.as_file().sync_all()?;
    // A caller that has given up may have lost its lock, and another may have written since.
    let _waiting = caller.upgrade().ok_or_else(|| io::Error::other("the write was cancelled"))?;
    staged.into_temp_path().persist(path)?;
    sync_directory(parent(path))
}

/// Each new directory is synced into its parent, or a crash could take its files with it.
fn create_directory(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let Some(above) = path.parent() else { return Err(ErrorKind::NotFound.into()) };
    create_directory(above)?;
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    // In this mode it is no error if another process came first.
    builder.recursive(true).create(path)?;
    sync_directory(above)
}

fn sync_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true);
    #[cfg(unix)]
    options.mode(0o600);
    options
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
