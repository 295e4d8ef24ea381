//! Everything that is trusted: authorities, pins and revocation lists.

use std::path::Path;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, CertificateRevocationListDer};

use super::crl::{Crl, unusable};
use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::pin::PinTarget;
use super::store::{NameCheck, Root, Store, usable_roots};
use super::{PathValidator, PeerPin, digest_of, system};

/// The authorities and pins by which peers are trusted, and the CRLs that limit that trust. It is
/// cheap to clone.
///
/// ```no_run
/// # use tls13_core::Roots;
/// let company = Roots::from_file("company-ca.pem")?.with_crl_file("company.crl")?;
/// let roots = Roots::system()?.with_roots(company);
/// # Ok::<(), tls13_core::LoadError>(())
/// ```
#[derive(Clone)]
pub struct Roots {
    /// Each part that was combined keeps its own rules. There is at least one.
    pub(super) stores: Arc<[Arc<Store>]>,
    digest: [u8; 32],
}

impl Roots {
    /// Trusts every certificate in a file, PEM or DER, as an authority.
    ///
    /// A certificate that is marked CA:FALSE vouches for no other. A self-signed certificate is
    /// also accepted as a peer's own. An unusable certificate is logged and skipped, and it is an
    /// error if none is left. CRLs in the file are applied, but make no other CRL required.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        Self::parse(&files::read(path)?).map_err(|error| error.in_file(path))
    }

    /// Like [`from_file`](Self::from_file), for the contents of a file.
    #[cfg(feature = "pem")]
    pub fn from_pem(bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        Self::parse(bytes.as_ref())
    }

    /// Like [`from_file`](Self::from_file), for certificates that another crate has decoded.
    pub fn from_der<'a>(
        certificates: impl IntoIterator<Item = CertificateDer<'a>>,
    ) -> Result<Self, LoadError> {
        let roots = usable_roots(certificates.into_iter().map(|der| Root::parse(&der)))?;
        Ok(Self::new([Store { roots, ..Store::default() }.finish()]))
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
        Self::new([Store { pins: pins.into_iter().collect(), ..Store::default() }.finish()])
    }

    /// Also trusts the peers that `other` trusts.
    ///
    /// Each side keeps its own pins, validator, rule for names and rule for missing CRLs, so a
    /// company's CRLs do not make the system's authorities need any. Revocation is never weakened:
    /// every CRL is applied on both sides, and an authority that needs CRLs on either side needs
    /// them on both. A method that is called on the result acts on both sides.
    #[must_use]
    pub fn with_roots(self, other: Self) -> Self {
        Self::new(self.stores.iter().chain(&*other.stores).cloned())
    }

    /// Also trusts peers that match one of `pins`, as [`pinned`](Self::pinned) describes. This
    /// widens trust: a peer that matches no pin is still accepted if an authority vouches for it.
    ///
    /// The issuer of each [`PeerPin::certificate`] joins the authorities that are named to peers,
    /// or a pinned client would withhold its certificate. A pin of a key or a hash has no known
    /// issuer, so with one of those no authority is named.
    #[must_use]
    pub fn with_pins(self, pins: impl IntoIterator<Item = PeerPin>) -> Self {
        let pins: Vec<_> = pins.into_iter().collect();
        self.edit(|store| store.pins.extend_from_slice(&pins))
    }

    /// Adds the revocation lists in a file, PEM or DER. Nothing is fetched from the network.
    ///
    /// Each certificate below a root must then be covered by a current CRL that its issuer's key
    /// signed, and must not be on it; see [`allow_missing_crls`](Self::allow_missing_crls). Of
    /// several from one issuer, the newest counts. A CRL that could not be applied in full, such
    /// as a delta or an indirect one, is an error here. One that only
    /// [another validator](Self::with_validator) can read, such as a version 1 CRL, loads; without
    /// that validator it refuses its issuer's certificates.
    pub fn with_crl_file(self, path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        self.with_crls(&*files::read(path)?).map_err(|error| error.in_file(path))
    }

    /// Like [`with_crl_file`](Self::with_crl_file), for the contents of a file.
    pub fn with_crls(self, bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let crls = self.parse_crls(&files::parse(bytes.as_ref(), Keys::Skip)?.crls)?;
        if crls.is_empty() {
            return Err(LoadError::new(LoadErrorKind::NoCrl, "expected a CRL, but found none"));
        }
        let roots = self.edit(|store| {
            store.crls.extend_from_slice(&crls);
            store.expects_crls = true;
        });
        roots.check_validators_read_crls()
    }

    /// Accepts a certificate whose issuer has no CRL here. The CRLs that are here still revoke, and
    /// an expired or forged one is still an error.
    #[must_use]
    pub fn allow_missing_crls(self) -> Self {
        self.edit(|store| store.allow_missing_crls = true)
    }

    /// Has `validator` find and validate the paths to these roots, in place of webpki. The crate
    /// `tls13-x509` has one for private PKIs. It also judges the CRLs, whether they are loaded
    /// before or after this call. Pins and names are checked as before.
    ///
    /// # Errors
    /// If these roots have a validator already, or `validator` can use none of them, or cannot
    /// read one of their CRLs.
    pub fn with_validator(self, validator: impl PathValidator + Clone) -> Result<Self, LoadError> {
        let stores = self.stores.iter().map(|store| store.with_validator(validator.clone()));
        Self::new(stores.collect::<Result<Vec<_>, _>>()?).check_validators_read_crls()
    }

    /// Requires exactly this URI in the subjectAltName of each peer's certificate, such as a SPIFFE
    /// ID. It takes the place of a server's host name, which is then not checked, and applies to
    /// clients too. A server that rejects ECH must prove the public name instead.
    ///
    /// The URI replaces an earlier rule for names. To accept either of two URIs, combine two
    /// `Roots` by [`with_roots`](Self::with_roots).
    #[must_use]
    pub fn require_uri(self, uri: impl Into<String>) -> Self {
        let uri = uri.into();
        self.edit(|store| store.name_check = NameCheck::Uri(uri.clone()))
    }

    /// Makes every check but that of the peer's name or URI.
    ///
    /// Anyone with a certificate from these authorities can then pose as any server, so use it only
    /// with a private authority, or with a [`Verifier`](super::Verifier) that checks who the peer is.
    /// A server that rejects ECH must still prove the public name.
    #[must_use]
    pub fn dangerous_skip_name_check(self) -> Self {
        self.edit(|store| store.name_check = NameCheck::Skip)
    }

    /// A hash that changes with what is trusted, and with nothing else. Stored sessions carry it.
    pub(crate) fn digest(&self) -> &[u8; 32] {
        &self.digest
    }

    /// The names for `certificate_authorities`, with their SEQUENCE headers.
    ///
    /// A peer withholds a certificate whose issuer is missing from the list. So the list is empty,
    /// which allows any, unless it can name the issuer of each pin too. Pins alone need no list.
    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        let of_pins = self.pins().map(|pin| pin.issuer.as_deref()).collect::<Option<Vec<_>>>();
        let mut names = Vec::new();
        if let (Some(_), Some(of_pins)) = (self.roots().next(), of_pins) {
            names.extend(self.roots().map(|root| &root.subject[..]).chain(of_pins));
        }
        names.sort_unstable();
        names.dedup();
        names.into_iter()
    }

    pub(crate) fn has_key_pins(&self) -> bool {
        self.pins().any(|pin| pin.target == PinTarget::PublicKey)
    }

    pub(crate) fn has_validator(&self) -> bool {
        self.stores.iter().any(|store| store.validator.is_some())
    }

    pub(super) fn crls(&self) -> impl Iterator<Item = &Crl> {
        self.stores.iter().flat_map(|store| &store.crls).map(Arc::as_ref)
    }

    pub(super) fn roots(&self) -> impl Iterator<Item = &Root> {
        self.stores.iter().flat_map(|store| &store.roots)
    }

    fn pins(&self) -> impl Iterator<Item = &PeerPin> {
        self.stores.iter().flat_map(|store| &store.pins)
    }

    fn new(stores: impl IntoIterator<Item = Arc<Store>>) -> Self {
        let mut stores: Vec<_> = stores.into_iter().collect();
        stores.sort_by_key(|store| store.digest);
        // Each side reads every CRL now, so that no handshake is slower for being the first.
        for crl in stores.iter().flat_map(|store| &store.crls) {
            for store in &stores {
                match &store.validator {
                    Some(validator) => _ = crl.read_by(&**validator),
                    None => _ = crl.read_by_webpki(),
                }
            }
        }
        let mut digests: Vec<_> = stores.iter().map(|store| &store.digest[..]).collect();
        digests.dedup();
        let digest = match digests.len() {
            1 => stores[0].digest,
            _ => digest_of([&b"combined"[..]].into_iter().chain(digests)),
        };
        Self { stores: stores.into(), digest }
    }

    fn parse(bytes: &[u8]) -> Result<Self, LoadError> {
        let found = files::parse_roots(bytes)?;
        let roots = Self::from_der(found.certificates)?;
        let crls = roots.parse_crls(&found.crls)?;
        Ok(roots.edit(|store| store.crls.clone_from(&crls)))
    }

    fn parse_crls(
        &self,
        crls: &[CertificateRevocationListDer<'_>],
    ) -> Result<Vec<Arc<Crl>>, LoadError> {
        let roots = || self.roots().map(|root| (&root.subject[..], &root.spki[..]));
        crls.iter().map(|der| Crl::parse(der, roots()).map(Arc::new)).collect()
    }

    /// A list that webpki cannot read is no error yet, because a validator may still be set.
    fn check_validators_read_crls(self) -> Result<Self, LoadError> {
        for validator in self.stores.iter().filter_map(|store| store.validator.as_deref()) {
            for crl in self.crls() {
                crl.read_by(validator).map_err(|cause| unusable(&crl.issuer, cause))?;
            }
        }
        Ok(self)
    }

    fn edit(&self, change: impl Fn(&mut Store)) -> Self {
        Self::new(self.stores.iter().map(|store| {
            let mut store = Store::clone(store);
            change(&mut store);
            store.finish()
        }))
    }
}

debug_fields!(Roots, |it|
    authorities: it.roots().count(),
    pins: it.pins().count(),
    crls: it.crls().count(),
);
