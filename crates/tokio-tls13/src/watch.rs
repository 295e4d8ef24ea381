//! Reloading identities, roots or ticket keys when their files change.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fmt, fs, io, thread};

use tls13_core::{Identity, LoadError, LoadErrorKind, Reloadable};

use crate::telemetry;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const MIN_INTERVAL: Duration = Duration::from_millis(10);

type Report = Box<dyn FnMut(Result<(), &LoadError>) + Send>;

/// Keeps a [`Reloadable`] in step with the files that it is loaded from.
///
/// Files are loaded again once they have changed and then stayed the same for one interval. If that
/// fails, as for a half-written file or a key that is not the certificate's, the old value stays.
/// Files may be rewritten, renamed over, or reached through a symbolic link that is swapped.
///
/// A certificate that has expired does not replace a good one, and one that is not valid yet waits
/// until it is. That goes for a value that is an [`Identity`] or a `Vec` of them.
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
    /// [`LoadError::other`] lets `load` fail with an error of your own. Such a load is tried again
    /// at each interval, like that of an unreadable file.
    ///
    /// # Errors
    /// If the first load fails, or no thread can be started.
    pub fn start<T: Send + Sync + 'static>(
        self,
        mut load: impl FnMut() -> Result<T, LoadError> + Send + 'static,
    ) -> io::Result<Reloadable<T>> {
        let loaded = self.stamps();
        let value = Reloadable::new(load()?);
        announce(&*value.get());
        let target = value.clone();
        thread::Builder::new()
            .name("tls-file-watcher".into())
            .spawn(move || self.run(&target, loaded, load))?;
        Ok(value)
    }

    fn run<T: 'static>(
        mut self,
        target: &Reloadable<T>,
        mut loaded: Vec<Option<Stamp>>,
        mut load: impl FnMut() -> Result<T, LoadError>,
    ) {
        let mut seen = loaded.clone();
        // This holds the message of a failure that can pass with no change to the files.
        let mut passing_failure = None;
        while target.is_shared() {
            thread::sleep(self.interval);
            let before = std::mem::replace(&mut seen, self.stamps());
            if seen != before || seen == loaded && passing_failure.is_none() {
                continue;
            }
            let outcome = load().and_then(|new| check_dates(&*target.get(), &new).map(|()| new));
            if self.stamps() != seen {
                continue;
            }
            let failed_before = passing_failure.take();
            loaded.clone_from(&seen);
            match outcome {
                Ok(value) => {
                    announce(&value);
                    target.set(value);
                    tracing::info!(paths = ?self.paths, "reloaded");
                    self.report(Ok(()));
                }
                Err(error) => {
                    passing_failure = may_pass(&error).then(|| error.to_string());
                    if passing_failure.is_none() || passing_failure != failed_before {
                        tracing::warn!(%error, "could not reload, so the old value stays");
                        self.report(Err(&error));
                    }
                }
            }
        }
    }

    fn report(&mut self, outcome: Result<(), &LoadError>) {
        telemetry::count_reload(&outcome);
        (self.report)(outcome);
    }

    fn stamps(&self) -> Vec<Option<Stamp>> {
        self.paths.iter().map(|path| fs::metadata(path).ok().map(Stamp::of)).collect()
    }
}

fn may_pass(error: &LoadError) -> bool {
    use LoadErrorKind::{NotYetValid, Other, Unreadable};
    matches!(error.kind(), Unreadable | NotYetValid | Other)
}

/// Finds the identities in a watched value, which may be of any type.
fn identities(value: &dyn Any) -> &[Identity] {
    match value.downcast_ref::<Identity>() {
        Some(identity) => std::slice::from_ref(identity),
        None => value.downcast_ref::<Vec<Identity>>().map_or(&[], Vec::as_slice),
    }
}

/// Refuses a value that drops a good certificate and brings one that is out of date. One that was
/// already out of date is let through, so that it does not hold up the renewal of the others.
fn check_dates(old: &dyn Any, new: &dyn Any) -> Result<(), LoadError> {
    let (old, new, now) = (identities(old), identities(new), SystemTime::now());
    let mut dropped = old.iter().filter(|identity| !is_among(identity, new));
    if dropped.all(|identity| identity.check_validity(now).is_err()) {
        return Ok(());
    }
    let mut added = new.iter().filter(|identity| !is_among(identity, old));
    added.try_for_each(|identity| identity.check_validity(now))
}

fn is_among(identity: &Identity, others: &[Identity]) -> bool {
    others.iter().any(|other| other.chain().first() == identity.chain().first())
}

fn announce(value: &dyn Any) {
    telemetry::warn_of_dates(identities(value));
    telemetry::publish_expiry(identities(value));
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
