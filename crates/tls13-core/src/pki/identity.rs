//! What we present to a peer, and the means to sign for it.

use std::future::Future;
use std::path::Path;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

use super::files::{self, Keys, LoadError, LoadErrorKind};
use super::pairing::{self, Input, unusable_key};
use super::profile::Profile;
use super::{Certificate, CredentialKind, digest_of, order};
use crate::crypto::{PublicKey, SignatureScheme, SigningKey};
use crate::hook::{Answer, BoxError, Hook};

/// Signs with a key that is held elsewhere, such as in a KMS or an HSM.
pub trait Signer: Send + Sync + 'static {
    /// Signs `message`, which is not yet hashed.
    ///
    /// The signature is in the form of RFC 8446 section 4.2.3: DER for ECDSA, and for RSA-PSS with
    /// a salt as long as the hash. An error fails the handshake and reaches its caller.
    fn sign(
        &self,
        scheme: SignatureScheme,
        message: &[u8],
    ) -> impl Future<Output = Result<Vec<u8>, BoxError>> + Send;

    /// Whether the signer can sign with `scheme`. It is asked once for each scheme that fits the
    /// certificate's key, when the identity is made.
    fn supports(&self, scheme: SignatureScheme) -> bool {
        let _ = scheme;
        true
    }
}

/// A certificate chain, or a raw public key, with its private key. It is cheap to clone.
///
/// The loaders go by content and not by file name. They take PEM or DER; PKCS#8, PKCS#1, SEC1 or
/// PKCS#12; and certificates in any order. One file that holds everything may be given as both
/// inputs. The leaf is found by its key, and a key that does not match is an error.
#[derive(Clone)]
pub struct Identity(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    /// A raw public key has an empty chain.
    chain: Vec<Certificate>,
    spki: Vec<u8>,
    key: Key,
    profile: Profile,
    ocsp: Option<Vec<u8>>,
    scts: Option<Vec<u8>>,
    digest: [u8; 32],
}

#[derive(Clone)]
enum Key {
    Local(Arc<SigningKey>),
    Remote(Hook<(SignatureScheme, Vec<u8>), Vec<u8>>),
}

/// The bytes of an input, and the file that they came from.
type Source<'a> = (&'a [u8], Option<&'a Path>);

impl Identity {
    /// Loads a chain and its private key from files.
    pub fn from_files(cert: impl AsRef<Path>, key: impl AsRef<Path>) -> Result<Self, LoadError> {
        Self::read(cert.as_ref(), key.as_ref(), None)
    }

    /// Like [`from_files`](Self::from_files), for an encrypted key or PKCS#12 file.
    pub fn from_files_with_password(
        cert: impl AsRef<Path>,
        key: impl AsRef<Path>,
        password: impl AsRef<str>,
    ) -> Result<Self, LoadError> {
        Self::read(cert.as_ref(), key.as_ref(), Some(password.as_ref()))
    }

    /// Loads a chain and its private key from the contents of files, in any supported format.
    #[cfg(feature = "pem")]
    pub fn from_pem(cert: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        Self::parse((cert.as_ref(), None), (key.as_ref(), None), None)
    }

    /// Like [`from_pem`](Self::from_pem), for an encrypted key or PKCS#12 file.
    #[cfg(feature = "pem")]
    pub fn from_pem_with_password(
        cert: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        password: impl AsRef<str>,
    ) -> Result<Self, LoadError> {
        Self::parse((cert.as_ref(), None), (key.as_ref(), None), Some(password.as_ref()))
    }

    /// Makes an identity of decoded certificates, in any order, and a key.
    pub fn from_der(
        chain: Vec<CertificateDer<'_>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, LoadError> {
        let certificates = chain.into_iter().map(Certificate::from).collect();
        let input = Input { certificates, keys: vec![Zeroizing::new(key)], path: None };
        Self::paired(&input, &input)
    }

    /// Makes an identity whose key is held by `signer`.
    ///
    /// `chain` is of `CertificateDer`s, or comes from [`Certificate::all_from_file`]. The leaf is
    /// the first certificate that issued none of the others. Whether the signer holds the leaf's
    /// key cannot be checked here; if it does not, peers refuse the handshake.
    pub fn with_signer(
        chain: impl IntoIterator<Item = impl Into<Certificate>>,
        signer: impl Signer,
    ) -> Result<Self, LoadError> {
        let chain = order::leaf_first(chain.into_iter().map(Into::into).collect())?;
        let spki = order::fields_of(&chain[0])?.spki.to_vec();
        let signer = Arc::new(signer);
        let hook = Hook::new(Arc::clone(&signer), |signer, request: (_, Vec<u8>)| async move {
            signer.sign(request.0, &request.1).await
        });
        Self::new(chain, spki, Key::Remote(hook), |scheme| signer.supports(scheme))
    }

