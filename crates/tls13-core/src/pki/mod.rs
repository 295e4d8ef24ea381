//! Identities, roots, verification and key files.

mod files;

pub use files::{LoadError, LoadErrorKind};
pub(crate) use files::{decode_text, read as read_file};
