//! One loader for certificates, keys and CRLs, which goes by content and never by file name.

mod asn1;
mod der;
#[cfg(feature = "encrypted-keys")]
mod encrypted;
mod error;
mod limits;
#[cfg(feature = "pem")]
mod pem;
#[cfg(test)]
mod tests;
mod text;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use rustls_pki_types::{
    CertificateDer, CertificateRevocationListDer, PrivateKeyDer, SubjectPublicKeyInfoDer,
};
use zeroize::Zeroizing;

pub use error::{LoadError, LoadErrorKind};
use limits::{MAX_FILE_SIZE, MAX_OBJECTS, MAX_SKIPPED};
pub(crate) use text::decode_text;

/// What a file holds, in file order.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Contents {
    pub certificates: Vec<CertificateDer<'static>>,
    pub keys: Vec<Zeroizing<PrivateKeyDer<'static>>>,
    pub public_keys: Vec<SubjectPublicKeyInfoDer<'static>>,
    pub crls: Vec<CertificateRevocationListDer<'static>>,
}

/// What to do with the private keys in a file.
#[derive(Clone, Copy)]
pub(crate) enum Keys<'a> {
    /// The caller wants roots or CRLs: private keys, encrypted or not, are passed over.
    Skip,
    /// Private keys are loaded. The password is ignored where nothing is encrypted.
    Load {
        #[cfg_attr(
            not(feature = "encrypted-keys"),
            expect(dead_code, reason = "nothing decrypts")
        )]
        password: Option<&'a str>,
    },
}

/// Finds everything in `bytes`. A blank file gives empty contents.
///
/// Objects are told apart by the tags of their fields; what is inside them is for their users to
/// check.
pub(crate) fn parse(bytes: &[u8], keys: Keys<'_>) -> Result<Contents, LoadError> {
    load(bytes, keys, OnDamage::Fail)
}

/// Finds everything in a bundle of roots, of which some may be damaged.
pub(crate) fn parse_roots(bytes: &[u8]) -> Result<Contents, LoadError> {
    load(bytes, Keys::Skip, OnDamage::Skip)
}

/// What to do with an object whose bounds are whole but whose content is damaged. A file that is
/// cut short always fails, because it may be in the middle of being written.
#[derive(Clone, Copy, PartialEq)]
enum OnDamage {
    Fail,
    /// Only roots may be skipped: losing one makes trust narrower, and losing a CRL wider.
    Skip,
}

fn load(bytes: &[u8], keys: Keys<'_>, on_damage: OnDamage) -> Result<Contents, LoadError> {
    if bytes.len() > MAX_FILE_SIZE {
        return Err(too_large());
    }
    let mut loader = Loader {
        keys,
        on_damage,
        contents: Contents::default(),
        passed_over: None,
        objects: 0,
        skipped: 0,
        #[cfg(feature = "encrypted-keys")]
        budget: encrypted::Budget::default(),
    };
    let mut rest = bytes;
    while !rest.is_empty() {
        rest = if der::starts(rest) {
            loader.add_der(rest)?
        } else {
            let (text, after) = rest.split_at(text_len(rest));
            loader.add_text(text)?;
            after
        };
    }
    match loader.passed_over {
        Some(error) if loader.contents == Contents::default() => Err(error),
        _ => Ok(loader.contents),
    }
}

/// The length of the text that opens `bytes`: all of it, unless DER follows a line or a block.
fn text_len(bytes: &[u8]) -> usize {
    // A line end with a zero before it is UTF-16, in which Japanese text can look like DER.
    let after_break = |at| matches!(bytes[..at], [.., 1..=0xff, b'\n' | b'\r' | b'-'] | [b'\n']);
    (1..bytes.len()).find(|&at| after_break(at) && der::starts(&bytes[at..])).unwrap_or(bytes.len())
}

/// The state of one call to [`parse`].
struct Loader<'a> {
    keys: Keys<'a>,
    on_damage: OnDamage,
    contents: Contents,
    /// Something harmless that we have no use for, such as a certificate request. The error is
    /// reported only if the file holds nothing else.
    passed_over: Option<LoadError>,
    objects: usize,
    skipped: usize,
    #[cfg(feature = "encrypted-keys")]
    budget: encrypted::Budget,
}