    /// Makes an identity that presents a bare public key (RFC 7250), from the contents of a
    /// private key file. Peers trust it by [`PeerPin::public_key`](super::PeerPin::public_key).
    pub fn raw_public_key(key: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let input = Input::parse(key.as_ref(), None, Keys::Load { password: None })?;
        let key = input.signing_keys()?.swap_remove(0);
        Self::new(Vec::new(), key.spki().to_vec(), Key::Local(Arc::new(key)), |_| true)
    }

    /// Drops the chain and its staples, and presents the leaf's bare public key (RFC 7250).
    #[must_use]
    pub fn into_raw_public_key(self) -> Self {
        let Inner { spki, key, profile, .. } = Arc::unwrap_or_clone(self.0);
        Self::assemble(Vec::new(), spki, key, Profile::of_raw_key(profile.schemes))
    }

    /// Staples a DER OCSP response, for peers that ask. It is sent as it is: replace the identity
    /// before the response expires.
    pub fn with_ocsp_response(self, response: impl Into<Vec<u8>>) -> Result<Self, LoadError> {
        let response = response.into();
        if response.is_empty() {
            return Err(LoadError::new(LoadErrorKind::Malformed, "the OCSP response is empty"));
        }
        Inner { ocsp: Some(response), ..Arc::unwrap_or_clone(self.0) }.check_staples()
    }

    /// Staples a SignedCertificateTimestampList (RFC 6962 section 3.3), for peers that ask. `list`
    /// starts with its own two-byte length.
    pub fn with_signed_certificate_timestamps(
        self,
        list: impl Into<Vec<u8>>,
    ) -> Result<Self, LoadError> {
        let list = list.into();
        if !is_timestamp_list(&list) {
            let detail = "expected a SignedCertificateTimestampList: a two-byte length, then one \
                          or more timestamps, each with a two-byte length of its own";
            return Err(LoadError::new(LoadErrorKind::Malformed, detail));
        }
        Inner { scts: Some(list), ..Arc::unwrap_or_clone(self.0) }.check_staples()
    }

    /// The certificates as they are sent, leaf first; empty for a raw public key.
    pub fn chain(&self) -> &[Certificate] {
        &self.0.chain
    }

    /// The public key, as a DER SubjectPublicKeyInfo.
    pub fn public_key(&self) -> &[u8] {
        &self.0.spki
    }

    fn read(cert: &Path, key: &Path, password: Option<&str>) -> Result<Self, LoadError> {
        let cert_bytes = files::read(cert)?;
        // A file that is named twice is read once, as it may be a pipe or change between reads.
        let key_bytes = if cert == key { cert_bytes.clone() } else { files::read(key)? };
        Self::parse((&cert_bytes, Some(cert)), (&key_bytes, Some(key)), password)
    }

    fn parse(cert: Source<'_>, key: Source<'_>, password: Option<&str>) -> Result<Self, LoadError> {
        let key_input = Input::parse(key.0, key.1, Keys::Load { password })?;
        if cert == key {
            return Self::paired(&key_input, &key_input);
        }
        let has_key = !key_input.keys.is_empty();
        let keys = if has_key && password.is_none() { Keys::Skip } else { Keys::Load { password } };
        Self::paired(&Input::parse(cert.0, cert.1, keys)?, &key_input)
    }

    fn paired(cert: &Input<'_>, key: &Input<'_>) -> Result<Self, LoadError> {
        let (chain, key) = pairing::pair(cert, key)?;
        let spki = order::fields_of(&chain[0])?.spki.to_vec();
        Self::new(chain, spki, Key::Local(Arc::new(key)), |_| true)
            .map_err(|error| cert.with_path(error))
    }

