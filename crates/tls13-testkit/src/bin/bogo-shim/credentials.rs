//! From the credential flags to identities.

use std::sync::Arc;

use rustls_pki_types::PrivatePkcs8KeyDer;
use rustls_pki_types::pem::PemObject;
use tokio_tls13::{Certificate, HashAlgorithm, Identity, Psk};

use crate::config::{self, RAW_PUBLIC_KEY, X509};
use crate::flags::Flags;
use crate::hooks::Observed;
use crate::signer::ShimSigner;
use crate::{Result, algorithms, supported};

/// What `-expect-selected-credential` calls the default credential, and also none.
pub const DEFAULT_INDEX: i32 = -1;

/// The listed credentials, and then the default one.
pub fn load(flags: &Flags, observed: &Arc<Observed>) -> Result<Vec<Identity>> {
    let default = flags.has("-key-file").then_some((DEFAULT_INDEX, flags));
    let load = |(index, credential): (i32, &Flags)| {
        let key_file = credential.text("-key-file").expect("a key for each credential");
        let schemes = credential.numbers("-signing-prefs");
        let can_sign = schemes.is_empty() || schemes.iter().any(algorithms::signs_handshakes);
        supported(can_sign, "a key that is kept for schemes which TLS 1.3 forbids")?;
        let signer = || ShimSigner {
            key: PrivatePkcs8KeyDer::from_pem_file(key_file).expect("a PKCS#8 key"),
            schemes,
            index,
            is_slow: flags.has("-async"),
            observed: Arc::clone(observed),
        };
        let mut identity = match credential.text("-cert-file") {
            _ if credential.has("-new-rpk-credential") => raw_identity(signer())?,
            Some(chain) if needs_signer(flags) => {
                Identity::with_signer(Certificate::all_from_file(chain)?, signer())?
            }
            chain => Identity::from_files(chain.expect("a chain"), key_file)?,
        };
        // Under an OCSP callback, the resolver staples the response.
        let has_callback = flags.has("-server") && flags.has("-use-ocsp-callback");
        if !has_callback && let Some(response) = credential.base64("-ocsp-response") {
            identity = identity.with_ocsp_response(response)?;
        }
        if let Some(list) = credential.base64("-signed-cert-timestamps") {
            identity = identity.with_signed_certificate_timestamps(list)?;
        }
        Ok(identity)
    };
    let listed = (0..).zip(&flags.credentials).filter(|(_, it)| !it.has("-new-psk-credential"));
    listed.chain(default).map(load).collect()
}

/// Each pre-shared key, imported for both hashes, with the index of its credential.
pub fn psks(flags: &Flags) -> Result<Vec<(i32, Psk)>> {
    use HashAlgorithm::{Sha256, Sha384};
    let mut psks = Vec::new();
    for (index, credential) in (0..).zip(&flags.credentials) {
        let Some(secret) = credential.base64("-psk-importer-key") else { continue };
        let [identity, context] = ["-psk-importer-identity", "-psk-importer-context"]
            .map(|flag| credential.base64(flag).unwrap_or_default());
        let hash = if credential.has("-psk-importer-sha384") { Sha384 } else { Sha256 };
        let external = Psk::new(identity, secret, hash)?;
        for target in [Sha256, Sha384] {
            psks.push((index, external.import(&context, target)?));
        }
    }
    Ok(psks)
}

pub fn kind(identity: &Identity) -> u8 {
    if identity.chain().is_empty() { RAW_PUBLIC_KEY } else { X509 }
}

/// Whether this end signs with one key and verifies nothing, so that `-signing-prefs` can be its
/// whole list of schemes.
pub fn only_signs(flags: &Flags) -> bool {
    flags.has("-server") && config::client_auth(flags).is_none() && flags.credentials.is_empty()
}

/// The library signs by itself unless a signer has to be slow, be observed, or narrow the schemes.
fn needs_signer(flags: &Flags) -> bool {
    flags.has("-async")
        || !flags.credentials.is_empty()
        || flags.has("-signing-prefs") && !only_signs(flags)
}

/// A signer gets its public key from a certificate, so one is made and dropped.
fn raw_identity(signer: ShimSigner) -> Result<Identity> {
    let key = rcgen::KeyPair::try_from(&signer.key).expect("a key that rcgen knows");
    let certificate = rcgen::CertificateParams::default().self_signed(&key).expect("a certificate");
    Ok(Identity::with_signer([certificate.der().clone()], signer)?.into_raw_public_key())
}