impl Loader<'_> {
    fn add_text(&mut self, bytes: &[u8]) -> Result<(), LoadError> {
        if bytes.starts_with(b"\xfe\xed\xfe\xed") || bytes.starts_with(b"\xce\xce\xce\xce") {
            return Err(LoadError::unsupported(
                "this is a Java key store (JKS or JCEKS); convert it with `keytool \
                 -importkeystore -srckeystore FILE -destkeystore new.p12 -deststoretype PKCS12`",
            ));
        }
        let text = decode_text(bytes)?;
        if !text.contains("-----BEGIN") && !text.contains("-----END") {
            return self.add_unmarked_text(&text);
        }
        #[cfg(feature = "pem")]
        return pem::load(text.as_bytes(), self);
        #[cfg(not(feature = "pem"))]
        Err(LoadError::unsupported(
            "reading PEM needs the `pem` feature; turn it on, or convert the file to DER",
        ))
    }

    fn add_unmarked_text(&mut self, text: &str) -> Result<(), LoadError> {
        match text.trim() {
            "" => Ok(()),
            text if text.starts_with("PuTTY-User-Key-File") => self.refuse_key(
                "this is a PuTTY key; convert it with `puttygen FILE -O private-openssh -o new.pem`",
            ),
            _ => Err(LoadError::malformed(
                "the data is neither PEM (it has no -----BEGIN line) nor DER",
            )),
        }
    }

    /// Refuses a private key in a format that we do not read, unless keys are not wanted.
    fn refuse_key(&self, advice: &str) -> Result<(), LoadError> {
        match self.keys {
            Keys::Skip => Ok(()),
            Keys::Load { .. } => Err(LoadError::unsupported(advice)),
        }
    }

    fn count_object(&mut self) -> Result<(), LoadError> {
        self.objects += 1;
        if self.objects <= MAX_OBJECTS {
            return Ok(());
        }
        let detail = format!("the file holds more than the limit of {MAX_OBJECTS} objects");
        Err(LoadError::new(LoadErrorKind::TooLarge, detail))
    }

    /// Takes the outcome of reading one object, and applies [`OnDamage`] to it.
    fn skip_if_damaged(&mut self, outcome: Result<(), LoadError>) -> Result<(), LoadError> {
        match outcome {
            Err(error)
                if self.on_damage == OnDamage::Skip
                    && error.kind() == LoadErrorKind::Malformed
                    && self.skipped < MAX_SKIPPED =>
            {
                self.skipped += 1;
                tracing::warn!(%error, "skipped a damaged entry in a bundle of roots");
                self.passed_over.get_or_insert(error);
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn pass_over(&mut self, advice: &str) {
        self.passed_over.get_or_insert_with(|| LoadError::unsupported(advice));
    }
}

/// The contents of the first PEM block with this label, for a format that has labels of its own.
#[cfg_attr(not(feature = "pem"), expect(unused_variables, reason = "nothing reads PEM"))]
pub(crate) fn pem_block(
    bytes: &[u8],
    label: &str,
) -> Result<Option<Zeroizing<Vec<u8>>>, LoadError> {
    #[cfg(feature = "pem")]
    return pem::first_block(decode_text(bytes)?.as_bytes(), label);
    #[cfg(not(feature = "pem"))]
    Err(LoadError::unsupported("reading PEM needs the `pem` feature"))
}

/// Reads a whole file, or a pipe or device up to the size limit.
pub(crate) fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, LoadError> {
    let open_and_read = || {
        let file = File::open(path).map_err(LoadError::unreadable)?;
        let size = file.metadata().map_err(LoadError::unreadable)?.len();
        match usize::try_from(size) {
            Ok(size) if size <= MAX_FILE_SIZE => read_bounded(file, size),
            _ => Err(too_large()),
        }
    };
    open_and_read().map_err(|error| error.in_file(path))
}

/// Unlike `read_to_end`, this leaves no copy behind when the buffer grows.
fn read_bounded(mut source: impl Read, size_hint: usize) -> Result<Zeroizing<Vec<u8>>, LoadError> {
    // The extra byte lets the last read see the end without growing the buffer.
    let mut buffer = Zeroizing::new(vec![0; size_hint.max(4096) + 1]);
    let mut filled = 0;
    while filled <= MAX_FILE_SIZE {
        if filled == buffer.len() {
            let mut larger = Zeroizing::new(vec![0; (filled * 8).min(MAX_FILE_SIZE + 1)]);
            larger[..filled].copy_from_slice(&buffer);
            buffer = larger;
        }
        match source.read(&mut buffer[filled..]) {
            Ok(0) => {
                buffer.truncate(filled);
                return Ok(buffer);
            }
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(LoadError::unreadable(error)),
        }
    }
    Err(too_large())
}

fn too_large() -> LoadError {
    let detail = format!("the data is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20);
    LoadError::new(LoadErrorKind::TooLarge, detail)
}