    fn new(
        chain: Vec<Certificate>,
        spki: Vec<u8>,
        key: Key,
        supports: impl Fn(SignatureScheme) -> bool,
    ) -> Result<Self, LoadError> {
        let chain = order::fit_to_send(chain)?;
        // Section 4.4.2: the message, with lengths and staples, has a 24-bit length.
        if chain.iter().map(|entry| entry.der().len() + 5).sum::<usize>() > (1 << 24) - (1 << 17) {
            let detail = "the chain does not fit in a Certificate message";
            return Err(LoadError::new(LoadErrorKind::TooLarge, detail));
        }
        let public = PublicKey::parse(&spki)
            .map_err(|error| unusable_key("the certificate's key", error))?;
        let fitting = public.kind.schemes();
        let schemes: Vec<_> = fitting.iter().copied().filter(|&scheme| supports(scheme)).collect();
        if schemes.is_empty() {
            let detail = format!("the signer supports none of the key's schemes, {fitting:?}");
            return Err(LoadError::new(LoadErrorKind::KeyMismatch, detail));
        }
        let profile = Profile::of_chain(&chain, schemes);
        Ok(Self::assemble(chain, spki, key, profile))
    }

    fn assemble(chain: Vec<Certificate>, spki: Vec<u8>, key: Key, profile: Profile) -> Self {
        let digest = match chain.as_slice() {
            [] => digest_of([b"raw public key", spki.as_slice()]),
            chain => {
                digest_of([&b"x509"[..]].into_iter().chain(chain.iter().map(Certificate::der)))
            }
        };
        Self(Arc::new(Inner { chain, spki, key, profile, ocsp: None, scts: None, digest }))
    }

    pub(crate) fn kind(&self) -> CredentialKind {
        if self.0.chain.is_empty() { CredentialKind::RawPublicKey } else { CredentialKind::X509 }
    }

    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let Inner { chain, spki, .. } = &*self.0;
        (0..chain.len().max(1)).map(|i| chain.get(i).map_or(spki.as_slice(), Certificate::der))
    }

    pub(crate) fn ocsp_response(&self) -> Option<&[u8]> {
        self.0.ocsp.as_deref()
    }

    pub(crate) fn signed_certificate_timestamps(&self) -> Option<&[u8]> {
        self.0.scts.as_deref()
    }

    /// A hash of what is presented. Staples do not count.
    pub(crate) fn digest(&self) -> &[u8; 32] {
        &self.0.digest
    }

    /// The DER name of the issuer of each certificate in the chain.
    pub(crate) fn issuers(&self) -> impl Iterator<Item = &[u8]> {
        self.0.profile.issuers.iter().map(Vec::as_slice)
    }

    pub(super) fn profile(&self) -> &Profile {
        &self.0.profile
    }

    pub(crate) fn sign(
        &self,
        scheme: SignatureScheme,
        message: &[u8],
    ) -> Answer<Result<Vec<u8>, BoxError>> {
        let failed = || format!("the private key could not sign with {scheme}").into();
        match &self.0.key {
            _ if !self.0.profile.schemes.contains(&scheme) => Answer::Now(Err(failed())),
            Key::Local(key) => Answer::Now(key.sign(scheme, message).map_err(|_| failed())),
            Key::Remote(hook) => hook.ask((scheme, message.to_vec())).map(|answer| match answer? {
                signature if (1..=0xffff).contains(&signature.len()) => Ok(signature),
                other => {
                    Err(format!("the signer gave a signature of {} bytes", other.len()).into())
                }
            }),
        }
    }
}

impl Inner {
    fn check_staples(self) -> Result<Identity, LoadError> {
        if self.chain.is_empty() {
            let detail = "a raw public key has no certificate to staple anything to";
            return Err(LoadError::new(LoadErrorKind::Unsupported, detail));
        }
        // Both staples go, with their headers, into the leaf's extension block (section 4.4.2).
        let len = self.ocsp.as_ref().map_or(0, |response| 8 + response.len())
            + self.scts.as_ref().map_or(0, |list| 4 + list.len());
        if len > 0xffff {
            let detail = format!("the staples take {len} bytes, but only 65535 can be sent");
            return Err(LoadError::new(LoadErrorKind::TooLarge, detail));
        }
        Ok(Identity(Arc::new(self)))
    }
}

fn is_timestamp_list(list: &[u8]) -> bool {
    fn split(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (len, rest) = bytes.split_first_chunk()?;
        rest.split_at_checked(u16::from_be_bytes(*len).into()).filter(|(item, _)| !item.is_empty())
    }
    let Some((mut timestamps, [])) = split(list) else { return false };
    while let Some((_, rest)) = split(timestamps) {
        timestamps = rest;
    }
    timestamps.is_empty()
}

debug_fields!(Identity, |it| kind: it.kind(), schemes: it.0.profile.schemes, chain: it.0.chain);
