//! Why certificates, keys or CRLs could not be loaded.

use std::error::Error as StdError;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::hook::BoxError;

/// Certificates, keys or CRLs could not be loaded.
///
/// The message names the file, if there is one, and the cause. The message never quotes key
/// material.
#[derive(Clone)]
pub struct LoadError(Box<Inner>);

#[derive(Clone)]
struct Inner {
    kind: LoadErrorKind,
    io_kind: io::ErrorKind,
    path: Option<PathBuf>,
    detail: String,
    /// The application's own error. Nothing changes it, so `LoadError` stays safe to unwind past.
    cause: Option<Arc<AssertUnwindSafe<BoxError>>>,
}

/// The cause of a [`LoadError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LoadErrorKind {
    /// The file is missing or could not be read.
    Unreadable,
    /// The file's size, or the work to decrypt it, is over a limit.
    TooLarge,
    /// The data is damaged, cut short, or in no known format.
    Malformed,
    /// The format or algorithm is known, but this build does not read it.
    Unsupported,
    /// The data is encrypted and no password was given.
    PasswordRequired,
    /// The password does not open the data.
    WrongPassword,
    /// There is no certificate where one is needed.
    NoCertificate,
    /// There is no key where one is needed.
    NoKey,
    /// There is no certificate revocation list where one is needed.
    NoCrl,
    /// The private key belongs to none of the certificates.
    KeyMismatch,
    /// The certificate has expired.
    Expired,
    /// The certificate is not valid yet.
    NotYetValid,
    /// The application's own loader failed. The error's `source` is what it failed with.
    Other,
}

impl LoadError {
    /// Wraps an error of the application's own, for a loader that has to give a `LoadError`.
    pub fn other(error: impl Into<BoxError>) -> Self {
        let cause = error.into();
        let mut error = Self::new(LoadErrorKind::Other, cause.to_string());
        error.0.cause = Some(Arc::new(AssertUnwindSafe(cause)));
        error
    }

    /// `detail` is the whole message but for the path, so it must state the cause by itself.
    pub(crate) fn new(kind: LoadErrorKind, detail: impl Into<String>) -> Self {
        let io_kind = match kind {
            LoadErrorKind::Unreadable | LoadErrorKind::Other => io::ErrorKind::Other,
            LoadErrorKind::TooLarge => io::ErrorKind::FileTooLarge,
            LoadErrorKind::Unsupported => io::ErrorKind::Unsupported,
            LoadErrorKind::PasswordRequired | LoadErrorKind::WrongPassword => {
                io::ErrorKind::InvalidInput
            }
            LoadErrorKind::Malformed
            | LoadErrorKind::NoCertificate
            | LoadErrorKind::NoKey
            | LoadErrorKind::NoCrl
            | LoadErrorKind::KeyMismatch
            | LoadErrorKind::Expired
            | LoadErrorKind::NotYetValid => io::ErrorKind::InvalidData,
        };
        Self(Box::new(Inner { kind, io_kind, path: None, detail: detail.into(), cause: None }))
    }

    /// Names the file at fault, unless one is named already.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.0.path.get_or_insert_with(|| path.to_owned());
        self
    }

    pub(super) fn unreadable(cause: io::Error) -> Self {
        let mut error =
            Self::new(LoadErrorKind::Unreadable, format!("cannot read the file: {cause}"));
        error.0.io_kind = cause.kind();
        error
    }

    pub(super) fn malformed(detail: impl Into<String>) -> Self {
        Self::new(LoadErrorKind::Malformed, detail)
    }

    pub(super) fn unsupported(detail: impl Into<String>) -> Self {
        Self::new(LoadErrorKind::Unsupported, detail)
    }

    #[cfg(feature = "pem")]
    pub(super) fn at_line(mut self, line: usize) -> Self {
        self.0.detail = format!("line {line}: {}", self.0.detail);
        self
    }

    /// The cause.
    pub fn kind(&self) -> LoadErrorKind {
        self.0.kind
    }

    /// The file at fault, if the data came from a file.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            // A key passed where its file's name belongs must not reach a log.
            let name = path.to_string_lossy();
            if name.contains("-----BEGIN") {
                f.write_str("(PEM text was given in place of a file name): ")?;
            } else {
                write!(f, "{name}: ")?;
            }
        }
        f.write_str(&self.0.detail)
    }
}

/// Reads as a sentence, because this is what a `main` that returns the error prints.
impl fmt::Debug for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({:?})", self.kind())
    }
}

impl StdError for LoadError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.0.cause.as_ref()?.0)
    }
}

impl From<LoadError> for io::Error {
    fn from(error: LoadError) -> Self {
        Self::new(error.0.io_kind, error)
    }
}
