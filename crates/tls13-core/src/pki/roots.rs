//! Everything that is trusted: authorities, pins and revocation lists.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, CertificateRevocationListDer};

use super::certificate::no_certificate;
use super::crl::Crl;
use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::pin::PinTarget;
use super::trust::Trust;
use super::{Certificate, CertificateError, PeerPin, VerifyRequest};

/// The authorities and pins by which peers are trusted, and the CRLs that limit that trust. It is
/// cheap to clone.
#[derive(Clone)]
pub struct Roots(Arc<Trust>);

impl Roots {
    /// Trusts every certificate in `bytes`, PEM or DER, as an authority.
    #[cfg(feature = "pem")]
    pub fn from_pem(bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        Self::parse(bytes.as_ref())
    }

    /// Trusts every certificate in a file, PEM or DER, as an authority.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        Self::parse(&files::read(path)?).map_err(|error| error.in_file(path))
    }

    /// Trusts these certificates as authorities. There must be at least one.
    ///
    /// One that is marked CA:FALSE vouches for no other certificate.
    pub fn from_der<'a>(
        certificates: impl IntoIterator<Item = CertificateDer<'a>>,
    ) -> Result<Self, LoadError> {
        let mut trust = Trust::default();
        for (certificate, number) in certificates.into_iter().zip(1usize..) {
            trust.add_root(&certificate).map_err(|error| {
                let detail = format!("certificate {number} cannot be used as a root ({error})");
                LoadError::new(LoadErrorKind::Malformed, detail)
            })?;
        }
        if trust.has_roots() { Ok(Self(trust.finish())) } else { Err(no_certificate()) }
    }

    /// The operating system's authorities, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
    ///
    /// Each call reads the store, and blocks while it does. Unusable entries are skipped; finding
    /// no usable one is an error.
    pub fn system() -> Result<Self, LoadError> {
        let mut found = rustls_native_certs::load_native_certs();
        // That crate reads only tidy PEM. A pipe could not be read a second time.
        let bundle = std::env::var_os("SSL_CERT_FILE").filter(|path| Path::new(path).is_file());
        if let Some(Ok(certificates)) = bundle.map(Certificate::all_from_file) {
            found.certs.extend(certificates.into_iter().map(CertificateDer::from));
        }
        let mut trust = Trust::default();
        for certificate in &found.certs {
            if let Err(error) = trust.add_root(certificate) {
                tracing::debug!(%error, "skipped a certificate in the system's root store");
            }
        }
        if !trust.has_roots() {
            let cause = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
            let detail = format!(
                "the system has no root certificates{cause}; install its CA bundle, set \
                 SSL_CERT_FILE, or give roots explicitly"
            );
            return Err(LoadError::new(LoadErrorKind::NoCertificate, detail));
        }
        for error in &found.errors {
            tracing::debug!(%error, "skipped part of the system's root store");
        }
        Ok(Self(trust.finish()))
    }

    /// Trusts only peers that match one of `pins`.
    ///
    /// A leaf that matches needs no chain, so it may be self-signed, or marked as a CA. These are
    /// still checked:
    ///
    /// - that the peer holds the private key, and that Key Usage, if present, lets it sign;
    /// - the leaf's dates;
    /// - a server's name, if the leaf has a subjectAltName extension;
    /// - that no loaded CRL lists the leaf.
    ///
    /// Its issuer, signature, Basic Constraints and Extended Key Usage are not checked. A pin never
    /// matches an intermediate or a root. A raw public key must match a public key pin, and has no
    /// dates or names to check.
    ///
    /// A key pin vouches for the key alone. Its holder can put any names, dates and serial number
    /// around it, so do not authorize a peer by those; to withdraw trust, remove the pin.
    pub fn pinned(pins: impl IntoIterator<Item = PeerPin>) -> Self {
        Self(Trust { pins: pins.into_iter().collect(), ..Trust::default() }.finish())
    }

    /// Also trusts peers that match one of `pins`, as [`pinned`](Self::pinned) describes. This
    /// widens trust: a peer that matches no pin is still accepted if an authority vouches for it.
    #[must_use]
    pub fn with_pins(self, pins: impl IntoIterator<Item = PeerPin>) -> Self {
        self.edit(|trust| trust.pins.extend(pins))
    }

    /// Adds the revocation lists in `bytes`, PEM or DER.
    ///
    /// Once there is any CRL, each certificate below the root must be covered by a current CRL that
    /// its issuer signed, and must not be on it; see
    /// [`allow_missing_crls`](Self::allow_missing_crls). Of several from one issuer, the newest
    /// counts. Nothing is fetched from the network.
    pub fn with_crls(self, bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        self.with_der_crls(files::parse(bytes.as_ref(), Keys::Skip)?.crls)
    }

    /// Adds the revocation lists in a file, as [`with_crls`](Self::with_crls) does.
    pub fn with_crl_file(self, path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        self.with_crls(&*files::read(path)?).map_err(|error| error.in_file(path))
    }

    /// Adds decoded revocation lists, as [`with_crls`](Self::with_crls) does. There must be at
    /// least one.
    pub fn with_der_crls<'a>(
        self,
        crls: impl IntoIterator<Item = CertificateRevocationListDer<'a>>,
    ) -> Result<Self, LoadError> {
        let crls: Vec<_> =
            crls.into_iter().map(|der| Crl::parse(&der).map(Arc::new)).collect::<Result<_, _>>()?;
        if crls.is_empty() {
            return Err(LoadError::new(LoadErrorKind::NoCrl, "expected a CRL, but found none"));
        }
        Ok(self.edit(|trust| trust.crls.extend(crls)))
    }

    /// Accepts a certificate that no loaded CRL covers. An expired CRL is still an error.
    #[must_use]
    pub fn allow_missing_crls(self) -> Self {
        self.edit(|trust| trust.allow_missing_crls = true)
    }

    /// Makes the built-in checks of chain or pin, dates, purpose, revocation and name. A
    /// [`Verifier`](super::Verifier) that stands alone can call this, on roots of its own choice.
    pub fn verify(&self, request: &VerifyRequest) -> Result<(), CertificateError> {
        self.0.verify(request)
    }

    /// A hash that changes with what is trusted, and with nothing else. Stored sessions carry it.
    pub(crate) fn digest(&self) -> &[u8; 32] {
        &self.0.digest
    }

    /// The names for `certificate_authorities`, with their SEQUENCE headers.
    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.0.authorities.iter().map(Vec::as_slice)
    }

    pub(crate) fn has_key_pins(&self) -> bool {
        self.0.pins.iter().any(|pin| pin.target == PinTarget::PublicKey)
    }

    fn parse(bytes: &[u8]) -> Result<Self, LoadError> {
        Self::from_der(files::parse(bytes, Keys::Skip)?.certificates)
    }

    fn edit(self, change: impl FnOnce(&mut Trust)) -> Self {
        let mut trust = Arc::unwrap_or_clone(self.0);
        change(&mut trust);
        Self(trust.finish())
    }
}

impl fmt::Debug for Roots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Roots")
            .field("authorities", &(self.0.anchors.len() + self.0.leaves.len()))
            .field("pins", &self.0.pins.len())
            .field("crls", &self.0.crls.len())
            .finish_non_exhaustive()
    }
}
