//! Reloading identities, roots or ticket keys when their files change.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fmt, fs, io, thread};

use tls13_core::{LoadError, LoadErrorKind, Reloadable};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const MIN_INTERVAL: Duration = Duration::from_millis(10);

type Report = Box<dyn FnMut(Result<(), &LoadError>) + Send>;

/// Keeps a [`Reloadable`] in step with the files that it is loaded from.
///
/// Files are loaded again once they have changed and then stayed the same for one interval. If that
/// fails, as for a half-written file or a key that is not the certificate's, the old value stays.
/// Files may be rewritten, renamed over, or reached through a symbolic link that is swapped.
///
/// ```no_run
/// use tokio_tls13::{FileWatcher, Identity, TlsAcceptor};
///
/// let identities = FileWatcher::new(["cert.pem", "key.pem"])
///     .start(|| Ok(vec![Identity::from_files("cert.pem", "key.pem")?]))?;
/// let acceptor = TlsAcceptor::builder().identities(identities).build()?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use = "nothing is watched until `start`"]
pub struct FileWatcher {
    paths: Vec<PathBuf>,
    interval: Duration,
    report: Report,
}

impl FileWatcher {
    /// Watches `paths`, once a second.
    pub fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        Self { paths, interval: DEFAULT_INTERVAL, report: Box::new(|_| {}) }
    }

    /// Sets how often the files are looked at. It is at least 10 ms.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval: interval.max(MIN_INTERVAL), ..self }
    }

    /// Calls `report` with the outcome of each reload. It is logged in any case.
    pub fn on_reload(self, report: impl FnMut(Result<(), &LoadError>) + Send + 'static) -> Self {
        Self { report: Box::new(report), ..self }
    }

    /// Calls `load` now, and again after each change. That takes a thread of its own, since reading
    /// files and decrypting keys block; it ends once every clone of the result has been dropped.
    ///
    /// # Errors
    /// If the first load fails, or no thread can be started.
    pub fn start<T: Send + Sync + 'static>(
        self,
        mut load: impl FnMut() -> Result<T, LoadError> + Send + 'static,
    ) -> io::Result<Reloadable<T>> {
        let loaded = self.stamps();
        let value = Reloadable::new(load()?);
        let target = value.clone();
        thread::Builder::new()
            .name("tls-file-watcher".into())
            .spawn(move || self.run(&target, loaded, load))?;
        Ok(value)
    }

    fn run<T>(
        mut self,
        target: &Reloadable<T>,
        mut loaded: Vec<Option<Stamp>>,
        mut load: impl FnMut() -> Result<T, LoadError>,
    ) {
        let mut seen = loaded.clone();
        // An unreadable file can become readable with no change to it, so that is tried again.
        let mut unreadable = None;
        while target.is_shared() {
            thread::sleep(self.interval);
            let before = std::mem::replace(&mut seen, self.stamps());
            if seen != before || seen == loaded && unreadable.is_none() {
                continue;
            }
            let outcome = load();
            if self.stamps() != seen {
                continue;
            }
            let failed_before = unreadable.take();
            loaded.clone_from(&seen);
            match outcome {
                Ok(value) => {
                    target.set(value);
                    tracing::info!(paths = ?self.paths, "reloaded");
                    (self.report)(Ok(()));
                }
                Err(error) => {
                    unreadable =
                        (error.kind() == LoadErrorKind::Unreadable).then(|| error.to_string());
                    if unreadable.is_none() || unreadable != failed_before {
                        tracing::warn!(%error, "could not reload, so the old value stays");
                        (self.report)(Err(&error));
                    }
                }
            }
        }
    }

    fn stamps(&self) -> Vec<Option<Stamp>> {
        self.paths.iter().map(|path| fs::metadata(path).ok().map(Stamp::of)).collect()
    }
}

/// What changes when a file does.
#[derive(Clone, PartialEq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// These also change when a file is replaced by one with the same length and date.
    #[cfg(unix)]
    inode_and_change_time: (u64, i64, i64),
}

impl Stamp {
    fn of(file: fs::Metadata) -> Self {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        Self {
            len: file.len(),
            modified: file.modified().ok(),
            #[cfg(unix)]
            inode_and_change_time: (file.ino(), file.ctime(), file.ctime_nsec()),
        }
    }
}

impl fmt::Debug for FileWatcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileWatcher").field("paths", &self.paths).finish_non_exhaustive()
    }
}
