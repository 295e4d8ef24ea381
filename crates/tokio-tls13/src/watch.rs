//! Reloads identities, roots and keys when their files change.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io, thread};

use tls13_core::{EchKey, Identity, LoadError, LoadErrorKind, Reloadable, Roots, TicketKeys};

use crate::telemetry;

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
const MIN_INTERVAL: Duration = Duration::from_millis(10);

type Report = Box<dyn FnMut(Result<(), &LoadError>) + Send>;

/// Keeps a [`Reloadable`] in step with the files that it is loaded from.
///
/// Files are loaded again once they have changed and then stayed the same for one interval. If the
/// load fails, as for a half-written file or a key that is not the certificate's, the old value
/// stays. Files may be rewritten, renamed over, or reached through a symbolic link that is swapped.
///
/// A certificate that has expired does not replace a good one, and one that is not valid yet waits
/// until it is.
///
/// ```no_run
/// use tokio_tls13::{ClientAuth, FileWatcher, Roots, TlsAcceptor};
///
/// let roots = FileWatcher::new(["clients.pem", "clients.crl"])
///     .start(|files| Roots::from_file(&files[0])?.with_crl_file(&files[1]))?;
/// let acceptor = TlsAcceptor::builder()
///     .identities(FileWatcher::identity("cert.pem", "key.pem")?)
///     .client_auth(ClientAuth::Required)
///     .roots(roots)
///     .build()?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use = "nothing is watched until `start`"]
pub struct FileWatcher {
    paths: Vec<PathBuf>,
    interval: Duration,
    report: Report,
}

/// A value that a [`FileWatcher`] can load. For a type of your own, such as a verifier, the
/// implementation is usually empty. Wrap another crate's type in a newtype.
pub trait Watchable: Send + Sync + 'static {
    /// The identities in the value, whose dates the watcher checks before it swaps the value in.
    fn identities(&self) -> &[Identity] {
        &[]
    }
}

impl Watchable for Identity {
    fn identities(&self) -> &[Identity] {
        std::slice::from_ref(self)
    }
}

impl Watchable for Vec<Identity> {
    fn identities(&self) -> &[Identity] {
        self
    }
}

impl Watchable for Roots {}
impl Watchable for TicketKeys {}
impl Watchable for Vec<EchKey> {}

impl FileWatcher {
    /// Loads a certificate chain and its key, and follows their renewals. The result is for
    /// [`identities`](crate::Builder::identities).
    ///
    /// # Errors
    /// As for [`start`](Self::start).
    pub fn identity(
        cert: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> io::Result<Reloadable<Vec<Identity>>> {
        Self::new([cert.as_ref(), key.as_ref()])
            .start(|files| Ok(vec![Identity::from_files(&files[0], &files[1])?]))
    }

    /// Prepares to watch `paths` once a second, for any other value or with other options.
    pub fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        Self { paths, interval: DEFAULT_INTERVAL, report: Box::new(|_| {}) }
    }

    /// Sets how often the files are looked at. A value under 10 ms counts as 10 ms.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval: interval.max(MIN_INTERVAL), ..self }
    }

    /// Calls `report` with the outcome of each reload, which is also a `tracing` event.
    pub fn on_reload(self, report: impl FnMut(Result<(), &LoadError>) + Send + 'static) -> Self {
        Self { report: Box::new(report), ..self }
    }

    /// Calls `load` with the paths now, and again after each change. Reading files and decrypting
    /// keys block, so the watcher has a thread, which ends once the result's last clone is dropped.
    ///
    /// [`LoadError::other`] lets `load` fail with an error of your own. Such a load is tried again
    /// at each interval, like that of an unreadable file, and so is a reload that panics.
    ///
    /// # Errors
    /// If the first load fails, or no thread can be started.
    pub fn start<T: Watchable>(
        self,
        mut load: impl FnMut(&[PathBuf]) -> Result<T, LoadError> + Send + 'static,
    ) -> io::Result<Reloadable<T>> {
        let loaded = self.stamps();
        let value = Reloadable::new(load(&self.paths)?);
        announce(value.get().identities());
        let target = value.clone();
        thread::Builder::new()
            .name("tls-file-watcher".into())
            .spawn(move || self.run(&target, loaded, load))?;
        Ok(value)
    }

    fn run<T: Watchable>(
        mut self,
        target: &Reloadable<T>,
        mut loaded: Vec<Option<Stamp>>,
        mut load: impl FnMut(&[PathBuf]) -> Result<T, LoadError>,
    ) {
        let mut seen = loaded.clone();
        // A failure that can pass with no change to the files is retried, and reported once.
        let mut passing_failure = None;
        while target.is_shared() {
            thread::sleep(self.interval);
            let before = std::mem::replace(&mut seen, self.stamps());
            if seen != before || seen == loaded && passing_failure.is_none() {
                continue;
            }
            let loading = catch_unwind(AssertUnwindSafe(|| load(&self.paths)));
            let loading = loading.unwrap_or_else(|_| Err(LoadError::other("the loader panicked")));
            let outcome = loading.and_then(|new| {
                check_dates(target.get().identities(), new.identities()).map(|()| new)
            });
            if self.stamps() != seen {
                continue;
            }
            let failed_before = passing_failure.take();
            loaded.clone_from(&seen);
            match outcome {
                Ok(value) => {
                    announce(value.identities());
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
        // Even `eprintln!` can panic, and the certificate would then expire without a renewal.
        if catch_unwind(AssertUnwindSafe(|| (self.report)(outcome))).is_err() {
            tracing::error!("the watcher's `on_reload` callback panicked");
        }
    }

    fn stamps(&self) -> Vec<Option<Stamp>> {
        self.paths.iter().map(|path| fs::metadata(path).ok().map(Stamp::of)).collect()
    }
}

fn may_pass(error: &LoadError) -> bool {
    use LoadErrorKind::{NotYetValid, Other, Unreadable};
    matches!(error.kind(), Unreadable | NotYetValid | Other)
}

/// Refuses a reload that drops a good certificate and brings one that is out of date. A certificate
/// that was already out of date is let through, so that it does not hold up the others' renewal.
fn check_dates(old: &[Identity], new: &[Identity]) -> Result<(), LoadError> {
    let now = SystemTime::now();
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

fn announce(identities: &[Identity]) {
    telemetry::warn_of_dates(identities);
    telemetry::publish_expiry(identities);
}

/// What changes when a file does.
#[derive(Clone, PartialEq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time also differ when a file is replaced by one with the same length and date.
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

debug_fields!(FileWatcher, |it| paths: it.paths);
