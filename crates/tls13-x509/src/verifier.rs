//! The verifier and its options.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};
use std::{fmt, io};

use tls13_core::pki_types::CertificateDer;
use tls13_core::{BoxError, Certificate, Verifier, VerifyRequest};

use crate::certificate::Parsed;
use crate::crl::{self, Crl};
use crate::error::{X509Error, X509ErrorKind};
use crate::explain;
use crate::ffi::{Policy, Purpose, Revocation};
use crate::trust::Trust;

/// Verifies servers or clients by RFC 5280, in place of [`Roots`](tls13_core::Roots). It is cheap
/// to clone.
///
/// Give it to `dangerous_verifier_only`. That method is so named because it leaves every check to
/// the verifier, and this one makes them all: the path, dates, name constraints, policies, purpose,
/// a server's name, and CRLs.
#[derive(Clone)]
pub struct X509Verifier {
    trust: Arc<Trust>,
    session_scope: Vec<u8>,
}

fn invalid_data(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

impl X509Verifier {
    /// Trusts every certificate in a file, PEM or DER, as [`from_der`](Self::from_der) does.
    pub fn from_file(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        Self::new(Certificate::roots_from_file(path)?).map_err(|error| in_file(error, path))
    }

    /// Trusts every certificate in `bytes`, PEM or DER, as [`from_der`](Self::from_der) does.
    pub fn from_pem(bytes: impl AsRef<[u8]>) -> io::Result<Self> {
        Self::new(Certificate::roots_from_bytes(bytes)?)
    }

    /// Trusts these certificates as roots. One that cannot be used is logged and skipped, and it is
    /// an error if none is left.
    ///
    /// A root need not be self-signed. Its dates, Basic Constraints, name constraints and usages
    /// count. A self-signed one is also accepted as the peer's own certificate.
    pub fn from_der<'a>(
        certificates: impl IntoIterator<Item = CertificateDer<'a>>,
    ) -> io::Result<Self> {
        Self::new(certificates.into_iter().map(Certificate::from).collect())
    }

    /// Adds the revocation lists in `bytes`: PEM, or one in DER. They may be version 1 or 2.
    ///
    /// Once there is any CRL, each certificate below the root must be covered by a current CRL that
    /// its issuer signed, and must not be on it. Of several from one issuer, the newest counts.
    /// Nothing is fetched from the network. Delta and indirect CRLs are errors.
    pub fn with_crls(self, bytes: impl AsRef<[u8]>) -> io::Result<Self> {
        let crls = Crl::all_from_bytes(bytes.as_ref()).map_err(invalid_data)?;
        Ok(self.edit(|trust| trust.crls.extend(crls.into_iter().map(Arc::new))))
    }

    /// Adds the revocation lists in a file, as [`with_crls`](Self::with_crls) does.
    pub fn with_crl_file(self, path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        crl::read_file(path)
            .and_then(|bytes| self.with_crls(bytes))
            .map_err(|error| in_file(error, path))
    }

    /// Accepts a certificate that no loaded CRL covers. An expired CRL is still an error.
    #[must_use]
    pub fn allow_missing_crls(self) -> Self {
        self.edit(|trust| trust.revocation = Revocation::AllowMissingCrls)
    }

    /// Requires the whole path to be valid for one of these certificate policies, given as dotted
    /// OIDs. By default any will do, and none is needed unless an intermediate demands one.
    pub fn require_policies(
        self,
        oids: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> io::Result<Self> {
        let invalid = |message| io::Error::new(io::ErrorKind::InvalidInput, message);
        let mut policies = Vec::new();
        for oid in oids {
            let oid = oid.as_ref();
            policies.push(
                Policy::parse(oid)
                    .ok_or_else(|| invalid(format!("{oid:?} is not a dotted OID")))?,
            );
        }
        if policies.is_empty() {
            return Err(invalid("the list of policies is empty".into()));
        }
        Ok(self.edit(|trust| trust.policies = policies))
    }

    /// Requires exactly this URI in the leaf's subjectAltName, such as a SPIFFE ID. For a server,
    /// it takes the place of the name, unless the server rejects ECH.
    #[must_use]
    pub fn require_uri(self, uri: impl Into<String>) -> Self {
        self.edit(|trust| trust.uri = Some(uri.into()))
    }

    /// Makes every check, for a [`Verifier`] of your own that adds more. It also ends the peer's
    /// sessions when a certificate or CRL in its path expires.
    pub fn check(&self, request: &VerifyRequest) -> Result<(), X509Error> {
        let Some((leaf, others)) = request.certificates().chain().split_first() else {
            return Err(X509ErrorKind::Unsupported
                .because("the peer sent a raw public key, not a certificate"));
        };
        let leaf = Parsed::new(leaf)?;
        let purpose = match request.server_name() {
            Some(_) => Purpose::Server,
            None => Purpose::Client,
        };
        let now = request.time().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let expiry =
            self.trust.verify(&leaf, others, purpose, now.try_into().unwrap_or(i64::MAX))?;
        let uri = if request.ech_rejected() { None } else { self.trust.uri.as_ref() };
        match (uri, request.server_name()) {
            (Some(uri), _) if !leaf.certificate.uris().contains(uri) => {
                return Err(explain::wrong_uri(&leaf, uri));
            }
            (None, Some(name)) if !leaf.x509.is_valid_for(name) => {
                return Err(explain::wrong_name(&leaf, name));
            }
            _ => {}
        }
        request.limit_sessions(UNIX_EPOCH + Duration::from_secs(expiry.try_into().unwrap_or(0)));
        Ok(())
    }

    fn new(certificates: Vec<Certificate>) -> io::Result<Self> {
        let (mut trust, mut first_error) = (Trust::default(), None);
        for certificate in &certificates {
            match Parsed::new(certificate) {
                Ok(root) => trust.roots.push(Arc::new(root)),
                Err(error) => {
                    tracing::warn!(%error, "skipped a root that cannot be used");
                    first_error.get_or_insert(error);
                }
            }
        }
        match first_error {
            _ if !trust.roots.is_empty() => Ok(Self::from_trust(trust)),
            Some(error) => Err(invalid_data(format!("no root can be used: {error}"))),
            None => Err(invalid_data("expected a certificate, but found none")),
        }
    }

    fn from_trust(mut trust: Trust) -> Self {
        trust.normalize();
        Self { session_scope: trust.digest(), trust: Arc::new(trust) }
    }

    fn edit(self, change: impl FnOnce(&mut Trust)) -> Self {
        let mut trust = Arc::unwrap_or_clone(self.trust);
        change(&mut trust);
        Self::from_trust(trust)
    }
}

fn in_file(error: io::Error, path: &Path) -> io::Error {
    io::Error::new(error.kind(), format!("{path:?}: {error}"))
}

impl Verifier for X509Verifier {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        Ok(self.check(request)?)
    }

    /// The scope changes with the roots, the CRLs and the options, and with nothing else.
    fn session_scope(&self) -> Option<Vec<u8>> {
        Some(self.session_scope.clone())
    }
}

impl fmt::Debug for X509Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("X509Verifier")
            .field("roots", &self.trust.roots.len())
            .field("crls", &self.trust.crls.len())
            .finish_non_exhaustive()
    }
}
