//! Everything that is trusted: authorities, pins and revocation lists.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, CertificateRevocationListDer};

use super::certificate::no_certificate;
use super::crl::Crl;
use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::pin::PinTarget;
use super::trust::{NameCheck, Trust};
use super::{CertificateError, PeerPin, VerifyRequest, system};
use crate::crypto::CHAIN_ALGORITHMS;

/// The authorities and pins by which peers are trusted, and the CRLs that limit that trust. It is
/// cheap to clone.
#[derive(Clone)]
pub struct Roots(pub(super) Arc<Trust>);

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

    /// Trusts these certificates as authorities.
    ///
    /// One that is marked CA:FALSE vouches for no other certificate. One that is self-signed is
    /// also accepted as a peer's own. One that cannot be used is logged and skipped, and it is an
    /// error if none can.
    pub fn from_der<'a>(
        certificates: impl IntoIterator<Item = CertificateDer<'a>>,
    ) -> Result<Self, LoadError> {
        let (mut trust, mut first_problem) = (Trust::default(), None);
        for (certificate, number) in certificates.into_iter().zip(1usize..) {
            if let Err(error) = trust.add_root(&certificate) {
                let detail = format!("certificate {number} cannot be used as a root ({error})");
                tracing::warn!("{detail}, so it is skipped");
                first_problem.get_or_insert(LoadError::new(LoadErrorKind::Malformed, detail));
            }
        }
        if !trust.has_roots() {
            return Err(first_problem.unwrap_or_else(no_certificate));
        }
        Ok(Self(trust.finish()))
    }

    /// The operating system's authorities, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
    /// An empty variable counts as unset, except that on macOS and Windows an empty
    /// `SSL_CERT_FILE` hides the system's own store.
    ///
    /// Each call reads the store, and blocks while it does. Unusable entries are skipped; finding
    /// no usable one is an error.
    pub fn system() -> Result<Self, LoadError> {
        let found = system::certificates()?;
        let roots = Self::from_der(found.certs).map_err(|_| {
            let cause = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
            let detail = format!(
                "the system has no root certificates{cause}; install its CA bundle, set \
                 SSL_CERT_FILE, or give roots explicitly"
            );
            LoadError::new(LoadErrorKind::NoCertificate, detail)
        })?;
        for error in &found.errors {
            tracing::debug!(%error, "skipped part of the system's root store");
        }
        Ok(roots)
    }

    /// Trusts only peers that match one of `pins`.
    ///
    /// A leaf that matches needs no chain, so it may be self-signed, or marked as a CA. These are
    /// still checked:
    ///
    /// - that the peer holds the private key;
    /// - the leaf's dates;
    /// - a server's name, if the leaf has a subjectAltName extension;
    /// - that no loaded CRL lists the leaf.
    ///
    /// Its issuer, signature, key usages and other extensions are not checked. A pin never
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
    ///
    /// The issuer of each [`PeerPin::certificate`] joins the authorities that are named to peers,
    /// or a pinned client would withhold its certificate. A pin of a key or a hash has no known
    /// issuer, so with one of those no authority is named.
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

    /// Requires exactly this URI in the subjectAltName of each peer's certificate, such as a SPIFFE
    /// ID. It takes the place of a server's host name, which is then not checked, and applies to
    /// clients too. It replaces an earlier URI, or
    /// [`dangerous_skip_name_check`](Self::dangerous_skip_name_check). A server that rejects ECH
    /// must prove the public name instead.
    #[must_use]
    pub fn require_uri(self, uri: impl Into<String>) -> Self {
        self.edit(|trust| trust.name_check = NameCheck::Uri(uri.into()))
    }

    /// Makes every check but that of the peer's name or URI.
    ///
    /// Anyone with a certificate from these authorities can then pose as any server, so use it only
    /// with a private authority, or with a [`Verifier`](super::Verifier) that checks who the peer is.
    /// A server that rejects ECH must still prove the public name.
    #[must_use]
    pub fn dangerous_skip_name_check(self) -> Self {
        self.edit(|trust| trust.name_check = NameCheck::Skip)
    }

    /// Makes the built-in checks of chain or pin, dates, purpose, revocation and name. A
    /// [`Verifier`](super::Verifier) that stands alone can call this, on roots of its own choice.
    pub fn verify(&self, request: &VerifyRequest) -> Result<(), CertificateError> {
        self.0.verify(request, &CHAIN_ALGORITHMS)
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
        Self::from_der(files::parse_roots(bytes)?)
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
